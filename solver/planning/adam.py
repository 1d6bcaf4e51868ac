"""One step of the climb, for a batch of designs in single precision."""

import math

import numpy as np

from nullwing.compiler.fast_math import power_of
from nullwing.compiler.kernels import kernel, unchecked
from nullwing.config.arrays import SingleComplexes3, Singles1, Singles2, Singles3
from nullwing.solver.model.array import Batch

CROWDING_PENALTY = 20.0  # nats per squared wavelength of overlap


@kernel
def crowding(antennas: Singles3, spacing: float, slopes: Singles3) -> Batch:
    """P·Σ max(0, spacing − gap)² over pairs, (B,) in nats. Its gradient is taken off `slopes`.

    P is `CROWDING_PENALTY`. The (B, N, 2) antennas and `spacing` are in wavelengths.
    """
    penalties = np.zeros(len(antennas), np.float32)
    for b in range(len(antennas)):
        for n in range(antennas.shape[1]):
            for k in range(n):
                x, y = antennas[b, n, 0] - antennas[b, k, 0], antennas[b, n, 1] - antennas[b, k, 1]
                if x * x + y * y < spacing**2:
                    gap = math.sqrt(x * x + y * y)
                    penalties[b] += CROWDING_PENALTY * (spacing - gap) ** 2
                    push = 2 * CROWDING_PENALTY * (spacing - gap) / (gap + 1e-9)
                    for antenna, sign in ((n, 1), (k, -1)):
                        slopes[b, antenna, 0] += sign * push * x
                        slopes[b, antenna, 1] += sign * push * y
    return penalties


@kernel
def keep_noise_off(weights: SingleComplexes3, rescale: bool) -> None:
    """Takes out of (B, S, N) weights the part of each noise stream that Bob would hear.

    That is its mean, since phases count from his. With `rescale`,
    each design's weights then get a norm of 1.
    """
    _, streams, count = weights.shape
    for b in range(len(weights)):
        power = 0.0
        for s in range(streams):
            heard = 0j
            for n in range(count if s else 0):
                heard += weights[b, s, n] * (1 / count)
            for n in range(count):
                weights[b, s, n] -= heard
                power += power_of(weights[b, s, n])
        scale = 1 / math.sqrt(power) if rescale else 1.0
        for s in range(streams):
            for n in range(count):
                weights[b, s, n] *= scale


@kernel
@unchecked
def adam_step(
    designs: Singles2, slopes: Singles2, memory: Singles3, sizes: Singles1, step: int
) -> None:
    """Uphill, in place. The (2, B, D) `memory` is of the slopes and their squares, from step 1."""
    assert designs.shape == slopes.shape == memory.shape[1:] and len(memory) == 2
    assert len(sizes) == designs.shape[1]
    unbiased, tiny = np.float32(1 / (1 - 0.95**step)), np.float32(1e-8)
    for b in range(len(designs)):
        for d in range(len(sizes)):
            momentum = memory[0, b, d] + np.float32(0.2) * (slopes[b, d] - memory[0, b, d])
            energy = memory[1, b, d] + np.float32(0.05) * (
                slopes[b, d] * slopes[b, d] - memory[1, b, d]
            )
            designs[b, d] += sizes[d] * momentum / (np.sqrt(energy * unbiased) + tiny)
            memory[0, b, d], memory[1, b, d] = momentum, energy
