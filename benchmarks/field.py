"""The guarantee in the field world: python -m benchmarks.field REFERENCE [CASE ...] [--seeds N]

REFERENCE is the folder with the independent judge, its antennas and the hover traces.
"""

import argparse
import runpy
import sys
import tempfile
import tomllib
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from multiprocessing import Pool
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.scenarios import generate
from nullwing.config.load import parse_scenario, with_changes
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.ground.dry_run import simulated_run
from nullwing.controller.onboard.workers import one_thread
from nullwing.sim.faults import Injection
from nullwing.sim.hover import load_trace
from nullwing.sim.judge import Judge
from nullwing.sim.world import World


@dataclass(frozen=True)
class Case:
    survey: bool = True
    sim: dict = field(default_factory=dict)
    trace: str | None = None
    fault: Injection | None = None
    dipoles: dict = field(default_factory=dict)  # of the reference's NEC model
    generated: bool = False  # another scenario for each seed


def _from_the_start(name):
    return Case(fault=Injection(name, 0, np.inf, from_start=True))


TRACES = {"compass": "hover/compass-and-gps.csv", "px4": "hover/px4.csv"}
CASES = {
    "survey": Case(),
    **{
        name + suffix: Case(survey=False, sim={"readings": readings}, trace=trace)
        for name, readings in (("bob", "channel"), ("meters", "power"), ("deaf", "none"))
        for suffix, trace in [("", None), *((f"-{n}", path) for n, path in TRACES.items())]
    },
    **{f"survey-{name}": Case(trace=path) for name, path in TRACES.items()},
    "survey-yaw-reset": Case(fault=Injection.parse("yaw-reset@12")),
    "bob-yaw-reset": Case(survey=False, trace="field/yaw-reset.csv"),
    **{
        name: _from_the_start(name)
        for name in ("compass-disturbance", "barometer-drift", "site-height", "stage-slip")
    },
    **{
        f"{name}-later": Case(fault=Injection.parse(f"{name}@12"))
        for name in ("compass-disturbance", "barometer-drift", "stage-slip")
    },
    "long-dipoles": Case(dipoles={"length": 0.55, "angle_deg": 60, "depth": 0.35, "seed": 1}),
    "cluttered": Case(dipoles={"scatter_db": -18, "scatterers": 9, "depth": 0.15, "seed": 2}),
    "other-scenarios": Case(generated=True, dipoles={"angle_deg": 30, "seed": 3}),
}


# The simulator's own score is not used here, and would take a fifth of the time.
@patch.object(Judge, "_rates", lambda *_: [0.0] * 3)
def trial(reference, name, seed):
    """True and guaranteed rates at 10 Hz, the share of time on the air, and the survey's time."""
    one_thread()
    case = CASES[name]
    judge, nec = (
        runpy.run_path(str(reference / "field" / f)) for f in ("score_flight.py", "nec_array.py")
    )
    tables = tomllib.loads(
        (resources.files("nullwing.config") / "scenarios/paper.toml").read_text()
    )
    if case.generated:
        tables = generate(seed)[1].model_dump(mode="json", exclude_unset=True, exclude_none=True)
    changes = {"sim": {"world": "field", **case.sim}, "flight": {"survey": case.survey}}
    scenario = with_changes(parse_scenario(tables, name), name, **changes)
    patterns = nec["Dipoles"](**case.dipoles).patterns
    trace = case.trace and load_trace(reference / case.trace)
    world = World(
        scenario, seed, (case.fault,) * bool(case.fault), hover_trace=trace, patterns=patterns
    )
    entered_s = {}

    def note(line):
        entered_s.setdefault(line.split()[2], world.now_s)
        if line.split()[2] == "mute":  # the way home takes a quarter of the time, and is not judged
            world.vehicle.ground_level_m = world.vehicle.truth.position_m[2] - 1
            world.stack.set_mode("land")

    with tempfile.TemporaryDirectory() as folder:
        outcome = simulated_run(
            scenario, world, TrialOptions(seed, takeoff=True), Path(folder, "t.mcap"), note
        )
        true, claimed = judge["score"](tables, outcome.log_path, patterns)
    survey_s = entered_s.get("transmit", 0) - entered_s["survey"] if "survey" in entered_s else 0
    return true, claimed, outcome.transmitted_s / scenario.flight.duration_s, survey_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    print("Means over all steps, with the worst seed in brackets.")
    print("| Case | True rate | Guaranteed | Held | Gap | Signal on | Survey |")
    with Pool() as pool:
        started = {
            name: pool.map_async(
                partial(trial, options.reference.resolve(), name), range(options.seeds), 1
            )
            for name in options.cases or CASES
        }
        for name, results in started.items():
            true, claimed, on, survey_s = zip(*results.get(), strict=True)
            each = np.array(
                [
                    [t.mean(), c.mean(), np.mean(t >= c), np.mean(t - c)]
                    for t, c in zip(true, claimed, strict=True)
                    if len(t)
                ]
            )
            if not len(each):
                print(f"| `{name}` | never on |", flush=True)
                continue
            true, claimed = np.concatenate(true), np.concatenate(claimed)
            cells = [
                f"{true.mean():.2f} ({each[:, 0].min():.2f})",
                f"{claimed.mean():.2f} ({each[:, 1].min():.2f})",
                f"{np.mean(true >= claimed):.2%} ({each[:, 2].min():.1%})",
                f"{np.mean(true - claimed):.2f} ({each[:, 3].max():.2f})",
                f"{np.mean(on):.0%} ({min(on):.0%})",
                f"{max(survey_s):.0f} s" * any(survey_s),
            ]
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    sys.exit(main())
