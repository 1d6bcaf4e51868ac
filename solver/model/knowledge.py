"""What is known of the array and the pose at one moment, and how well. Beams are made from it."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Complexes3, Floats, Floats2
from nullwing.config.kernels import kernel
from nullwing.solver.model.channel import LineOfSight, Sight, with_bob_at
from nullwing.solver.model.frames import Pose


class Basis(StrEnum):
    """What a guarantee's margins rest on."""

    ASSUMED = "assumed"
    PARTLY = "partly-measured"  # towards Bob, but not towards every Eve
    MEASURED = "measured"


class BobsScatter(NamedTuple):
    """What the airframe adds in Bob's very direction, which is forgotten as that turns."""

    factors: Complexes  # (N,), on each antenna's field
    direction: Floats  # (3,), where it was last heard
    variance: float
    reach: float  # the turn ‖Δu‖ over which it changes

    def forgotten(self, direction: Floats) -> float:
        """The variance that it has gained by that (3,) direction."""
        turn = math.dist(direction.tolist(), self.direction.tolist())
        return 2 * self.variance * min(turn / self.reach, 1.0)


class Knowledge(NamedTuple):
    """Antenna n's field is aₙ(u) = Σₚ bₚ(u)·excitation[p, n], for the array model's response b.

    The P *sources* are the antennas, and then a ring of points round each. Errors are given at Bob
    and at A *anchors*, which stand for the regions' cells near them.
    """

    basis: Basis
    correction: Floats  # (6,), to add to the reported position and attitude
    ring_m: Floats  # (K, 2), from each antenna; P = N·(1 + K)
    excitation: Complexes  # (P, N)
    bob: BobsScatter
    covariance: Complexes  # (1 + A, N, N): E[εₙ·conj(εₘ)], for the errors εₙ = δaₙ/aₙ
    noise_scale: Floats  # (1 + A,), on each one's noise: more for Bob, and less for an Eve
    distortion: float  # at Bob, as a share of the power
    bob_scales: tuple[float, float] = 1.0, 1.0  # what his readings made of his error and distortion
    bob_m: Floats | None = None  # (2,), where he is, if he has left the scenario's place

    def expected(
        self,
        channel: LineOfSight,
        pose: Pose,
        antennas_m: Floats,
        sites: Floats,
        bob_first: bool = True,
    ) -> tuple[Sight, Complexes]:
        """From the reported pose and an (N, 2) layout: how (M, 6) sites look, and a(u), (M, N).

        Bob is taken to be where he is now, and to hear his own scatter.
        """
        sites = with_bob_at(sites, self.bob_m) if bob_first else sites
        seen = channel.sight(pose, sites, self.correction)
        sources_m = sources_of(antennas_m, self.ring_m)
        fields = channel.array.response(seen.directions, sources_m).fields @ self.excitation
        if bob_first:
            fields[0] *= self.bob.factors
        return seen, fields

    def bobs_variance(self, direction: Floats) -> float:
        """The mean over the antennas, in that (3,) direction."""
        own = sum(self.covariance[0].diagonal().real.tolist()) / self.covariance.shape[1]
        return float(own + self.bob.forgotten(direction))

    def swayed(self, tilt_rad: float, layout_rad: Floats) -> "Knowledge":
        """With a further, unknown tilt of that deviation: εₙ = j·δu·k·eₙ, for the (N, 2) k·e."""
        centred = layout_rad - layout_rad.mean(axis=0)
        return self._replace(covariance=self.covariance + tilt_rad**2 * centred @ centred.T)

    def corrected(self, pose: Pose) -> Pose:
        """The best estimate of the true pose."""
        return pose.shifted(self.correction)


@kernel
def sources_of(antennas_m: Floats2, ring_m: Floats2) -> Floats:
    """(P, 2) in metres, for an (N, 2) layout and a (K, 2) ring."""
    count, each = len(antennas_m), len(ring_m)
    sources_m = np.empty((count * (1 + each), 2))
    for n, axis in np.ndindex(count, 2):
        sources_m[n, axis] = antennas_m[n, axis]
        for k in range(each):
            sources_m[count + n * each + k, axis] = antennas_m[n, axis] + ring_m[k, axis]
    return sources_m


@kernel
def with_curvature(covariance: Complexes3) -> Complexes:
    """(M, N, N) first-order errors, and their squares: exp(ε) = 1 + ε + ε²/2 + …"""
    curved = covariance.copy()
    for m, n in np.ndindex(curved.shape[:2]):
        curved[m, n, n] += 0.75 * curved[m, n, n].real ** 2
    return curved
