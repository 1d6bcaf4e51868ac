"""What calibration leaves of random chain offsets: python -m benchmarks.calibration"""

import itertools
from pathlib import Path

import numpy as np

from nullwing.config.load import with_changes
from nullwing.controller.onboard.calibrate import Calibrator
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.onboard.rig.wiring import simulated_connections
from nullwing.sim.world import World
from tests.harness.scenarios import ideal_paper


def calibrate(scenario, seed):
    """The calibration, with the true rms errors of its phases in degrees and its gains in dB."""
    world = World(scenario, seed, raw_chains=True)
    rig = RecordedRig(scenario, simulated_connections(scenario, world, Path()))
    found = Calibrator(scenario, rig, lambda _: None).run()
    left = world.radio.chains / found.chains
    left /= left.mean()  # what all chains share does no harm
    return found, np.angle(left, deg=True).std(), (20 * np.log10(np.abs(left))).std()


def main():
    places = ("bench probe at 1 m", (0, 0, -1)), ("Bob, 10 m away", None)
    for readings, (name, probe_m) in itertools.product(("channel", "power"), places):
        tables = {"calibration": {"probe_m": probe_m}, "sim": {"readings": readings}}
        scenario = with_changes(ideal_paper(), "benchmark", **tables)
        runs = [calibrate(scenario, seed) for seed in range(20)]
        reported, phases, gains = np.array([(c.residual_deg, p, g) for c, p, g in runs]).T
        print(
            f"{readings}, {name}: "
            f"{np.sqrt(np.mean(phases**2)):.2f}° rms, worst seed {phases.max():.2f}°, "
            f"reported {reported.mean():.2f}°; {np.sqrt(np.mean(gains**2)):.2f} dB rms"
        )


if __name__ == "__main__":
    main()
