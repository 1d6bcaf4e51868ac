"""The guarantee on random sites: python -m benchmarks.sites REFERENCE [--first N] [--sites N]

REFERENCE is the folder with the independent judge, its antennas and its ground. Sites under
`FIRST_UNSEEN` are for tuning, and no published figure is of those.
"""

import argparse
import math
import sys
from functools import partial
from pathlib import Path

import numpy as np

from nullwing.controller.ground.study.runner import cluster_pool, local_pool
from nullwing.controller.onboard.workers import core_count
from tests.harness.judged import DIPOLES, HEADINGS, Setting, judged, table_row

FIRST_UNSEEN = 4000
TRIPOD_M = 1.5
# Round Bob: a person at a table, the pilot, and two cars. Each has a height and a cross-section.
OBJECTS = ((3, 1.0, 1.0), (12, 1.2, 0.5), (22, 1.0, 10.0), (25, 1.0, 10.0))


def _xy(place):
    return [round(float(place.real), 2), round(float(place.imag), 2)]


def draw_site(seed, seconds=20):
    """A site, a rig and a day. Places are complex numbers: east + j·north, in metres."""
    rng = np.random.default_rng([25, seed])

    def bearing():
        return np.exp(1j * rng.uniform(0, math.tau))

    height_m = round(rng.uniform(15, 100))
    reach_m = round(height_m * rng.uniform(0.4, 1.5))
    bob = bearing() * rng.uniform(0, reach_m + 0.5 * height_m)
    regions, probes = [], []
    for _ in range(rng.integers(1, 7)):
        away_m = rng.uniform(20, 150)
        centre, size_m = bob + away_m * bearing(), rng.uniform(2, 0.15 * away_m + 2)
        corners = centre + size_m * bearing() * np.array([1, -0.5 + 0.7j, -0.4 - 0.9j])
        shapes = (
            {"center_m": _xy(centre), "radius_m": size_m / 2},
            {"center_m": _xy(centre), "side_m": size_m},
            {"polygon_m": [*map(_xy, corners)]},
        )
        up_m = rng.uniform(5, min(height_m - 2, 40)) if rng.random() < 0.25 else TRIPOD_M
        regions.append(shapes[rng.integers(3)] | {"height_m": up_m})
        probes.append({"name": f"p{len(probes)}", "position_m": _xy(centre), "height_m": up_m})

    walls = []
    for _ in range(rng.choice([0, 0, 1, 2])):
        normal = bearing()
        middle, half = bob + rng.uniform(20, 120) * normal, 1j * normal * rng.uniform(15, 60)
        ends = {"from_m": _xy(middle - half), "to_m": _xy(middle + half)}
        walls.append(ends | {"height_m": rng.uniform(6, 25)})
    objects = [(*_xy(bob + away_m * bearing()), *rest) for away_m, *rest in OBJECTS]
    objects += [(*_xy(bob + rng.uniform(20, 120) * bearing()), 1.0, 10.0) for _ in range(3)]

    wavelength_m = 0.2998 / rng.choice([2.4, 5.8, 10.0, 28.0])
    antennas = int(rng.integers(2, 9))
    reference_db = 20 * math.log10(wavelength_m / 4 / math.pi) + 1
    snr_db = rng.uniform(28, 42)  # from one antenna, straight down; the paper's is 31
    tables = {
        "aav": {
            "altitude_m": height_m,
            "x_range_m": [-reach_m, reach_m],
            "y_range_m": [-reach_m, reach_m],
            "heading_deg": rng.uniform(0, 360),
        },
        "array": {
            "mode": str(rng.choice(["fmm", "fmm", "fmm", "zmm", "fpa"])),
            "antennas": antennas,
            "side_m": rng.uniform(3, 5) * wavelength_m,
            "min_spacing_m": wavelength_m / 2,
        },
        "radio": {
            "wavelength_m": wavelength_m,
            "max_power_dbw": snr_db - 137.2 - reference_db + 20 * math.log10(height_m),
        }
        | ({"phase_bits": 0, "gain_step_db": 0} if rng.random() < 0.7 else {}),
        "channel": {
            "reference_gain_db": reference_db,
            "path_loss_exponent": 2,
            "noise_dbw": -137.2,
        },
        "bob": {"position_m": _xy(bob), "height_m": TRIPOD_M},
        "eve": regions,
        "receivers": {"probe": probes if rng.random() < 0.3 else []},
        "surroundings": {"wall": walls if rng.random() < 0.3 else []},  # most go unsaid
        "stages": {"speed_m_per_s": max(wavelength_m, 0.02)},
        "flight": {"survey": bool(rng.random() < 0.6), "duration_s": seconds, "climb_m_per_s": 5},
        "sim": {
            "world": "field",
            "firmware": str(rng.choice(["ardupilot", "px4"])),
            "wind_m_per_s": rng.uniform(0, 12),
            "wind_from_deg": rng.uniform(0, 360),
            "readings": "channel" if rng.random() < 0.8 else "none",
            "field": {"wall": walls},
        },
    }
    ground = {
        "objects": tuple(objects),
        "walls": tuple((*wall["from_m"], *wall["to_m"], wall["height_m"]) for wall in walls),
    }
    dipoles = DIPOLES[rng.choice(list(DIPOLES))] | {"seed": seed}
    return Setting(tables, seed, dipoles, ground)


KINDS = {
    "All": lambda tables, site: True,
    "With a survey": lambda t, _: t["flight"]["survey"] and t["sim"]["readings"] == "channel",
    "Bob's readings alone": lambda t, _: (
        not t["flight"]["survey"] and t["sim"]["readings"] != "none"
    ),
    "No receivers": lambda t, _: t["sim"]["readings"] == "none",
    "Walls that go unsaid": lambda t, site: site.ground["walls"] and not t["surroundings"]["wall"],
    "An Eve on a roof": lambda t, _: any(eve["height_m"] > TRIPOD_M for eve in t["eve"]),
    "2 antennas": lambda t, _: t["array"]["antennas"] == 2,
    "3 or 4": lambda t, _: t["array"]["antennas"] in (3, 4),
    "5 to 8": lambda t, _: t["array"]["antennas"] > 4,
}


def describe(site, flight):
    tables, sim = site.tables, site.tables["sim"]
    text = (
        f"{site.seed}: {tables['array']['antennas']} {tables['array']['mode']}, "
        f"{tables['aav']['altitude_m']} m, {len(tables['eve'])} regions, "
        f"{len(site.ground['walls'])} walls, {sim['wind_m_per_s']:.0f} m/s, {sim['readings']}"
        + ", survey"
        * tables["flight"]["survey"]
    )
    return f"{table_row(text, [flight])} {' '.join(sorted(flight.faults))}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--first", type=int, default=FIRST_UNSEEN)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--workers", type=int, default=core_count())
    parser.add_argument("--scheduler", help="a Dask scheduler's address, as for `nullwing study`")
    options = parser.parse_args()
    sites = [draw_site(options.first + n) for n in range(options.sites)]
    flights = []
    workers = (
        cluster_pool(options.scheduler, print) if options.scheduler else local_pool(options.workers)
    )
    with workers as pool:
        started = [
            pool.executor.submit(partial(judged, options.reference.resolve(), s)) for s in sites
        ]
        for site, future in zip(sites, started, strict=True):
            flights.append(future.result())
            print(describe(site, flights[-1]), file=sys.stderr, flush=True)
    print(HEADINGS)
    for name, chosen in KINDS.items():
        pairs = zip(sites, flights, strict=True)
        print(table_row(name, [flight for site, flight in pairs if chosen(site.tables, site)]))
    print(f"{sum(f.held.mean() < 0.95 for f in flights if len(f.bob))} held in under 95% of steps.")


if __name__ == "__main__":
    sys.exit(main())
