"""A real-time trial on a share of one core: python -m benchmarks.throttled [SHARE] [--no-survey]

It is the default trial, against `nullwing sim` on another core. All of `run`'s processes share one
core, and are stopped for the rest of every 2 ms, as if the processor were that much slower.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.audit import read_log
from nullwing.config.load import scenario_text

PERIOD_S = 0.002
NULLWING = Path(sys.executable).with_name("nullwing")


def throttled(share, core, *words):
    """What the command printed, and the share of the time for which it was let run."""
    with Path("output.txt").open("w") as output:
        process = subprocess.Popen(
            [NULLWING, *words],
            stdout=output,
            process_group=0,
            preexec_fn=lambda: os.sched_setaffinity(0, {core}),
        )
    began_s, running_s = time.perf_counter(), 0.0
    try:
        while process.poll() is None:
            start_s = time.perf_counter()
            os.killpg(process.pid, signal.SIGCONT)
            time.sleep(share * PERIOD_S)
            os.killpg(process.pid, signal.SIGSTOP)
            slice_s = time.perf_counter() - start_s
            running_s += slice_s
            time.sleep(max(min(slice_s, PERIOD_S) / share - slice_s - 6e-5, 0))  # a sleep overruns
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return Path("output.txt").read_text(), running_s / (time.perf_counter() - began_s)


def main():
    share = float(next((word for word in sys.argv[1:] if word[0] != "-"), 0.25))
    theirs, ours = sorted(os.sched_getaffinity(0))[:2]
    os.sched_setaffinity(0, {ours})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        survey = "false" if "--no-survey" in sys.argv else "true"
        Path("paper.toml").write_text(
            scenario_text(None).replace("survey = true", f"survey = {survey}")
        )
        words = NULLWING, "sim", "paper.toml", "--write-config", "rig.toml"
        with subprocess.Popen(words, stdout=subprocess.DEVNULL) as simulator:
            try:
                while not Path("rig.toml").exists() and simulator.poll() is None:
                    time.sleep(0.1)
                subprocess.run([NULLWING, "calibrate", "rig.toml"], check=True, capture_output=True)
                checks, _ = throttled(share, theirs, "check", "rig.toml")
                print(*(line for line in checks.splitlines() if "step time" in line), sep="\n")
                said, got = throttled(
                    share, theirs, "run", "rig.toml", "--takeoff", "--log", "t.mcap"
                )
            finally:
                simulator.terminate()
        log = read_log("t.mcap")
    print(*said.splitlines()[-6:-1], sep="\n")
    times_s, busy_s = np.array([(each["time_s"], each["busy_s"]) for each in log["/output"]]).T
    on = np.isin(times_s, [each["time_s"] for each in log["/beam"] if each["transmitting"]])
    print(f"It was let run for {got:.0%} of the time.")
    for name, steps_s in {"All": busy_s, "Transmitting": busy_s[on]}.items():
        median, p99, most = np.percentile(steps_s if len(steps_s) else [0], [50, 99, 100]) * 1000
        print(f"{name}: {np.sum(steps_s > 0.02)} of {len(steps_s)} steps late;", end=" ")
        print(f"median {median:.1f} ms, 99th percentile {p99:.1f} ms, most {most:.1f} ms")
    stalls = sum(each["name"] == "solver-stall" for each in log["/event"])
    print(f"{stalls} mutes from solver-stall")


if __name__ == "__main__":
    main()
