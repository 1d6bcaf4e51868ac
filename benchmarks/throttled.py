"""A real-time trial on a share of one core: python -m benchmarks.throttled [SHARE] [--no-survey]

It is the default trial, against `nullwing sim` on another core. All of `run`'s processes share one
core with a thief, which takes the rest of every 2 ms. That needs root, for its real-time priority.
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from nullwing.config.load import scenario_text
from tests.harness.audit import read_log

PERIOD_S = 0.002
NULLWING = Path(sys.executable).with_name("nullwing")
# The share of the core that a plain loop gets. Its speed alone varies too much from run to run.
YARDSTICK = """import time
began_s, used_s = time.perf_counter(), time.process_time()
sum(range(30_000_000))
print((time.process_time() - used_s) / (time.perf_counter() - began_s))"""


def steal(share, core):
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    while multiprocessing.parent_process().is_alive():
        until_s = time.perf_counter() + (1 - share) * PERIOD_S
        while time.perf_counter() < until_s:
            pass
        time.sleep(share * PERIOD_S)


def throttled(share, core, *words):
    """What the command printed."""
    thief = multiprocessing.Process(target=steal, args=(share, core))
    thief.start()
    try:
        return subprocess.run(
            words,
            capture_output=True,
            text=True,
            preexec_fn=lambda: os.sched_setaffinity(0, {core}),
        ).stdout
    finally:
        thief.kill()
        thief.join()


def share_left(share, core):
    return float(throttled(share, core, sys.executable, "-c", YARDSTICK))


def main():
    share = float(next((word for word in sys.argv[1:] if word[0] != "-"), 0.25))
    theirs, ours = sorted(os.sched_getaffinity(0))[:2]
    os.sched_setaffinity(0, {ours})
    share *= share / share_left(share, theirs)  # the thief never sleeps for just as long as it asks
    print(f"A plain loop gets {share_left(share, theirs):.1%} of the core.", flush=True)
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
                checks = throttled(share, theirs, NULLWING, "check", "rig.toml")
                print(
                    *(line for line in checks.splitlines() if "step time" in line),
                    sep="\n",
                    flush=True,
                )
                said = throttled(
                    share, theirs, NULLWING, "run", "rig.toml", "--takeoff", "--log", "t.mcap"
                )
            finally:
                simulator.terminate()
        log = read_log("t.mcap")
    print(*said.splitlines()[-6:-1], sep="\n")
    times_s, busy_s = np.array([(each["time_s"], each["busy_s"]) for each in log["/output"]]).T
    on = np.isin(times_s, [each["time_s"] for each in log["/beam"] if each["transmitting"]])
    for name, steps_s in {"All": busy_s, "Transmitting": busy_s[on]}.items():
        median, p99, most = np.percentile(steps_s if len(steps_s) else [0], [50, 99, 100]) * 1000
        print(f"{name}: {np.sum(steps_s > 0.02)} of {len(steps_s)} steps late;", end=" ")
        print(f"median {median:.1f} ms, 99th percentile {p99:.1f} ms, most {most:.1f} ms")
    stalls = sum(each["name"] == "solver-stall" for each in log["/event"])
    print(f"{stalls} mutes from solver-stall")


if __name__ == "__main__":
    main()
