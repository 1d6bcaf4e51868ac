"""The most SINR that an Eve can have, when part of her field is Gaussian and unknown.

Her signal is |m + e|², and her masking is Σₖ|mₖ + eₖ|² plus her own noise. The errors may spend Λ
nats of improbability between them. Tilting the masking's distribution by s shrinks each stream by
tₖ = 1/(1 + s·σₖ²), which leaves y(s) = Σ(tₖ·σₖ² + tₖ²·|mₖ|²) + noise, and costs
I(s) = Σ(tₖ − 1 − ln tₖ + (1 − tₖ)²·|mₖ|²/σₖ²). The rest raises the signal, so the bound is

    max over s of (|m| + σ·√(Λ − I(s)))² / y(s).

With m = 0 the chance of passing it is just exp(−Λ). If nothing at all is known, and k equal streams
mask her, that is (1 + x)⁻ᵏ for an SINR of k·x times the ratio of the powers sent.
"""

import math

import numpy as np

from nullwing.compiler.kernels import helper, unchecked
from nullwing.config.arrays import Floats

HALVINGS, WIDEST_TILT = 13, 1e6


@helper
@unchecked
def _tilted(tilt: float, known_w: float, variances_w: Floats) -> tuple[float, float]:
    """y(s) without her own noise, and I(s). The first stream has all of the known masking."""
    shrunk = 1 / (1 + tilt * variances_w[0])
    masking_w = known_w * shrunk**2
    cost, product = masking_w * tilt**2 * variances_w[0], 1.0
    for variance_w in variances_w:
        shrunk = 1 / (1 + tilt * variance_w)
        masking_w += shrunk * variance_w
        cost += shrunk - 1
        product *= shrunk
    return masking_w, cost - np.log(product)


@helper
def highest_sinr(
    signal: float,
    signal_variance_w: float,
    masking_w: float,
    variances_w: Floats,
    noise_w: float,
    surprisal: float,
    enough: float,
) -> float:
    """From the known amplitude in √W and the known masking, with their errors' variances.

    It bisects for s, and each round gives a valid bound. It stops at one that is low `enough`.
    """
    deviation = math.sqrt(signal_variance_w)
    low = surprisal / (masking_w + variances_w.sum() + noise_w)
    high = low * WIDEST_TILT
    most = signal + deviation * math.sqrt(surprisal)
    least_w = _tilted(high, masking_w, variances_w)[0] + noise_w
    for _ in range(HALVINGS):
        if most**2 <= enough * least_w:
            break
        tilt = math.sqrt(low * high)
        left_w, cost = _tilted(tilt, masking_w, variances_w)
        reach = math.sqrt(np.maximum(surprisal - cost, 0.0))
        amplitude = signal + deviation * reach
        if deviation * tilt * (left_w + noise_w) < reach * amplitude:  # the ratio is still rising
            low, most = tilt, amplitude
        else:
            high, least_w = tilt, left_w + noise_w
    return float(most**2 / least_w)


# ---- Near enough the same in closed form, for the searches. No guarantee rests on these. ----

LEAST_UNFADED = 0.05  # of the aimed noise that arrives, however large the errors are


@helper
def fading(variance: float, surprisal: float) -> float:
    """What errors of that variance take from an aimed stream's gain, at the bound."""
    return (surprisal - 1.5) * variance


@helper
def even_masking(
    gain: float, variance: float, stray: float, streams: int, surprisal: float
) -> float:
    """What is left, at the bound, of the gain with which so many even streams arrive.

    The errors have that `variance` in all, of which the `stray` part masks her as well.
    """
    unfaded = gain * gain * streams / (gain * streams + surprisal * variance + 1e-30)
    return unfaded + stray * diversity(streams, surprisal)


@helper
def diversity(streams: int, surprisal: float) -> float:
    """Λ/(k·x), where (1 + x)⁻ᵏ = exp(−Λ): the share that is left of k streams that only stray."""
    return surprisal / (streams * math.expm1(surprisal / streams))
