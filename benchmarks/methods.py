"""The two methods at equal CPU time: python -m benchmarks.methods [SEEDS]

The paper's method restarts until its budget is gone, and keeps its best. Compiling its conic
problems is part of its time, and importing cvxpy is not.
"""

import sys
import time
from unittest.mock import patch

import numpy as np

from benchmarks.scenarios import ideal
from nullwing.config.load import load_scenario, with_changes
from nullwing.controller.onboard.workers import one_thread
from nullwing.solver.model.plan import NoPlanError
from nullwing.solver.paper.alternation import Alternation
from nullwing.solver.paper.search import find_paper_plan
from nullwing.solver.planning.joint import find_plan
from nullwing.solver.study.experiments import Scheme
from nullwing.solver.study.statistics import mean_of


def timed(find, scenario, seed, budget_s=None):
    """The certified rate, and the CPU time that it took."""
    start_s = time.process_time()
    budget = {"spent": lambda: (time.process_time() - start_s) / budget_s} if budget_s else {}
    try:
        rate = find(scenario, seed, **budget).secrecy_rate
    except NoPlanError:
        rate = 0.0
    return rate, time.process_time() - start_s


def from_above_bob(scenario, seed, **budget):
    """The paper starts from a random waypoint. This shows what that choice alone costs it."""
    feasible = Alternation.feasible

    def moved(self, waypoint_m, *rest):
        return feasible(self, np.append(scenario.bob.position_m, waypoint_m[2]), *rest)

    with patch.object(Alternation, "feasible", moved):
        return find_paper_plan(*ideal(scenario), seed, **budget)


def cell(runs):
    rates, times_s = np.array(runs).T
    estimate = mean_of(rates)
    return f"{estimate.value:.2f} ± {estimate.high - estimate.value:.2f} ({times_s.mean():.1f} s)"


def main():
    one_thread()
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    print("| Scheme | Joint | Paper, equal time | From above Bob | Paper, ten times as long |")
    for scheme in Scheme:
        scenario = with_changes(
            load_scenario(),
            "benchmark",
            array={"mode": scheme.mode},
            radio={"artificial_noise": scheme.artificial_noise},
        )
        joint = [timed(find_plan, scenario, seed) for seed in seeds]
        columns = [joint]
        for find, factor in ((find_paper_plan, 1), (from_above_bob, 1), (find_paper_plan, 10)):
            columns.append([timed(find, scenario, s, factor * joint[s][1]) for s in seeds])
        print(f"| {scheme.label} | {' | '.join(map(cell, columns))} |", flush=True)


if __name__ == "__main__":
    main()
