"""A lower bound on the secrecy rate at one pose, allowing for what the controller cannot see."""

from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.envelope import envelope, highest_rates, lowest_rates
from nullwing.solver.model.channel import LineOfSight, bob_site, eve_sites
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.sampling import eve_cells
from nullwing.solver.model.uncertainty import Uncertainty

SIGMAS = 2.5  # how many standard deviations each amplitude is moved the wrong way
MAX_CELLS = 1000


@dataclass(frozen=True)
class RateBounds:
    bob: float  # he gets at least this, in bit/s/Hz
    eve: float  # none of them gets more

    @property
    def secrecy(self) -> float:
        """max(0, bob − eve), in bit/s/Hz."""
        return max(0.0, self.bob - self.eve)


class Guarantor:
    """Covers the regions once with small cells, so that each bound takes the same work."""

    def __init__(self, scenario: Scenario, channel: LineOfSight, uncertainty: Uncertainty) -> None:
        self._channel, self._uncertainty = channel, uncertainty
        covers = eve_cells(scenario, scenario.lobe_width_m / 30, MAX_CELLS)
        self._sites = np.vstack(
            [bob_site(scenario), *eve_sites(scenario, [c[:, :2] for c in covers])]
        )
        self._radii_m = np.append(0.0, np.linalg.norm(np.vstack(covers)[:, 2:], axis=1))

    def rates(self, pose: Pose, antennas_m: Floats, candidates: Complexes) -> list[RateBounds]:
        """The bounds for each of (C, S, N) sets of weights in √W, on an (N, 2) layout in metres.

        In each cell, a stream's amplitude |f| is moved the wrong way by as much as it can change
        there, and by `SIGMAS` times the root of σ²phase·Σₙ|aₙ·wₙ|² + σ²direction·‖∇f‖².
        """
        count, streams, antennas = candidates.shape
        seen, weights = self._channel.sight(pose, self._sites), candidates.reshape(-1, antennas)
        cells = envelope(self._channel.array, seen, self._radii_m, antennas_m, weights)
        field, errors = cells.field, self._uncertainty
        variance = errors.chain_variance * field.unaligned_w
        variance = variance + errors.direction_variance(seen)[:, None] * field.slope**2
        widened = replace(field, change=field.change + SIGMAS * np.sqrt(variance))
        cells = replace(cells, field=widened)
        bob, eves = lowest_rates(cells, streams)[0], highest_rates(cells, streams)[1:].max(axis=0)
        return [RateBounds(float(bob[n]), float(eves[n])) for n in range(count)]
