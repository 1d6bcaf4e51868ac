"""The errors to expect once a trial has learnt what it can. Plans are made and judged by these."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.accuracy import Accuracy, closeness, scatter_shape
from nullwing.solver.model.channel import LineOfSight, Sight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis, BobsScatter, Knowledge, with_curvature
from nullwing.solver.model.sampling import anchor_sites


@dataclass(frozen=True)
class Shares:
    """Of each error's variance, what is left."""

    chains: float
    coupling: float
    scatter: float
    pointing: float  # tilt and position, which Bob's own direction reveals
    yaw_bias: float


# At Bob, and at an Eve. They are rounded from what the filter reports in the simulator's field.
# What is corrected towards Bob alone moves his coupling and scatter onto every Eve.
_UNHEARD, _HEARD = Shares(1, 1, 1, 1, 1), Shares(0, 0, 0.08, 0.01, 0)
LEFT = {
    Basis.ASSUMED: (_UNHEARD, _UNHEARD),
    Basis.PARTLY: (_HEARD, Shares(0, 2, 1.3, 0.2, 1)),
    Basis.MEASURED: (_HEARD, Shares(0, 0.05, 0.5, 0.1, 0.02)),
}


@dataclass(frozen=True)
class Spread:
    """Variances at Bob and then M − 1 Eves, each (M,). Only `fixed` is the same for any layout."""

    fixed: Floats  # of each antenna's field, as a share of it
    direction: Floats  # in rad²
    coupling: Floats  # per unit of `closeness`


class Uncertainty:
    def __init__(self, scenario: Scenario, accuracy: Accuracy, basis: Basis) -> None:
        self._scenario, self.accuracy, self.basis = scenario, accuracy, basis
        # Plans are made for this many times the errors' variance, which trades a little of the
        # mean rate for the guarantee. After a survey, too little of them is left for that to pay.
        self.caution = 1.0 if basis is Basis.MEASURED else 2.0

    def spread(self, seen: Sight) -> Spread:
        """For Bob and then Eves. A direction's is σ²tilt + σ²yaw·cos²(elevation) + (σposition/d)².

        Yaw does not move a receiver that is straight below.
        """
        errors, (bob, eve) = self.accuracy, LEFT[self.basis]
        rows = np.array([list(vars(bob).values()), list(vars(eve).values())])
        chains, coupling, scatter, pointing, yaw_bias = rows[np.sign(np.arange(len(seen.sites)))].T
        drift_deg = errors.drift_deg_per_min * (2 + self._scenario.flight.duration_s / 60)
        phase_rad = math.radians(math.hypot(errors.chain_deg, errors.cable_deg, drift_deg))
        whole, wander = errors.pose_variances, errors.wander_variances
        return Spread(
            fixed=chains * phase_rad**2 + scatter * errors.scatter * scatter_shape(seen.directions),
            direction=pointing * (whole[3] + whole[0] / seen.distances_m**2)
            + (wander[5] + yaw_bias * (whole[5] - wander[5])) * (1 - seen.steepness**2),
            coupling=coupling * errors.coupling,
        )

    def foreseen(self, channel: LineOfSight, pose: Pose, antennas_m: Floats) -> Knowledge:
        """What would be known of an (N, 2) layout in metres, if it proved to be as modelled."""
        scenario, count = self._scenario, len(antennas_m)
        seen = channel.sight(pose, np.vstack([bob_site(scenario), anchor_sites(scenario)]))
        spread, layout = self.spread(seen), antennas_m / scenario.radio.wavelength_m
        levers = math.tau * (layout - layout.mean(axis=0))
        own = spread.fixed[:, None] + spread.coupling[:, None] * closeness(layout)[0].sum(axis=1)
        # Each of a direction's two axes takes half, but one of them may take nearly all of yaw's.
        turned = 0.75 * spread.direction[:, None, None] * (levers @ levers.T)
        margin = 1.0 if self.basis is Basis.MEASURED else self.accuracy.gain_margin
        scales = np.full(len(own), 1 / margin)
        scales[0] = margin if self.basis is Basis.ASSUMED else 1.0
        return Knowledge(
            basis=self.basis,
            correction=np.zeros(6),
            ring_m=np.zeros((0, 2)),
            excitation=np.eye(count, dtype=complex),
            bob=BobsScatter(np.ones(count, complex), seen.directions[0], 0.0, 1.0),
            covariance=with_curvature(turned + own[..., None] * np.eye(count, dtype=complex)),
            noise_scale=scales,
            distortion=self.accuracy.distortion,
        )
