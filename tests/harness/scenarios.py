"""Seeded scenarios of the kinds that the paper's does not cover."""

import numpy as np

from nullwing.config.load import load_scenario, parse_scenario
from nullwing.solver.model.channel import LineOfSight

KINDS = ("bob-off-centre", "bob-outside", "eves-close", "large", "concave", "small-aperture")
ELL = np.array([[0, 0], [1, 0], [1, 0.3], [0.3, 0.3], [0.3, 1], [0, 1]]) - 0.5


def ideal(scenario):
    """The scenario and its own channel: the first two arguments of most of the solver."""
    return scenario, LineOfSight.of(scenario)


def ideal_paper():
    """The packaged scenario as the paper has it: in the ideal world, and with no survey."""
    tables = load_scenario().model_dump(exclude_unset=True, exclude={"sim", "flight"})
    return parse_scenario(tables, "the paper's scenario")


def generate(seed):
    """A name and a scenario. Heading, wavelength, altitude, mode, power and counts all vary."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    tables = ideal_paper().model_dump(exclude_unset=True)
    height_m, wavelength_m = rng.choice([30, 60, 100]), rng.choice([0.005, 0.01, 0.0517, 0.125])
    reach_m = (0.4 if kind == "bob-outside" else 1.5) * height_m
    turn = np.exp(2j * np.pi * rng.random())
    bob = turn * height_m * (0.9 if kind == "bob-outside" else rng.uniform(0, 0.8))
    antennas, mode = int(rng.choice([3, 4, 4, 5, 6])), rng.choice(["fmm", "fmm", "zmm", "fpa"])
    noise = bool(rng.random() < 0.7)
    eves = []
    for _ in range(rng.integers(2, 7)):
        away = rng.uniform(0.1, 0.3) if kind == "eves-close" else rng.uniform(0.6, 1.5)
        centre = bob + height_m * away * np.exp(2j * np.pi * rng.random())
        size_m = height_m * (rng.uniform(0.2, 0.5) if kind in ("large", "concave") else 0.05)
        if kind == "concave":
            ring = centre + ELL @ [1, 1j] * size_m * np.exp(2j * np.pi * rng.random())
            eves.append({"polygon_m": np.column_stack([ring.real, ring.imag]).tolist()})
        else:
            shape = {"side_m": size_m} if rng.random() < 0.6 else {"radius_m": size_m / 2}
            eves.append({"center_m": [centre.real, centre.imag], **shape})
    side = (1.5 if antennas < 5 else 2) if kind == "small-aperture" else rng.uniform(3, 5)
    tables |= {"eve": eves, "bob": {"position_m": [bob.real, bob.imag]}}
    tables["aav"] = {
        "altitude_m": float(height_m),
        "x_range_m": [-reach_m, reach_m],
        "y_range_m": [-reach_m, reach_m],
        "heading_deg": rng.uniform(0, 360),
    }
    tables["array"] = {
        "mode": str(mode),
        "antennas": antennas,
        "side_m": side * wavelength_m,
        "min_spacing_m": wavelength_m / 2,
    }
    tables["radio"] = {
        "wavelength_m": wavelength_m,
        "max_power_dbw": rng.uniform(-15, 0),
        "artificial_noise": noise,
    }
    name = f"{seed}-{kind}-{mode}{antennas}{'' if noise else '-no-noise'}"
    return name, parse_scenario(tables, name)
