"""Refits the weights to fixed steering vectors, by a few Newton steps from a warm start.

Each rate is log(total/masking), and both are quadratic in the weights, so the Hessian of a softened
worst case is cheap. That matters: nulls some 35 dB deep make first-order steps useless.
"""

import math

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.fast_math import power_of
from nullwing.config.kernels import helper, unchecked
from nullwing.solver.tracking.audience import (
    SHARPNESS,
    critical,
    ratios_of,
    share_of,
    softened,
    worst_and_shares,
)

# 0 is first, so that no step makes it worse. Beside a deep null, only the shortest may help.
STEP_LENGTHS = 0.0, 1.0, 0.4, 0.15, 0.04, 0.01, 0.002


@helper
def newton_step(steering: Complexes, hearing: Floats, weights: Complexes) -> Complexes:
    """(S, N) weights of norm 1 whose `softened` rate is at least that of `weights`, of norm 1 too.

    The step is |H|⁻¹·∇, where |H| is the Hessian with every eigenvalue made positive.
    """
    gradient, hessian = derivatives(steering, hearing, weights)
    if not math.isfinite(hessian.sum()):
        return weights  # and their guarantee will be no number either
    curvatures, axes = np.linalg.eigh(hessian)
    return _best_along(steering, hearing, weights, gradient, curvatures, axes)


@helper
def _heard(hearing: tuple[float, ...], m: int, stream: int) -> tuple[float, float, float, float]:
    """What counts in receiver m's total, and then in its masking, as in `ratios_of`: of that
    stream's power as it arrives, and of its power as it is sent."""
    noise, scatter = hearing[0], hearing[1] if (stream > 0) == (m == 0) else 0.0
    if stream:
        return hearing[2], noise + scatter, hearing[2], noise + scatter
    return 1.0, noise + scatter, 0.0, noise


@helper
@unchecked
def derivatives(
    everyone: Complexes, their_hearing: Floats, weights: Complexes
) -> tuple[Floats, Floats]:
    """The (2SN,) gradient and (2SN, 2SN) Hessian of `softened`, by (S, N) weights' (re, im).

    Each rate is ln T − ln K, for the total T and masking K, which are quadratic forms Q = wᴴ·A·w.
    So ∇ln Q = 2·A·w/Q, and ∇²ln Q = 2·A/Q − ∇ln Q·∇ln Qᵀ. The soft maximum weighs Eve m by her
    share pₘ ∝ exp(β·rₘ), and adds −β times the covariance of the Eves' gradients under p.

    The Hessian is thus a sum of factor·vector·vectorᵀ. Each receiver gives ∇ln T, ∇ln K, their
    difference and, for each stream, the gradients of its field's real and imaginary parts. Then
    come the Eves' mean gradient, and the diagonal.
    """
    assert everyone.shape[1] == weights.shape[1]
    # Points far below the worst have no say in the soft maximum.
    ratios = ratios_of(everyone, their_hearing, weights[None], True)[0]
    steering, hearing = critical(everyone, their_hearing, ratios, 8 / SHARPNESS)
    ratios = ratios_of(steering, hearing, weights[None], True)[0]
    (streams, count), size = weights.shape, 2 * weights.size
    each = 3 + 2 * streams
    mean = each * len(steering)
    vectors, factors = np.zeros((mean + 1 + size, size)), np.zeros(mean + 1 + size)
    gradient, fields = np.zeros(size), np.empty(streams, np.cdouble)
    worst, shares = worst_and_shares(ratios)
    for m in range(len(steering)):
        sign = -share_of(ratios[m], worst) / shares if m else 1.0
        total, row, own = 0.0, each * m, (hearing[m, 0], hearing[m, 1], hearing[m, 2])
        for s in range(streams):
            in_total, load, _, _ = _heard(own, m, s)
            fields[s] = 0
            for n in range(count):
                fields[s] += steering[m, n] * weights[s, n]
                total += load * power_of(weights[s, n])
            total += in_total * power_of(fields[s])
        masking = total / ratios[m]
        factors[row], factors[row + 1] = -sign, sign
        factors[row + 2] = SHARPNESS * sign if m else 0.0
        for s in range(streams):
            in_total, total_load, in_masking, masking_load = _heard(own, m, s)
            real = row + 3 + 2 * s
            factors[real] = factors[real + 1] = 2 * sign * (in_total / total - in_masking / masking)
            for n in range(count):
                back = steering[m, n].conjugate()
                by_total = (in_total * fields[s] * back + total_load * weights[s, n]) * (2 / total)
                by_masking = in_masking * fields[s] * back + masking_load * weights[s, n]
                by_masking *= 2 / masking
                i = 2 * (s * count + n)
                vectors[row, i], vectors[row, i + 1] = by_total.real, by_total.imag
                vectors[row + 1, i], vectors[row + 1, i + 1] = by_masking.real, by_masking.imag
                vectors[real, i], vectors[real, i + 1] = back.real, back.imag
                vectors[real + 1, i], vectors[real + 1, i + 1] = -back.imag, back.real
                for k in range(i, i + 2):
                    vectors[row + 2, k] = vectors[row, k] - vectors[row + 1, k]
                    gradient[k] += sign * vectors[row + 2, k]
                    vectors[mean, k] += sign * vectors[row + 2, k] if m else 0.0
                    factors[mean + 1 + k] += (
                        2 * sign * (total_load / total - masking_load / masking)
                    )
    factors[mean] = SHARPNESS
    for k in range(size):
        vectors[mean + 1 + k, k] = 1
    scaled = np.empty_like(vectors)
    for row in range(len(vectors)):
        for k in range(size):
            scaled[row, k] = factors[row] * vectors[row, k]
    return gradient, scaled.T @ vectors


@helper
def _best_along(
    steering: Complexes,
    hearing: Floats,
    weights: Complexes,
    gradient: Floats,
    curvatures: Floats,
    axes: Floats,
) -> Complexes:
    """The best of the weights at each of the `STEP_LENGTHS`, with a norm of 1."""
    (streams, count), size = weights.shape, len(gradient)
    step, squared = np.zeros(size), 0.0
    for axis in range(size):
        along = 0.0
        for k in range(size):
            along += gradient[k] * axes[k, axis]
        # The magnitude turns saddles into ascent; the floor tames the free phases and scale.
        along /= abs(curvatures[axis]) + 0.05
        squared += along**2
        for k in range(size):
            step[k] += along * axes[k, axis]
    reach = min(1.0, 0.3 / (math.sqrt(squared) + 1e-12))
    candidates = np.empty((len(STEP_LENGTHS), streams, count), np.cdouble)
    for c in range(len(STEP_LENGTHS)):
        power = 0.0
        for i in range(weights.size):
            s, n = divmod(i, count)
            moved = weights[s, n] + reach * STEP_LENGTHS[c] * complex(step[2 * i], step[2 * i + 1])
            candidates[c, s, n], power = moved, power + power_of(moved)
        for i in range(weights.size):
            candidates[c, i // count, i % count] *= 1 / math.sqrt(power)
    rates, best = softened(ratios_of(steering, hearing, candidates, True)), 0
    for c in range(len(rates)):
        best = c if rates[c] > rates[best] else best
    return candidates[best]  # type: ignore[no-any-return]
