"""Turns what the filter has learnt into what a beam is made from."""

import math
from collections.abc import Sequence

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.surroundings import Wall
from nullwing.solver.learning.array_filter import BIAS, LOCAL, SLIP, ArrayFilter
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis, Knowledge, with_curvature, with_long_tails
from nullwing.solver.model.priors import FRESH_S, LOCAL_S, MISPLACED_SIGMAS, SURVEYED_SHARE
from nullwing.solver.model.reflections import mirrored


def knowledge_of(
    learnt: ArrayFilter,
    anchors: Floats,
    walls: Sequence[Wall],
    time_s: float,
    pose: Pose,
    jumps: Floats | None = None,
) -> Knowledge:
    """For that time and reported pose, at Bob and (A, 6) anchors. `jumps` is a `Sounding`'s."""
    ahead = learnt.copy()
    ahead.advance(time_s, jumps)
    accuracy = ahead.accuracy
    bob = ahead.tracks[0]
    correction = ahead.correction
    sites = np.concatenate([ahead.sites[:1], anchors])
    seen = ahead.channel.sight(pose, sites, correction)
    bobs_direction = seen.directions[0]
    ahead.turn(float(pose.attitude_rad[2]))
    bobs_gain = float(accuracy.least_gain(bobs_direction))
    # How far what he last heard still speaks for his surroundings, which are else as an Eve's.
    heard = math.exp(-max(time_s - bob.heard_s - FRESH_S, 0.0) / LOCAL_S)
    # His scatter comes from the map, which predicts it better than the filter's last value does.
    ahead.belief.fade((LOCAL, 0), heard, 0.0)
    scatter, unmapped = ahead.scatter_map.near(time_s, bobs_direction)

    slopes = ahead.slopes(pose, sites, 0)
    moments = (slopes @ ahead.belief.covariance) @ slopes.mT
    # From nearly below, Bob would not see an antenna creep sideways, so it may always have.
    by_creep = slopes[1:, :, ahead.belief.at[SLIP]] * accuracy.creep_m
    moments[1:] += by_creep @ by_creep.mT
    moments[1:] = with_long_tails(moments[1:])
    moments[0] += heard * ahead.dimming(bobs_direction) * bob.multipath
    moments[0] += unmapped * ahead.local_power(0, bobs_direction) / 2 * np.eye(len(bob.multipath))
    # A shift that GPS cannot account for may be Bob's own, and then the Eves do not share it.
    shift_m = math.hypot(correction[0], correction[1])
    if shift_m > MISPLACED_SIGMAS * accuracy.position_m:
        by_shift = slopes[1:, :, ahead.belief.at[BIAS]][..., :2] * shift_m / 2
        moments[1:] += by_shift @ by_shift.mT
    covariance = ahead.contrasts.conj().T @ moments @ ahead.contrasts
    if bob.outlier is not None:  # it may yet prove right
        covariance += np.outer(bob.outlier, bob.outlier.conj())

    count = covariance.shape[1]
    (images,) = mirrored(accuracy.ground, walls, pose.position_m, sites[:1, :3])
    covariance[0] += (1 - heard) * (accuracy.clutter + images) / bobs_gain * np.eye(count)
    # An Eve's surroundings are never measured, but they are taken to be no kinder than Bob's.
    visited, gains = ahead.coverage.towards(seen.directions[1:], accuracy)
    usual = ahead.usual_scatter * np.where(visited, SURVEYED_SHARE, 1)
    stray = np.maximum(usual, ahead.coverage.stray) + max(accuracy.clutter, ahead.stray(0))

    level = ahead.level or 1.0
    # A weak level may be the fault of Bob's receiver, so no Eve is taken to share it.
    levels = np.full(len(sites), accuracy.gain_margin * max(level, 1.0))
    levels[0] = heard * level + (1 - heard) * min(level, bobs_gain) / accuracy.gain_margin
    basis = Basis.ASSUMED
    if heard > 0.1:
        basis = Basis.MEASURED if visited.all() else Basis.PARTLY
    elif visited.any():
        basis = Basis.PARTLY
    return Knowledge(
        basis=basis,
        accuracy=accuracy,
        correction=correction,
        slips_m=ahead.slips_m,
        excitation=ahead.excitation,
        scatter=scatter,
        covariance=with_curvature(covariance),
        stray=np.append(0.0, stray),
        visited_gain=np.append(1.0, gains),
        gains=levels,
        walls=tuple(walls),
        bob_m=ahead.sites[0, :2] if ahead.walk else None,
    )
