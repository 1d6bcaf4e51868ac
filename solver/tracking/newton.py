"""Refits the weights to fixed steering vectors, by a few Newton steps from a warm start.

Each rate is log(total/masking), and both are quadratic in the weights, so the Hessian of a softened
worst case is cheap. That matters: nulls some 35 dB deep make first-order steps useless.
"""

import math

import numpy as np

from nullwing.compiler.fast_math import power_of
from nullwing.compiler.kernels import helper, unchecked
from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.bounds.eve_bound import LEAST_UNFADED
from nullwing.solver.tracking.audience import (
    AIMED,
    EVEN,
    FADE,
    NOISE,
    SHARPNESS,
    SPILL,
    critical,
    ratios_of,
    share_of,
    softened,
    worst_and_shares,
)

# 0 is first, so that no step makes it worse. Beside a deep null, only the shortest may help.
STEP_LENGTHS = 0.0, 1.0, 0.4, 0.15, 0.04, 0.01, 0.002


@helper
def newton_step(
    steering: Complexes, hearing: Floats, leak: Complexes, weights: Complexes, even: float
) -> tuple[Complexes, float]:
    """(S, N) weights and an even noise's amplitude, with a `softened` rate at least that of those.

    Both pairs have a norm of 1. The step is |H|⁻¹·∇, where |H| is the Hessian with every eigenvalue
    made positive.
    """
    gradient, hessian = derivatives(steering, hearing, leak, weights, even)
    if not math.isfinite(hessian.sum()):
        return weights, even  # and their guarantee will be no number either
    curvatures, axes = np.linalg.eigh(hessian)
    # The magnitude turns saddles into ascent; the floor tames the free phases and scale.
    step = axes @ (gradient @ axes / (np.abs(curvatures) + 0.05))
    reach = min(1.0, 0.3 / (math.sqrt(step @ step) + 1e-12))

    (streams, count), lengths = weights.shape, len(STEP_LENGTHS)
    candidates, evens = np.empty((lengths, streams, count), np.cdouble), np.empty(lengths)
    for c in range(lengths):
        length = reach * STEP_LENGTHS[c]
        evens[c] = even + length * step[-1]
        power = evens[c] ** 2
        for i in range(weights.size):
            s, n = divmod(i, count)
            candidates[c, s, n] = weights[s, n] + length * complex(step[2 * i], step[2 * i + 1])
            power += power_of(candidates[c, s, n])
        evens[c] *= 1 / math.sqrt(power)
        for i in range(weights.size):
            candidates[c, i // count, i % count] *= 1 / math.sqrt(power)
    rates, best = softened(ratios_of(steering, hearing, leak, candidates, evens, True)), 0
    for c in range(lengths):
        best = c if rates[c] > rates[best] else best
    return candidates[best], abs(evens[best])


@helper
@unchecked
def derivatives(
    everyone: Complexes, their_hearing: Floats, leak: Complexes, weights: Complexes, even: float
) -> tuple[Floats, Floats]:
    """The gradient and Hessian of `softened`, by (S, N) weights' (re, im), and then by `even`.

    Each rate is ln T − ln K, for the total T and masking K, which are quadratic forms Q = wᴴ·A·w.
    So ∇ln Q = 2·A·w/Q, and ∇²ln Q = 2·A/Q − ∇ln Q·∇ln Qᵀ. The soft maximum weighs Eve m by her
    share pₘ ∝ exp(β·rₘ), and adds −β times the covariance of the Eves' gradients under p.

    So the Hessian has a term factor·vector·vectorᵀ for each receiver's ∇ln T, ∇ln K and their
    difference, and for the Eves' mean gradient. The A's sum to a block for each stream.
    """
    (streams, count), size = weights.shape, 2 * weights.size + 1
    assert everyone.shape[1] == count and leak.shape == (count, count)
    # Points far below the worst have no say in the soft maximum.
    evens = np.full(1, even)
    ratios = ratios_of(everyone, their_hearing, leak, weights[None], evens, True)[0]
    steering, hearing = critical(everyone, their_hearing, ratios, 8 / SHARPNESS)
    ratios = ratios_of(steering, hearing, leak, weights[None], evens, True)[0]
    worst, shares = worst_and_shares(ratios)
    mean = 3 * len(steering)
    vectors, factors = np.zeros((mean + 1, size)), np.full(mean + 1, float(SHARPNESS))
    gradient, form = np.zeros(size), np.empty((2, count, count), np.cdouble)
    blocks, by_even = np.zeros((2, count, count), np.cdouble), 0.0  # the signal's, and any noise's
    for m in range(len(steering)):
        _forms(steering[m], hearing[m], leak, m == 0, weights, form)
        row, noise = 3 * m, hearing[m, NOISE]
        # Rows of A·w, for the total and then for the masking.
        vectors[row, -1] = vectors[row + 1, -1] = (noise + hearing[m, EVEN]) * even
        total = vectors[row, -1] * even
        for i in range(weights.size):
            s, n = divmod(i, count)
            in_total = noise * weights[s, n]
            for k in range(count):
                in_total += form[min(s, 1), n, k] * weights[s, k]
            in_masking = in_total if s else noise * weights[s, n]
            total += (weights[s, n].conjugate() * in_total).real
            vectors[row, 2 * i], vectors[row, 2 * i + 1] = in_total.real, in_total.imag
            vectors[row + 1, 2 * i], vectors[row + 1, 2 * i + 1] = in_masking.real, in_masking.imag
        masking = total / ratios[m]
        sign = -share_of(ratios[m], worst) / shares if m else 1.0
        factors[row], factors[row + 1] = -sign, sign
        factors[row + 2] = SHARPNESS * sign if m else 0.0
        for k in range(size):
            vectors[row, k] *= 2 / total
            vectors[row + 1, k] *= 2 / masking
            vectors[row + 2, k] = vectors[row, k] - vectors[row + 1, k]
            gradient[k] += sign * vectors[row + 2, k]
            vectors[mean, k] += sign * vectors[row + 2, k] if m else 0.0
        of_both = 2 * sign * (1 / total - 1 / masking)
        by_even += of_both * (noise + hearing[m, EVEN])
        for n, k in np.ndindex(count, count):
            own = of_both * noise * (n == k)
            blocks[0, n, k] += own + 2 * sign / total * form[0, n, k]
            blocks[1, n, k] += own + of_both * form[1, n, k]
    scaled = np.empty_like(vectors)
    for row, k in np.ndindex(vectors.shape):
        scaled[row, k] = factors[row] * vectors[row, k]
    hessian = scaled.T @ vectors
    hessian[-1, -1] += by_even
    for s, n, k in np.ndindex(streams, count, count):
        entry, i, j = blocks[min(s, 1), n, k], 2 * (s * count + n), 2 * (s * count + k)
        hessian[i, j] += entry.real
        hessian[i + 1, j + 1] += entry.real
        hessian[i + 1, j] += entry.imag
        hessian[i, j + 1] -= entry.imag
    return gradient, hessian


@helper
def _forms(
    steering: Complexes,
    hearing: Floats,
    leak: Complexes,
    is_bob: bool,
    weights: Complexes,
    form: Complexes,
) -> None:
    """Fills in one receiver's A, without her own noise: for the signal, and for an aimed stream."""
    arriving = sent = 0.0
    for s in range(1, len(weights)):
        field = 0j
        for n in range(len(steering)):
            field += steering[n] * weights[s, n]
            sent += power_of(weights[s, n])
        arriving += power_of(field)
    faded = hearing[FADE] * sent > (1 - LEAST_UNFADED) * arriving
    for n, k in np.ndindex(leak.shape):
        gain = steering[n].conjugate() * steering[k]
        unfaded = LEAST_UNFADED * gain if faded else gain - hearing[FADE] * (n == k)
        form[0, n, k] = gain + hearing[SPILL] * (n == k)
        form[1, n, k] = hearing[AIMED] * (unfaded + leak[n, k] * is_bob)
