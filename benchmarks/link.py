"""A file and a measured secrecy rate, in real time, through GNU Radio: python -m benchmarks.link

`run` drives the real flowgraph, whose samples cross the simulator's true channel to `receive` at
Bob and at a probe. The chains start with random phases, and `calibrate` measures them first.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from random import Random

import numpy as np

from tests.harness.audit import LOW, read_log

NULLWING = str(Path(sys.executable).with_name("nullwing"))
PROBE = '\n[[receivers.probe]]\nname = "eve"\nposition_m = [12.3, 9.3]\n'


def fly(folder, scenario, seconds, seed):
    def start(name, *words):
        output, errors = (
            running.enter_context((folder / f"{name}.{s}").open("w")) for s in ("out", "err")
        )
        process = running.enter_context(
            subprocess.Popen(words, cwd=folder, stdout=output, stderr=errors)
        )
        running.callback(process.terminate)
        return process

    def said(name, pattern):
        for _ in range(600):
            if found := re.search(pattern, (folder / f"{name}.out").read_text()):
                return found[1]
            time.sleep(0.1)
        raise SystemExit(f"{name} never said {pattern}: {(folder / f'{name}.err').read_text()}")

    def receive(name, *words):
        address = said("sim", rf"(tcp\S+) --name {name}")
        return start(name, NULLWING, "receive", "rig.toml", address, "--name", name, *words)

    def do(*words):
        return subprocess.run([NULLWING, *words], cwd=folder, check=True, timeout=900)

    (folder / "secret.bin").write_bytes(Random(seed).randbytes(200_000))
    with ExitStack() as running:
        start(
            "sim",
            NULLWING,
            "sim",
            scenario,
            "--air",
            "--seed",
            str(seed),
            "--write-config",
            "rig.toml",
        )
        said("sim", "(Serving)")
        script = subprocess.check_output([NULLWING, "flowgraph", "rig.toml"], cwd=folder)
        (folder / "transmitter.py").write_bytes(script)
        sink = "--zmq", said("sim", r"--zmq (\S+)")
        start("radio", "/usr/bin/python3", "transmitter.py", *sink, "--send", "secret.bin")
        bench = receive("bench")
        said("radio", "(Muted)")
        do("calibrate", "rig.toml")
        bench.terminate()
        receive("bob", "--save", "copy.bin"), receive("eve")
        do("run", "rig.toml", "--takeoff", "--duration", str(seconds), "--log", "trial.mcap")
    return float(said("sim", r"True rate: (\S+)"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, help="one with a probe called eve")
    parser.add_argument("--sample-rate", type=float, default=5e5, help="for the default scenario")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for its files")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary, "link")
        folder.mkdir()
        text = LOW.read_text().replace(
            "[radio]", f"[radio]\nsample_rate_hz = {options.sample_rate}"
        )
        (folder / "low.toml").write_text(text + PROBE)
        scenario = options.scenario.resolve() if options.scenario else "low.toml"
        true_rate = fly(folder, scenario, options.seconds, options.seed)
        copy, secret = folder / "copy.bin", (folder / "secret.bin").read_bytes()
        intact = copy.exists() and copy.read_bytes() == secret
        heard = [json.loads(line) for line in (folder / "eve.out").read_text().splitlines()]
        errors = sum(line["bit_errors"] for line in heard) / sum(line["bits"] for line in heard)
        rate = np.mean([m["measured_rate"] for m in read_log(folder / "trial.mcap")["/secrecy"]])
    print(f"Bob's file is intact: {intact}; the probe's bit error rate is {errors:.3f}")
    print(f"measured {rate:.2f} bit/s/Hz, and truly {true_rate:.2f}")
    return not (intact and errors > 0.3 and abs(rate - true_rate) <= 0.3)


if __name__ == "__main__":
    raise SystemExit(main())
