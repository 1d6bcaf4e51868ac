"""A lower bound on the secrecy rate at one pose, allowing for what the controller cannot see."""

from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.envelope import Envelope, envelope, highest_rates, lowest_rates
from nullwing.solver.model.channel import LineOfSight, bob_site, eve_sites, with_bob_at
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge, sources_of
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_cells

# By how many deviations amplitudes are moved the wrong way. Bob's errors and an Eve's are seldom at
# their worst together, so it is the middle one for both, or the most for one and the least for the
# other, whichever costs more.
SIGMAS = np.array([1.0, 2.0, 2.6])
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

    def __init__(self, scenario: Scenario, channel: LineOfSight) -> None:
        self._channel = channel
        covers = eve_cells(scenario, scenario.lobe_width_m / 30, MAX_CELLS)
        eves = np.vstack(eve_sites(scenario, [c[:, :2] for c in covers]))
        self._sites = np.vstack([bob_site(scenario), eves])
        self._radii_m = np.append(0.0, np.linalg.norm(np.vstack(covers)[:, 2:], axis=1))
        self._rows = anchor_of(scenario, anchor_sites(scenario), eves)

    def rates(
        self, pose: Pose, antennas_m: Floats, candidates: Complexes, known: Knowledge
    ) -> list[RateBounds]:
        """The bounds for each of (C, S, N) sets of weights in √W, on an (N, 2) layout in metres.

        In each cell, a stream's amplitude |f| is moved the wrong way by as much as it can change
        there, and by `SIGMAS` times the rms of its error δf = Σₙ aₙ·wₙ·εₙ. Only the half of
        δf's power that is in phase with f can lower it.
        """
        count, streams, antennas = candidates.shape
        array, weights = self._channel.array, candidates.reshape(-1, antennas)
        seen = self._channel.sight(known.corrected(pose), with_bob_at(self._sites, known.bob_m))
        sources_m = sources_of(antennas_m, known.ring_m)
        cells = envelope(array, seen, self._radii_m, sources_m, weights @ known.excitation.T)
        fields = known.fields(array, seen.directions, antennas_m)
        fields[0] *= known.bob.factors
        terms = fields[:, None] * weights
        variance = np.einsum("mwn,mwn->mw", terms @ known.covariance[self._rows], terms.conj()).real
        unaligned_w = np.sum(np.abs(terms[0]) ** 2, axis=1)
        variance[0] += known.bob.forgotten(seen.directions[0]) * unaligned_w
        amplitude, scale = cells.field.amplitude, known.noise_scale[self._rows]
        amplitude[0] = np.abs(terms[0].sum(axis=1))
        lowered = (np.arange(len(weights)) % streams > 0) == (self._rows > 0)[:, None]
        errors = np.sqrt(np.maximum(variance, 0) / (1 + lowered))
        # Distortion masks the Eves too, but no proof leans on that.
        distortion_w = known.distortion * unaligned_w.reshape(count, streams).sum(axis=1).max()
        widened = replace(
            cells.field,
            amplitude=np.tile(amplitude, len(SIGMAS)),
            change=np.hstack([cells.field.change + sigmas * errors for sigmas in SIGMAS]),
        )
        cells = Envelope(
            widened,
            scale * cells.least_noise_w,
            scale * cells.most_noise_w + distortion_w,
            cells.masked,
        )
        bobs = lowest_rates(cells.rows(slice(1)), streams).reshape(-1, count)
        eves = highest_rates(cells, streams)[1:].max(axis=0).reshape(-1, count)
        return [
            _together(bob.tolist(), eve.tolist()) for bob, eve in zip(bobs.T, eves.T, strict=True)
        ]


def _together(bob: list[float], eve: list[float]) -> RateBounds:
    """From each side's bounds at the three `SIGMAS`. Neither is given above its middle one."""
    for_bob = RateBounds(min(bob[1], bob[2] + eve[1] - eve[0]), eve[1])
    for_eve = RateBounds(bob[1], max(eve[1], eve[2] + bob[1] - bob[0]))
    return min(for_bob, for_eve, key=lambda rates: rates.bob - rates.eve)
