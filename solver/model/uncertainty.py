"""The errors to expect once a trial has learnt what it can. Plans are made and judged by these."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.accuracy import Accuracy, closeness
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis, Knowledge, with_curvature
from nullwing.solver.model.reflections import mirrored
from nullwing.solver.model.sampling import anchor_sites
from nullwing.solver.model.scatter import Scatter

# Of each error's variance, the share that learning leaves: at Bob, and at an Eve. They are rounded
# from what the filter reports in the simulator's field, and no guarantee rests on them. What is
# corrected towards Bob alone moves his coupling onto every Eve. A slip is learnt as the compass is.
#              chains coupling scatter clutter pointing compass
_UNHEARD = 1.0, 1.0, 1.0, 1.0, 1.0, 1.0
_HEARD = 0.0, 0.0, 0.5, 0.0, 0.03, 0.0
LEFT = {
    Basis.ASSUMED: (_UNHEARD, _UNHEARD),
    Basis.PARTLY: (_HEARD, (0.0, 1.0, 1.3, 1.0, 0.2, 1.0)),
    Basis.MEASURED: (_HEARD, (0.0, 0.03, 0.6, 1.0, 0.1, 0.02)),
}
VISITED_GAIN = 2.0  # what a survey usually finds, as a multiple of the least


@dataclass(frozen=True)
class Spread:
    """Variances at Bob and then M − 1 Eves, each (M,)."""

    chains: Floats  # of each antenna's field, as a share of it
    direction: Floats  # in rad²
    coupling: Floats  # per unit of `closeness`
    stray: Floats  # as in `Knowledge`
    images: Floats  # what the ground and the walls add to that


@dataclass(frozen=True)
class Uncertainty:
    scenario: Scenario
    accuracy: Accuracy
    basis: Basis
    noise_streams: int = 1  # that the radio has

    @property
    def visited_gain(self) -> float:
        """As in `Knowledge`."""
        return VISITED_GAIN if self.basis is Basis.MEASURED else 1.0

    def spread(self, channel: LineOfSight, pose: Pose, sites: Floats) -> Spread:
        """For the (M, 6) sites of Bob and then Eves.

        A direction's is σ²tilt + σ²yaw·cos²(elevation) + (σposition/d)², since yaw does not move a
        receiver that is straight below.
        """
        errors = self.accuracy
        seen = channel.sight(pose, sites)
        shares = np.array(LEFT[self.basis])[np.sign(np.arange(len(sites)))]
        chains, coupling, scatter, clutter, pointing, compass = shares.T
        drift_deg = errors.drift_deg_per_min * (2 + self.scenario.flight.duration_s / 60)
        phase_rad = math.radians(math.hypot(errors.chain_deg, errors.cable_deg, drift_deg))
        whole, wander = errors.pose_variances, errors.wander_variances
        slips_m2 = compass * errors.slip_m**2
        slips_m2[1:] += errors.creep_m**2
        slipped = slips_m2 * (math.tau / channel.array.wavelength_m) ** 2
        aside = 1 - seen.steepness**2
        walls = self.scenario.surroundings.wall
        tilted = pointing * (whole[3] + whole[0] / seen.distances_m**2)
        yawed = (wander[5] + compass * (whole[5] - wander[5])) * aside
        yawed[1:] *= 2  # one real error has a long tail, which the Eves' bound allows for
        return Spread(
            chains=chains * phase_rad**2 + slipped * aside,
            direction=tilted + yawed,
            coupling=coupling * errors.coupling,
            stray=scatter * errors.scatter + clutter * errors.clutter,
            images=mirrored(errors.ground, walls, pose.position_m, sites[:, :3]),
        )

    def foreseen(self, channel: LineOfSight, pose: Pose, antennas_m: Floats) -> Knowledge:
        """What would be known of an (N, 2) layout in metres, if it proved to be as modelled."""
        accuracy, count = self.accuracy, len(antennas_m)
        sites = np.vstack([bob_site(self.scenario), anchor_sites(self.scenario)])
        spread = self.spread(channel, pose, sites)
        (bobs_gain,) = accuracy.least_gain(channel.sight(pose, sites[:1]).directions)
        layout = antennas_m / self.scenario.radio.wavelength_m
        levers = math.tau * (layout - layout.mean(axis=0))
        own = spread.chains[:, None] + spread.coupling[:, None] * closeness(layout).sum(axis=1)
        own[0] += (spread.stray[0] + spread.images[0]) / bobs_gain
        # Each of a direction's two axes takes half, but one of them may take nearly all of yaw's.
        turned = 0.75 * spread.direction[:, None, None] * (levers @ levers.T)
        gains = np.full(len(sites), accuracy.gain_margin)
        gains[0] = (
            bobs_gain / accuracy.gain_margin if self.basis is Basis.ASSUMED else bobs_gain**0.5
        )
        return Knowledge(
            basis=self.basis,
            accuracy=accuracy,
            correction=np.zeros(6),
            slips_m=np.zeros((count, 2)),
            excitation=np.eye(count, dtype=complex),
            scatter=Scatter.none(count),
            covariance=with_curvature(turned + own[..., None] * np.eye(count, dtype=complex)),
            stray=np.append(0.0, spread.stray[1:]),
            visited_gain=np.full(len(sites), self.visited_gain),
            gains=gains,
            walls=self.scenario.surroundings.wall,
        )
