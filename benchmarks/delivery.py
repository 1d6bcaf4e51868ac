"""The secrecy delivered in wind: python -m benchmarks.delivery [HOVER_TRACE.csv ...]"""

import sys
import tempfile
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from nullwing.config.load import with_changes
from nullwing.controller.onboard.workers import one_thread
from nullwing.sim.hover import load_trace
from nullwing.solver.planning.joint import find_plan
from tests.harness.audit import fly
from tests.harness.scenarios import ideal, ideal_paper

SEEDS = range(5)


def delivery(flown):
    """From the log: mean rate, both baselines' rates, share on, share held, and the mean gap."""
    sent = [truth for truth in flown.log["/sim/truth"] if truth["secrecy_rate"] is not None]
    rates = np.array([truth["secrecy_rate"] for truth in sent])
    # Weights reach the air one step after they are published.
    promised = {
        round(beam["time_s"] * 50) + 1: beam["guaranteed_rate"] for beam in flown.log["/beam"]
    }
    gaps = rates - [promised[round(truth["time_s"] * 50)] for truth in sent]
    share_on = len(sent) / 50 / (flown.time_of("mute") + 0.02 - sent[0]["time_s"])
    fixed = [np.mean([t[key] for t in sent]) for key in ("fixed_plan_rate", "untracked_rate")]
    return rates.mean(), *fixed, share_on, np.mean(gaps >= 0), gaps.mean()


def trial(condition, seed):
    one_thread()
    traced = isinstance(condition, Path)
    scenario = with_changes(
        ideal_paper(), "benchmark", sim={"wind_m_per_s": 0 if traced else condition}
    )
    with tempfile.TemporaryDirectory() as folder:
        trace = load_trace(condition) if traced else None
        return delivery(fly(scenario, Path(folder, "trial.mcap"), seed, hover_trace=trace))


def main():
    level = find_plan(*ideal(ideal_paper())).secrecy_rate
    print(f"The level plan: {level:.2f} bit/s/Hz. Means over {len(SEEDS)} seeds (the worst seed).")
    print("| Hover | True rate | Of level | Held fixed | Untracked | On | Held | Gap |")
    with Pool() as pool:
        for condition in [*map(Path, sys.argv[1:]), 0, 5, 10]:
            rate, fixed, untracked, on, held, gap = np.array(
                pool.starmap(trial, [(condition, s) for s in SEEDS])
            ).T
            name = f"`{condition.name}`" if isinstance(condition, Path) else f"{condition} m/s"
            cells = [
                f"{rate.mean():.2f}",
                f"{rate.mean() / level:.1%} ({rate.min() / level:.1%})",
                f"{fixed.mean():.2f}",
                f"{untracked.mean():.2f}",
                f"{on.mean():.1%} ({on.min():.1%})",
                f"{held.mean():.2%} ({held.min():.2%})",
                f"{gap.mean():.2f} ({gap.max():.2f})",
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
