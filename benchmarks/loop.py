"""A control step's time, and memory over a simulated hour: python -m benchmarks.loop [SECONDS]"""

import resource
import sys
import tempfile
import time
from array import array
from pathlib import Path

import numpy as np

from nullwing.config.load import load_scenario, with_changes
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.ground.dry_run import simulated_run
from nullwing.controller.onboard.log.trial_log import TrialLog
from nullwing.controller.onboard.loop import Loop
from nullwing.controller.onboard.workers import one_thread
from nullwing.controller.trial.states import State
from nullwing.sim.world import World


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main():
    one_thread()
    duration_s = float(sys.argv[1]) if len(sys.argv) > 1 else 3600.0
    scenario = with_changes(load_scenario(), "benchmark", flight={"duration_s": duration_s})
    steps_s, writes_s, memory_mb = array("f"), array("f"), []
    step, flush = Loop._step_and_publish, TrialLog.flush_if_due

    def timed_step(loop, now_s):
        """With drivers, recording and telemetry. A dry run also solves re-plans inside it."""
        start_s = time.perf_counter()
        step(loop, now_s)
        if loop._trial.state is State.TRANSMIT:
            steps_s.append(time.perf_counter() - start_s)
            if len(steps_s) % round(duration_s * 50 / 6) == 100:
                memory_mb.append(round(resident_mb()))

    def timed_flush(log, now_s):
        """In flight, other threads do this between steps."""
        start_s = time.perf_counter()
        flush(log, now_s)
        writes_s.append(time.perf_counter() - start_s)

    Loop._step_and_publish, TrialLog.flush_if_due = timed_step, timed_flush
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "hour.mcap")
        outcome = simulated_run(
            scenario, World(scenario, 0), TrialOptions(takeoff=True), log, lambda _: None
        )
        size_mb = log.stat().st_size / 1e6
    median, p99 = np.percentile(steps_s, [50, 99]) * 1000
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(
        f"{outcome.transmitted_s:.0f} s transmitted at {outcome.score.delivered_rate:.2f} bit/s/Hz"
    )
    print(f"step: median {median:.2f} ms, 99th percentile {p99:.2f} ms ({p99 / 20:.0%} of 20 ms)")
    print(f"writing the log: {np.mean(writes_s) * 1000:.2f} ms a step, on average")
    print(f"memory at each sixth: {memory_mb} MB, peak {peak_mb:.0f} MB; log {size_mb:.0f} MB")


if __name__ == "__main__":
    main()
