"""Each of the paper's claims under each reading of it: python -m benchmarks.claims FOLDER

A reading is a form of the algorithm with a way of scoring it. Realisations draw the same Eves at
every point, so each difference is taken in pairs. FOLDER keeps them, so a second run resumes.
"""

import argparse
import math
from contextlib import closing
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from nullwing.controller.ground.study.case_key import key_of
from nullwing.controller.ground.study.runner import local_pool, run_cases
from nullwing.controller.ground.study.store import Store
from nullwing.controller.onboard.workers import core_count
from nullwing.solver.model.plan import Method
from nullwing.solver.study.experiments import Scheme, with_key
from nullwing.solver.study.realisation import Case
from nullwing.solver.study.statistics import mean_of, share_of
from tests.harness.scenarios import ideal_paper

FORMS = Method.PAPER, Method.PAPER_LITERAL
SCORINGS = "true_rate", "worst_rate", "frozen_rate"
MOVABLE, NOISES, ABOVE_0 = ("fmm", "zmm"), ("an", "no-an"), (0, math.inf)
LITTLE, ABOUT = 1.0, np.array([0.5, 1.5])  # what the paper's words are taken to mean


@cache
def scenario_at(scheme, power, antennas=4, eves=6, side=5):
    scenario, scheme = ideal_paper(), Scheme(scheme)
    for key, value in {
        "array.mode": scheme.mode,
        "radio.artificial_noise": scheme.artificial_noise,
        "radio.max_power_dbw": power,
        "array.antennas": antennas,
        "eve.count": eves,
        "eve.side_m": side,
    }.items():
        scenario = with_key(scenario, key, value, "benchmark")
    return scenario


def claims(runs, scoring):
    """Each claim's parts: a label, an estimate, and the range that the claim puts it in."""

    def rate(*point, key=scoring, **changes):
        return np.array([getattr(run, key) for run in runs(scenario_at(*point, **changes))])

    def converged(mode, side):
        histories = [run.history for run in runs(scenario_at(f"{mode}-an", 0, side=side))]
        return share_of([each.converged and len(each.rates) <= 21 for each in histories])

    def loss(scheme):
        return rate(scheme, -15, eves=1) - rate(scheme, -15)

    def parts(differences, allowed=ABOVE_0):
        return [(label, mean_of(each), allowed) for label, each in differences.items()]

    def bob_db(mode):
        return rate(f"{mode}-an", 0, key="bob_sinr_db")

    pairs, ten = list(product(MOVABLE, NOISES)), {"antennas": 10}
    return {
        "ZMM converges": [(f"{s} m", converged("zmm", s), (0.99, 1)) for s in (0, 5)],
        "FMM converges": [
            (f"{s} m", converged("fmm", s), (least, 1)) for s, least in ((0, 0.995), (5, 0.94))
        ],
        "FPA gives Bob less": parts({m: bob_db(m) - bob_db("fpa") for m in MOVABLE}, (7, 8)),
        "Movable beats fixed": parts(
            {
                f"{m}-{an} at {power}": rate(f"{m}-{an}", power) - rate(f"fpa-{an}", power)
                for (m, an), power in product(pairs, (-20, -10, 0))
            }
        ),
        "Fixed with AN leads": parts(
            {
                f"{m} at {power}": rate("fpa-an", power) - rate(f"{m}-no-an", power)
                for m, power in product(MOVABLE, (-10, 0))
            }
        ),
        "It rises with N": parts({s: rate(s, -5, **ten) - rate(s, -5) for s in Scheme}),
        "AN adds little": parts(
            {m: rate(f"{m}-an", -5, **ten) - rate(f"{m}-no-an", -5, **ten) for m in MOVABLE},
            (-math.inf, LITTLE),
        ),
        "Movable edges past": parts(
            {m: rate(f"{m}-no-an", -5, **ten) - rate("fpa-an", -5, **ten) for m in MOVABLE}
        ),
        "Fixed loses faster": parts(
            {f"{m}-{an}": loss(f"fpa-{an}") - loss(f"{m}-{an}") for m, an in pairs}
        ),
        "ZMM beats FMM": parts(
            {an: rate(f"zmm-{an}", -15) - rate(f"fmm-{an}", -15) for an in NOISES}
        ),
        "Regions cost": [
            (f"{m} {side} m", mean_of(cost), ABOUT * claimed)
            for m, (side, claimed) in product(MOVABLE, {5: 0.4, 10: 1, 20: 2}.items())
            for cost in [rate(f"{m}-an", 0, side=0) - rate(f"{m}-an", 0, side=side)]
        ],
    }


def verdict(parts):
    """It fails if any part's whole interval is out of range, and holds if every mean is in."""
    if any(found.high < low or found.low > high for _, found, (low, high) in parts):
        return "fails"
    return "holds" if all(low <= f.value <= high for _, f, (low, high) in parts) else "unclear"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--realisations", type=int, default=10)
    options = parser.parse_args()
    with closing(Store(options.folder)) as store, local_pool(core_count()) as pool:

        @cache
        def runs(form, scenario_json):
            scenario = type(ideal_paper()).model_validate_json(scenario_json)
            cases = [Case(scenario, form, 0, n) for n in range(options.realisations)]
            missing = {key_of(case): case for case in cases if case not in store}
            for record in run_cases(pool, missing.values(), lambda: False):
                store.add(record)
            return [store[case].result for case in cases]

        for form, scoring in product(FORMS, SCORINGS):
            found = claims(
                lambda s, f=form: runs(f, s.model_dump_json(exclude_unset=True)), scoring
            )
            for claim, parts in found.items():
                cells = (
                    f"{name} {f.value:+.2f} ({f.low:.2f}, {f.high:.2f})" for name, f, _ in parts
                )
                print(f"{claim} | {form} | {scoring} | {verdict(parts)} | {'; '.join(cells)}")


if __name__ == "__main__":
    main()
