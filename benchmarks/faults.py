"""Short, low, seeded trials with random faults at random moments: python -m benchmarks.faults"""

import argparse
import tempfile
from collections import Counter
from multiprocessing import Pool
from pathlib import Path
from random import Random
from unittest.mock import patch

from mcap.exceptions import McapError

from benchmarks.audit import LOW, HangError, fly
from nullwing.config.load import load_scenario, with_changes
from nullwing.controller.onboard.workers import one_thread
from nullwing.controller.trial.states import State
from nullwing.sim.faults import DURATIONS_S, Injection
from nullwing.solver.planning.joint import Effort

# The states differ a lot in length, so a fault is aimed at a state, and then at a moment in it.
STATES = [state.label for state in State if state not in (State.RELEASED, State.DONE)]


def random_scenario(rng):
    return with_changes(
        load_scenario(LOW),
        "benchmark",
        array={"mode": rng.choice(["fmm", "fmm", "zmm"]), "antennas": rng.choice([4, 4, 6])},
        stages={"firmware": rng.choice(["grbl", "grblhal"])},
        sim={"firmware": rng.choice(["ardupilot", "px4"]), "wind_m_per_s": rng.uniform(0, 8)},
    )


def random_faults(rng, calm):
    """One to three, in states of the fault-free trial `calm`, and one in five a lasting one."""
    entered = [
        (e["name"], e["time_s"]) for e in calm.log["/event"] if e["name"] in (*STATES, "done")
    ]
    faults = []
    for _ in range(rng.randint(1, 3)):
        name, index = rng.choice(list(DURATIONS_S)), rng.randrange(len(entered) - 1)
        lasts_s = rng.uniform(5, 20) if rng.random() < 0.2 else DURATIONS_S[name]
        at_s = rng.uniform(entered[index][1], entered[index + 1][1])
        faults.append(Injection(name, at_s, lasts_s, from_start=True))
    return faults


# How good the plan is has no bearing on safety, and a full search would take half the time.
@patch.object(Effort, "usual", lambda _: Effort(generations=0, finalists=1))
def audit_group(group, trials=10):
    """Trials that share a rig and a seed: (name, violations, states hit, faults, aborted) each."""
    one_thread()
    rng, results = Random(group), []
    scenario, takeoff = random_scenario(rng), rng.random() < 0.75
    with tempfile.TemporaryDirectory() as folder:
        calm = fly(scenario, Path(folder, "calm.mcap"), group, takeoff=takeoff)
        assert calm.outcome.abort_reason is None, calm.lines
        for trial in range(trials):
            faults, name = random_faults(rng, calm), f"group {group}, trial {trial}"
            try:
                flown = fly(scenario, Path(folder, f"{trial}.mcap"), group, faults, takeoff)
            except (HangError, McapError, ValueError) as error:
                kind = "hang" if isinstance(error, HangError) else "unreadable log or crash"
                results.append((f"{name}: {error!r} {faults}", [kind], [], [], True))
                continue
            states = [e for e in flown.log["/event"] if e["name"] in (*STATES, "released", "done")]
            injected = flown.log["/sim/fault"]
            hit = [[e["name"] for e in states if e["time_s"] < f["time_s"]][-1] for f in injected]
            aborted = flown.outcome.abort_reason is not None
            names = [fault["name"] for fault in injected]
            results.append((f"{name}: {faults}", flown.violations(), hit, names, aborted))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--first-group", type=int, default=0)
    options = parser.parse_args()
    groups = range(options.first_group, options.first_group + options.trials // 10)
    with Pool() as pool:
        results = [result for group in pool.imap(audit_group, groups) for result in group]
    broken = [(name, violations) for name, violations, *_ in results if violations]
    print(f"{len(results)} trials, {sum(result[4] for result in results)} aborted")
    print("faults by state:", dict(Counter(state for r in results for state in r[2]).most_common()))
    print("faults by kind:", dict(Counter(kind for r in results for kind in r[3]).most_common()))
    print(f"{len(broken)} trials with violations", *broken, sep="\n")
    return bool(broken)


if __name__ == "__main__":
    raise SystemExit(main())
