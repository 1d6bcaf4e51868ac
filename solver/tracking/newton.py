"""Refits the weights to fixed steering vectors, by a few Newton steps from a warm start.

Each rate is log(total/masking), and both are quadratic in the weights, so the Hessian of a softened
worst case is cheap. That matters: nulls some 35 dB deep make first-order steps useless.
"""

from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Complexes, Floats

SHARPNESS = 60.0  # of the softened maximum over eavesdroppers, per nat
FEW = 64  # receivers, among which choosing costs more than it saves
# 0 is first, so that no step makes it worse. Beside a deep null, only the shortest may help.
STEP_LENGTHS = np.array([0.0, 1.0, 0.4, 0.15, 0.04, 0.01, 0.002])


@dataclass(frozen=True)
class Audience:
    """Bob, then M eavesdropper positions."""

    steering: Complexes  # (1 + M, N): the field that a unit weight on each antenna gives each
    noise: Floats  # (1 + M,), as a share of the transmit power
    scatter: Floats  # (1 + M,): the share of a stream's power that errors spread to each
    masked: Floats  # (1 + M,): 0 for one who can cancel the artificial noise, and 1 for the rest

    def loads(self, streams: int) -> tuple[Floats, Floats]:
        """What each stream's power adds to a receiver's total and to its masking, (1 + M, S) each.

        Scatter counts only where it hurts: as noise at Bob, and as signal at an eavesdropper.
        """
        masking = np.repeat(self.noise[:, None], streams, axis=1)
        masking[0, 1:] += self.scatter[0]
        total = masking.copy()
        total[1:, 0] += self.scatter[1:]
        return total, masking

    def critical(self, weights: Complexes, within: float) -> "Audience":
        """Bob, and those whose rate under (S, N) weights is `within` some nats of the worst."""
        if len(self.noise) <= FEW:
            return self
        rates = expected_rates(self, weights[None])[0]
        rows = rates > rates[1:].max() - within
        rows[0] = True
        return Audience(
            self.steering[rows], self.noise[rows], self.scatter[rows], self.masked[rows]
        )


def expected_rates(audience: Audience, candidates: Complexes, rescale: bool = True) -> Floats:
    """ln(1 + |a·w|² / (Σ|a·v|² + noise)), with scatter, in nats: (C, 1 + M) for (C, S, N) weights.

    With `rescale` each candidate is taken at full power; without, a norm of 1 is full power.
    """
    count, streams, antennas = candidates.shape
    by_stream = candidates.swapaxes(0, 1).reshape(-1, antennas)  # one product is quicker than C
    received = (np.abs(by_stream @ audience.steering.T) ** 2).reshape(streams, count, -1)
    powers = (np.abs(by_stream) ** 2).sum(axis=1).reshape(streams, count, 1)
    noise_power = powers[1:].sum(axis=0)
    masking = audience.masked * received[1:].sum(axis=0) + audience.noise * (
        powers[0] + noise_power if rescale else 1
    )
    masking[:, :1] += audience.scatter[0] * noise_power
    received[0, :, 1:] += audience.scatter[1:] * powers[0]
    return np.asarray(np.log1p(received[0] / masking))


def softened(rates: Floats) -> Floats:
    """r₀ − ln(Σₘ exp(β·rₘ))/β, with β = `SHARPNESS`: (C,) in nats, of (C, 1 + M) rates."""
    worst = rates[:, 1:].max(axis=1)
    spread = np.exp(np.maximum(SHARPNESS * (rates[:, 1:] - worst[:, None]), -40)).sum(axis=1)
    return np.asarray(rates[:, 0] - worst - np.log(spread) / SHARPNESS)


def derivatives(audience: Audience, weights: Complexes) -> tuple[Floats, Floats]:
    """The (2SN,) gradient and (2SN, 2SN) Hessian of `softened`, by (S, N) weights' (re, im).

    Each rate is ln T − ln K, for the total T and masking K, which are quadratic forms Q = wᴴ·A·w.
    So ∇ln Q = 2·A·w/Q, and ∇²ln Q = 2·A/Q − ∇ln Q·∇ln Qᵀ. The soft maximum weighs Eve m by her
    share pₘ ∝ exp(β·rₘ), and adds −β times the covariance of the Eves' gradients under p.
    """
    steering, (streams, count) = audience.steering, weights.shape
    fields, masked = steering @ weights.T, audience.masked
    powers = np.sum(np.abs(weights) ** 2, axis=1)
    noises = np.outer(masked, np.arange(streams) > 0)
    heard = noises + (np.arange(streams) == 0), noises
    loads = audience.loads(streams)
    values = [
        np.sum(np.abs(fields) ** 2 * h, axis=1) + load @ powers
        for h, load in zip(heard, loads, strict=True)
    ]
    rates = np.log(values[0] / values[1])
    shares = np.exp(SHARPNESS * (rates[1:] - rates[1:].max()))
    shares /= shares.sum()
    signs = np.append(1.0, -shares)

    size = 2 * weights.size
    slopes, hessian = np.zeros((len(steering), size)), np.zeros((size, size))
    blocks = np.zeros((streams, count, count), complex)
    for sign, mask, load, value in zip((1, -1), heard, loads, values, strict=True):
        half = (fields * mask)[:, :, None] * steering.conj()[:, None] + load[:, :, None] * weights
        slope = (2 * half / value[:, None, None]).reshape(len(steering), -1).view(float)
        slopes += sign * slope
        hessian -= sign * (slope.T * signs) @ slope
        scale = 2 * sign * signs / value
        blocks += (steering.conj().T * (mask.T * scale)[:, None]) @ steering
        blocks += (scale @ load)[:, None, None] * np.eye(count)
    for stream, block in enumerate(blocks):
        part = hessian[2 * count * stream :, 2 * count * stream :][: 2 * count, : 2 * count]
        part[::2, ::2] += block.real
        part[1::2, 1::2] += block.real
        part[::2, 1::2] -= block.imag
        part[1::2, ::2] += block.imag
    spread = slopes[1:] - shares @ slopes[1:]
    return signs @ slopes, hessian - SHARPNESS * (spread.T * shares) @ spread


def newton_step(audience: Audience, weights: Complexes) -> Complexes:
    """(S, N) weights of norm 1 whose `softened` rate is at least that of `weights`, of norm 1 too.

    The step is |H|⁻¹·∇, where |H| is the Hessian with every eigenvalue made positive.
    """
    # Points far below the worst have no say in the soft maximum.
    gradient, hessian = derivatives(audience.critical(weights, 8 / SHARPNESS), weights)
    curvatures, axes = np.linalg.eigh(hessian)
    # The magnitude turns saddles into ascent; the floor tames the free phases and scale.
    step = axes @ (gradient @ axes / (np.abs(curvatures) + 0.05))
    step *= min(1.0, 0.3 / (float(np.linalg.norm(step)) + 1e-12))
    candidates = weights + STEP_LENGTHS[:, None, None] * step.view(complex).reshape(weights.shape)
    best = candidates[softened(expected_rates(audience, candidates)).argmax()]
    return np.asarray(best / np.linalg.norm(best))
