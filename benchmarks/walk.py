"""A walking Bob: python -m benchmarks.walk [CASE ...] [--seeds N]

He walks 50 m at 1 m/s on the paper's scenario, in a direction that depends on the seed.
"""

import argparse
import math
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.delivery import delivery
from nullwing.config.load import with_changes
from nullwing.controller.onboard.workers import one_thread
from tests.harness.audit import fly
from tests.harness.scenarios import ideal_paper

GOLDEN_RAD = math.pi * (3 - math.sqrt(5))
CASES = {
    "ideal": {},
    "ideal-zigzag": {},
    "ideal-meters": {"sim": {"readings": "power"}},
    "field": {"sim": {"world": "field"}},
    "field-survey": {"sim": {"world": "field"}, "flight": {"survey": True}},
}


def trial(name, seed):
    one_thread()
    turns_rad = [-0.9, 0.9, -0.9, 0.9, -0.9] if "zigzag" in name else [0] * 5
    steps_m = 10 * np.exp(1j * (seed * GOLDEN_RAD + np.array(turns_rad)))
    path_m = [(at.real, at.imag) for at in np.cumsum(steps_m)]
    scenario = with_changes(
        ideal_paper(), name, sim={"bob_path_m": path_m}, flight={"duration_s": 52}
    )
    scenario = with_changes(scenario, name, **CASES[name])

    def cut_short(world):  # the way home takes a third of the time, and is not judged
        if world.stack.mode == "return":
            world.vehicle.ground_level_m = world.vehicle.truth.position_m[2] - 1
            world.stack.set_mode("land")

    with tempfile.TemporaryDirectory() as folder:
        flown = fly(scenario, Path(folder, "trial.mcap"), seed, meddle=cut_short)
    rate, _, _, on, held, gap = delivery(flown)
    return rate, rate - gap, on, held


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=8)
    options = parser.parse_args()
    print("Means, with the worst seed in brackets.")
    print("| Case | True rate | Guaranteed | Signal on | Held |")
    with Pool() as pool:
        for name in options.cases or CASES:
            columns = np.array(pool.map(partial(trial, name), range(options.seeds), 1)).T
            forms = ".2f", ".2f", ".1%", ".2%"
            cells = (f"{c.mean():{f}} ({c.min():{f}})" for c, f in zip(columns, forms, strict=True))
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
