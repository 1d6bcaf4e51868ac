"""The guarantee on named sites: python -m benchmarks.field REFERENCE [CASE ...] [--seeds N]

REFERENCE is the folder with the independent judge, its antennas, its ground and the hover traces.
"""

import argparse
import sys
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from nullwing.config.load import scenario_text
from nullwing.controller.ground.study.runner import local_pool
from nullwing.controller.onboard.workers import core_count
from nullwing.sim.faults import Injection
from tests.harness.judged import DIPOLES, HEADINGS, Setting, judged, table_row


def _from_the_start(name):
    return {"fault": Injection(name, 0, np.inf, from_start=True)}


NO_SURVEY = {"flight": {"survey": False}}
# Each has a site (by default the paper's), tables to change in it, and keys of `Setting`.
CASES = {
    "paper": {},
    "paper-bob": NO_SURVEY,
    "paper-deaf": NO_SURVEY | {"sim": {"readings": "none"}},
    "sdr": {"site": "sdr"},
    "paper-campus": {"ground": "CAMPUS"},
    "sdr-campus": {"site": "sdr", "ground": "CAMPUS"},
    "far": {"site": "far", "sim": {"wind_m_per_s": 8}},
    "roof": {"site": "roof", "sim": {"wind_m_per_s": 8}},
    **{
        f"hover-{name}": {"trace": f"hover/{name}.csv"}
        for name in ("calm", "wind-5", "compass-and-gps", "px4")
    },
    "long-dipoles": {"dipoles": DIPOLES["long"]},
    "scattering": {"dipoles": DIPOLES["scattering"]},
    **{
        name: _from_the_start(name)
        for name in ("compass-disturbance", "barometer-drift", "site-height", "stage-slip")
    },
    **{
        f"{name}-later": {"fault": Injection.parse(f"{name}@12")}
        for name in ("compass-disturbance", "barometer-drift", "stage-slip", "yaw-reset")
    },
    "bob-yaw-reset": NO_SURVEY | {"trace": "field/yaw-reset.csv"},
}


def setting_of(reference, name, seconds):
    keys = dict(CASES[name])
    site = keys.pop("site", None)
    tables = tomllib.loads(scenario_text(site and reference / "field" / f"{site}.toml"))
    tables["flight"] |= {"duration_s": seconds} | keys.pop("flight", {})
    tables["sim"] |= keys.pop("sim", {})
    return Setting(tables, 0, **keys)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--workers", type=int, default=core_count())
    options = parser.parse_args()
    reference = options.reference.resolve()
    print(HEADINGS)
    with local_pool(options.workers) as pool:
        started = {
            name: [
                pool.executor.submit(partial(judged, reference, replace(setting, seed=seed)))
                for seed in range(options.seeds)
            ]
            for name in options.cases or CASES
            for setting in [setting_of(reference, name, options.seconds)]
        }
        for name, futures in started.items():
            print(table_row(f"`{name}`", [future.result() for future in futures]), flush=True)


if __name__ == "__main__":
    sys.exit(main())
