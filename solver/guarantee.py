"""A lower bound on the secrecy rate at one pose, allowing for what the controller cannot see."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.calibration import Calibration
from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds import envelope, highest_rates, lowest_rates
from nullwing.solver.channel import LineOfSight, Pose, Sight, bob_site, eve_sites
from nullwing.solver.sampling import eve_cells

SIGMAS = 2.5  # how many standard deviations each amplitude is moved the wrong way
# Plans and weights are fitted to this many times the errors' variance: a compromise between the
# best mean rate, at 1, and the best guarantee, near SIGMAS².
CAUTION = 2.0
MAX_CELLS = 1000


@dataclass(frozen=True)
class Rates:
    bob: float  # he gets at least this, in bit/s/Hz
    eve: float  # none of them gets more

    @property
    def secrecy(self) -> float:
        return max(0.0, self.bob - self.eve)


class Uncertainty:
    """The configured errors, as variances of what they do to the channel."""

    def __init__(self, scenario: Scenario, calibration: Calibration | None = None) -> None:
        self._errors = errors = scenario.errors
        self.chain_variance = (
            math.radians(errors.chain_phase_deg) ** 2
            + math.radians(calibration.residual_deg if calibration else 0) ** 2
            + (math.tau * errors.antenna_m / scenario.radio.wavelength_m) ** 2
        )

    def direction_variance(self, seen: Sight) -> Floats:
        """Of each receiver's direction cosines. Yaw does not move one straight below."""
        return np.asarray(
            math.radians(self._errors.tilt_deg) ** 2
            + math.radians(self._errors.yaw_deg) ** 2 * (1 - seen.steepness**2)
            + (self._errors.position_m / seen.distances_m) ** 2
        )


class Guarantor:
    """Covers the regions once with small cells, so that each bound takes the same work."""

    def __init__(self, scenario: Scenario, uncertainty: Uncertainty) -> None:
        self._channel, self._uncertainty = LineOfSight.of(scenario), uncertainty
        covers = eve_cells(scenario, scenario.lobe_width_m / 30, MAX_CELLS)
        self._sites = np.vstack(
            [bob_site(scenario), *eve_sites(scenario, [c[:, :2] for c in covers])]
        )
        self._radii_m = np.append(0.0, np.linalg.norm(np.vstack(covers)[:, 2:], axis=1))

    def rates(self, pose: Pose, antennas_m: Floats, candidates: Complexes) -> list[Rates]:
        """For each of (C, S, N) sets of radiated weights."""
        count, streams, antennas = candidates.shape
        seen, weights = self._channel.sight(pose, self._sites), candidates.reshape(-1, antennas)
        field = envelope(self._channel, seen, self._radii_m, antennas_m, weights)
        variance = self._uncertainty.chain_variance * np.sum(np.abs(weights) ** 2, axis=1)
        variance = variance + self._uncertainty.direction_variance(seen)[:, None] * field.slope**2
        field = replace(field, change=field.change + SIGMAS * np.sqrt(variance))
        bob, eves = lowest_rates(field, streams)[0], highest_rates(field, streams)[1:].max(axis=0)
        return [Rates(float(bob[n]), float(eves[n])) for n in range(count)]
