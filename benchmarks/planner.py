"""The planner's speed, its scaling and what its options gain: python -m benchmarks.planner"""

import itertools
import resource
import time

import numpy as np

from nullwing.config.load import parse_scenario, with_changes
from nullwing.controller import api
from nullwing.controller.onboard.workers import one_thread
from nullwing.solver.model.sampling import eve_samples
from nullwing.solver.planning.limits import Limits
from nullwing.solver.planning.objective import Objective
from nullwing.solver.planning.polish import Polish
from tests.harness.scenarios import ideal

PAPER = api.load_scenario()
BUDGETS_S = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0)


def timed(scenario, **options):
    start_s = time.process_time()
    plan = api.plan(scenario, **options)
    return plan, time.process_time() - start_s


def with_eves(centres_m, side_m=5):
    eves = [{"center_m": list(centre_m), "side_m": side_m} for centre_m in centres_m]
    return parse_scenario(PAPER.model_dump(exclude_unset=True) | {"eve": eves}, "benchmark")


def plain_starts(count):
    """The baseline: the polish alone, from random designs."""
    rng, objective, limits = (
        np.random.default_rng(0),
        Objective(*ideal(PAPER), np.zeros(3)),
        Limits.of(PAPER),
    )
    corners = np.vstack(eve_samples(PAPER, 5, 100))
    samples = eve_samples(PAPER, 0.6, 6000)
    for _ in range(count):
        start_s, weights = time.process_time(), rng.normal(size=16)
        waypoint = [*rng.normal(0, 0.3, 2), 1]
        design = np.concatenate(
            [waypoint, rng.uniform(-2, 2, 8), weights / np.linalg.norm(weights)]
        )
        polish = Polish(objective, limits, design, corners, samples)
        for _ in range(8):
            if not polish.settled:
                polish.solve(lambda: 0.0)
        yield polish.rate, time.process_time() - start_s


def against_the_baseline():
    starts, rng = np.array(list(plain_starts(300))), np.random.default_rng(0)
    runs = [timed(PAPER, seed=seed) for seed in range(10)]
    rate, cpu_s = np.median([(plan.secrecy_rate, cpu_s) for plan, cpu_s in runs], axis=0)
    start_s = starts[:, 1].mean()
    print(f"A plan: {rate:.2f} in {cpu_s:.2f} s (most {max(s for _, s in runs):.2f} s), which is")
    print(f"{cpu_s / start_s:.1f} plain starts of {start_s * 1000:.0f} ms each.")
    print(f"{np.mean(starts[:, 0] >= 0.99 * rate):.1%} of plain starts come within 1% of it.")
    print("| CPU time | nullwing | Plain starts |  (the rate that nine runs in ten reach)")
    for budget_s in BUDGETS_S:
        ours = [api.plan(PAPER, seed=seed, time_budget_s=budget_s) for seed in range(10)]
        orders = [rng.permutation(starts) for _ in range(200)]
        theirs = [order[np.cumsum(order[:, 1]) <= budget_s, 0].max(initial=0) for order in orders]
        low = np.percentile([plan.secrecy_rate for plan in ours], 10)
        took_s = max(plan.solve_time_s for plan in ours)
        print(
            f"| {budget_s:g} s | {low:.2f} (in {took_s:.2f} s) | {np.percentile(theirs, 10):.2f} |"
        )
    return runs[0][0], cpu_s


def warm(plan):
    results = []
    for index in range(len(PAPER.eve)):
        for shift_m in ((10, 0), (0, -10)):
            centres_m = np.array([eve.center_m for eve in PAPER.eve])
            centres_m[index] += shift_m
            quick, cpu_s = timed(with_eves(centres_m), warm=plan)
            results.append(
                (cpu_s, quick.secrecy_rate / api.plan(with_eves(centres_m)).secrecy_rate)
            )
    cpu_s, shares = np.array(results).T
    print(f"Warm, after a 10 m move: {np.median(cpu_s):.2f} s (most {cpu_s.max():.2f} s),", end=" ")
    print(f"at worst {shares.min():.1%} of a full search's rate")


def scaling(paper_s):
    rng = np.random.default_rng(0)
    centres = rng.uniform(70, 150, 60) * np.exp(2j * np.pi * rng.random(60))
    plan, cpu_s = timed(with_eves(np.column_stack([centres.real, centres.imag])))
    print(
        f"60 Eves: {plan.secrecy_rate:.2f} in {cpu_s:.1f} s, {cpu_s / paper_s:.1f} times the time"
    )
    plan, cpu_s = timed(with_changes(PAPER, "benchmark", array={"antennas": 40, "side_m": 0.1}))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"40 antennas: {plan.secrecy_rate:.2f} in {cpu_s:.1f} s and {peak_mb:.0f} MB")


def gains():
    print(
        "| Array, regions | As it is | 2 noise streams | 3 | Altitude 100 to 150 m | 50 to 150 m |"
    )
    options = [{}, *({"radio": {"noise_streams": count}} for count in (2, 3))]
    options += [
        {"aav": {"altitude_m": ..., "altitude_range_m": [low_m, 150]}} for low_m in (100, 50)
    ]
    for mode, side_m in itertools.product(("fmm", "zmm", "fpa"), (5, 50)):
        base = with_eves([eve.center_m for eve in PAPER.eve], side_m)
        plans = [
            api.plan(with_changes(base, "benchmark", array={"mode": mode}, **o)) for o in options
        ]
        rates = " | ".join(f"{plan.secrecy_rate:.2f}" for plan in plans)
        print(f"| `{mode}`, {side_m} m | {rates} |")


if __name__ == "__main__":
    one_thread()
    first, plan_s = against_the_baseline()
    warm(first)
    scaling(plan_s)
    gains()
