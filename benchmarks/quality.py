"""Plans against the best known: python -m benchmarks.quality [REFERENCE_FOLDER] [--unseen N]

The folder holds score_plan.py and cases/, with best-known.json. Generated scenarios are set against
a search with ten times the generations and four times the finalists.
"""

import argparse
import json
import runpy
import tomllib
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from nullwing.controller import api
from nullwing.controller.onboard.workers import one_thread
from nullwing.solver.planning.joint import Effort, find_plan
from tests.harness.scenarios import generate, ideal

SEEDS = range(10)


def known_case(path):
    score = runpy.run_path(path.parents[1] / "score_plan.py")["score"]
    scenario, tables, rates = api.load_scenario(path), tomllib.loads(path.read_text()), []
    for seed in SEEDS:
        plan = api.plan(scenario, seed=seed)
        rate, faults = score(tables, plan.to_json())
        assert not faults and rate - plan.secrecy_rate < 0.02, (path, seed, faults)
        rates.append(rate)
    best = json.loads(path.with_name("best-known.json").read_text())[path.stem]
    return path.stem, scenario.radio.artificial_noise, np.array(rates) / best


def unseen_case(number):
    one_thread()
    name, scenario = generate(number)
    usual = Effort.usual(scenario)
    long = find_plan(
        *ideal(scenario),
        99,
        effort=Effort(10 * usual.generations, 4 * usual.finalists, usual.populations),
    )
    rates = np.array([api.plan(scenario, seed=seed).secrecy_rate for seed in SEEDS])
    return name, scenario.radio.artificial_noise, rates / max(long.secrecy_rate, rates.max())


def report(title, results):
    met, worst = [], 1.0
    for name, noise, shares in results:
        good = int(np.sum(shares >= (0.99 if noise else 0.97)))
        print(
            f"{name:38} {good:2} of 10; median {np.median(shares):.2%}, worst {shares.min():.2%}",
            flush=True,
        )
        met.append(good >= 9)
        worst = min(worst, shares.min())
    print(f"{title}: {sum(met)} of {len(met)} meet the target; the worst plan has {worst:.1%}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, nargs="?")
    parser.add_argument("--unseen", type=int, default=24)
    options = parser.parse_args()
    with Pool() as pool:
        if options.reference:
            report(
                "Known cases", pool.imap(known_case, sorted(options.reference.glob("cases/*.toml")))
            )
        report("Generated cases", pool.imap(unseen_case, range(100, 100 + options.unseen)))


if __name__ == "__main__":
    main()
