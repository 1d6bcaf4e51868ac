"""Turns what the filter has learnt into what a beam is made from."""

import math

import numpy as np

from nullwing.config.arrays import Complexes, Complexes3, Floats, Floats3
from nullwing.config.kernels import kernel, unchecked
from nullwing.solver.learning.array_state import FAST_REACH, WANDER, ArrayState
from nullwing.solver.learning.soundings import VISITED
from nullwing.solver.model.accuracy import scatter_shape
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis, BobsScatter, Knowledge, with_curvature

FRESH_S = 5.0  # for so long after Bob's last reading, his side still counts as measured
MISPLACED_SIGMAS = 3.0
_TILT = np.array([0, 0, 0, 1.0, 1.0, 0])
LEVEL_MARGIN = 1.12  # half a dB, on a level that a survey has measured


def knowledge_of(
    learnt: ArrayState, anchors: Floats, time_s: float, pose: Pose, doubting: bool = False
) -> Knowledge:
    """For that time and reported pose, at Bob and (A, 6) anchors.

    When `doubting`, a reading that was left out as wild may yet be right, and counts as an error.
    """
    ahead, count = learnt.copy(), learnt.antennas
    ahead.advance(time_s)
    belief, accuracy, bob = ahead.belief, ahead.accuracy, ahead.tracks[0]
    sites, correction = np.concatenate([ahead.sites[:1], anchors]), ahead.correction
    seen, slopes = ahead.channel.sight(pose, sites, correction), ahead.slopes(pose, sites)
    factors = ahead.scatter_at(0, slopes[0])
    belief.widen(WANDER, ahead.jitter * _TILT)
    parts = _centred_parts(slopes)
    spread = (parts.reshape(-1, len(belief.mean)) @ belief.covariance).reshape(parts.shape)
    covariance = _joined(spread @ parts.mT)
    for track in ahead.tracks:
        if doubting and track.wild is not None and (track is bob or track.heard_s > -math.inf):
            covariance += np.outer(track.wild, track.wild.conj())
    # A shift that GPS cannot account for may be Bob's own, and then the Eves do not share it.
    shift_m = math.hypot(correction[0], correction[1])
    if shift_m > MISPLACED_SIGMAS * accuracy.position_m:
        by_shift = slopes[1:, :, belief.at[WANDER]][..., :2] * shift_m / 2
        by_shift -= by_shift.mean(axis=1, keepdims=True)
        covariance[1:] += by_shift @ by_shift.conj().mT
    covariance = with_curvature(covariance)

    eves, basis = seen.directions[1:], Basis.ASSUMED
    scatter = ahead.scatter * max(1.0, ahead.churn / 2)
    level = accuracy.gain_margin * max(ahead.level, 1.0)
    errors, levels = scatter * scatter_shape(eves), np.full(len(eves), level)
    fresh = time_s - bob.heard_s < FRESH_S
    if fresh or ahead.coverage is not None:
        basis = Basis.PARTLY
    if ahead.coverage is not None:
        scatter = max(scatter, accuracy.scatter)
        errors, levels, readings = ahead.coverage.towards(eves, scatter, level)
        # A weak level may be the fault of Bob's receiver, so no Eve is taken to share it.
        levels = LEVEL_MARGIN * np.maximum(levels / min(ahead.level, 1.0), 1.0)
        if fresh and readings.min() >= VISITED and not ahead.spoilt:
            basis = Basis.MEASURED
    covariance.reshape(-1, count**2)[1:, :: count + 1] += errors[:, None]

    direction = seen.directions[0] if bob.direction is None else bob.direction
    variance = ahead.scatter * float(scatter_shape(direction)) * ahead.churn / 2
    return Knowledge(
        basis=basis,
        correction=correction,
        ring_m=ahead.sources.ring_m,
        excitation=ahead.excitation,
        bob=BobsScatter(factors, direction, variance, FAST_REACH),
        covariance=covariance,
        noise_scale=np.concatenate([[accuracy.gain_margin], 1 / levels]),
        distortion=accuracy.distortion,
        bob_m=ahead.sites[0, :2] if ahead.walk else None,
    )


@kernel
@unchecked
def _centred_parts(slopes: Complexes3) -> Floats:
    """(M, 2N, D): real and then imaginary parts, less what all antennas share and moves no null."""
    sites, count, size = slopes.shape
    parts = np.empty((sites, 2 * count, size))
    for m in range(sites):
        for d in range(size):
            mean = 0j
            for n in range(count):
                mean += slopes[m, n, d] * (1 / count)
            for n in range(count):
                own = slopes[m, n, d] - mean
                parts[m, n, d], parts[m, count + n, d] = own.real, own.imag
    return parts


@kernel
def _joined(moments: Floats3) -> Complexes:
    """E[εₙ·conj(εₖ)], (M, N, N), from the (M, 2N, 2N) covariances of those parts."""
    count = moments.shape[1] // 2
    joined = np.empty((len(moments), count, count), np.cdouble)
    for m, n, k in np.ndindex(joined.shape):
        real = moments[m, n, k] + moments[m, count + n, count + k]
        joined[m, n, k] = complex(real, moments[m, count + n, k] - moments[m, n, count + k])
    return joined
