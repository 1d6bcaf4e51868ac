"""The coarse search: many random designs climb together, and the worse half is dropped in turn.

The landscape has many local maxima, so the number of starts matters more than their polish.
"""

import numpy as np

from nullwing.config.fields import Floats
from nullwing.solver.limits import Limits
from nullwing.solver.objective import Batch, Objective

STARTS = 384
# Steps, step size, and the sharpness of the softened maximum over eavesdroppers, per nat.
ROUNDS = ((40, 0.05, 2.0), (50, 0.03, 5.0), (90, 0.012, 15.0))
CROWDING_PENALTY = 20.0  # nats per squared wavelength of overlap


def climb(objective: Objective, limits: Limits, eves_m: Floats, rng: np.random.Generator) -> Floats:
    """Promising designs, best first. Their antennas may still be slightly too close."""
    designs = _random_designs(objective, limits, eves_m, rng)
    for steps, step_size, sharpness in ROUNDS:
        _ascend(objective, limits, eves_m, designs, steps, step_size, sharpness)
        rates, _ = objective.rates(designs, eves_m)
        penalty, _ = crowding(objective.split(designs)[1], _spacing(objective, limits))
        scores = rates[:, 0] - rates[:, 1:].max(axis=1) - penalty
        designs = designs[np.argsort(-scores, kind="stable")[: len(designs) // 2]]
    return designs.astype(float)


def crowding(antennas: Batch, spacing: float) -> tuple[Batch, Batch]:
    """The penalty on (B, N, 2) antennas that are closer than `spacing`, and its gradient."""
    points = antennas[..., 0] + 1j * antennas[..., 1]
    apart = points[:, :, None] - points[:, None]
    gaps = np.abs(apart)
    overlap = np.maximum(spacing - gaps, 0) * (1 - np.eye(points.shape[1], dtype=gaps.dtype))
    slope = -2 * CROWDING_PENALTY * np.sum(overlap / (gaps + 1e-9) * apart, axis=2)
    penalty = CROWDING_PENALTY / 2 * np.sum(overlap**2, axis=(1, 2))
    return penalty, np.stack([slope.real, slope.imag], axis=2)


def _spacing(objective: Objective, limits: Limits) -> float:
    return limits.spacing_m / objective.channel.wavelength_m


def _random_designs(
    objective: Objective, limits: Limits, eves_m: Floats, rng: np.random.Generator
) -> Batch:
    count, area = objective.antennas, limits.area
    # Path loss favours waypoints near Bob, but the nulls may want an oblique view.
    spread_m = objective.altitude_m * rng.choice([0.15, 0.4, 1.0], (STARTS, 1))
    waypoints_m = area.nearest(
        area.nearest(objective.bob_m) + spread_m * rng.normal(size=(STARTS, 2))
    )
    antennas_m = rng.uniform(limits.low_m, limits.high_m, (STARTS, count, 2))
    noise = rng.normal(size=(STARTS, objective.streams, count, 2)) @ np.array([1, 1j])
    designs = objective.join(
        waypoints_m / objective.altitude_m, antennas_m / objective.channel.wavelength_m, noise
    )
    # Start the signal at regularised zero-forcing, with a tenth of the power in noise.
    steering = objective.steering(designs, eves_m)
    leakage = steering.conj().mT @ steering / len(eves_m) + 0.1 * np.eye(count)
    weights = objective.split(designs)[2]
    weights[:, 0] = np.linalg.solve(leakage, np.ones((STARTS, count, 1)))[..., 0]
    weights /= np.linalg.norm(weights, axis=2, keepdims=True)
    weights[:, 1:] *= 0.3
    designs = designs.astype(np.float32)
    _project(objective, limits, designs)
    return designs


def _ascend(
    objective: Objective,
    limits: Limits,
    eves_m: Floats,
    designs: Batch,
    steps: int,
    step_size: float,
    sharpness: float,
) -> None:
    """Projected Adam, in place."""
    scales = np.full(designs.shape[1], step_size, designs.dtype)
    scales[:2] *= 0.4
    scales[2 : objective.weights_start] *= 2
    scales[objective.weights_start :] /= np.sqrt(objective.antennas)
    momentum, energy = np.zeros_like(designs), np.zeros_like(designs)
    for step in range(1, steps + 1):
        rates, gradient = objective.rates(designs, eves_m)
        shares = np.exp(sharpness * (rates[:, 1:] - rates[:, 1:].max(axis=1, keepdims=True)))
        coefficients = np.ones_like(rates)
        coefficients[:, 1:] = -shares / shares.sum(axis=1, keepdims=True)
        slope = gradient(coefficients)
        _, antenna_slope, weight_slope = objective.split(slope)
        weight_slope[:, 1:] -= weight_slope[:, 1:].mean(axis=2, keepdims=True)
        if limits.spacing_m:
            antenna_slope -= crowding(objective.split(designs)[1], _spacing(objective, limits))[1]
        momentum += 0.2 * (slope - momentum)
        energy += 0.05 * (slope**2 - energy)
        fade = min(1.0, 3 * (1 - step / (steps + 1)))
        designs += fade * scales * momentum / (np.sqrt(energy / (1 - 0.95**step)) + 1e-8)
        _project(objective, limits, designs)


def _project(objective: Objective, limits: Limits, designs: Batch) -> None:
    waypoints, antennas, weights = objective.split(designs)
    altitude_m, wavelength_m = objective.altitude_m, objective.channel.wavelength_m
    waypoints[:] = limits.area.nearest(waypoints * altitude_m) / altitude_m
    antennas[:] = np.clip(antennas, limits.low_m / wavelength_m, limits.high_m / wavelength_m)
    # Noise that reaches Bob is so costly that it would swamp every other slope: keep it off him.
    weights[:, 1:] -= weights[:, 1:].mean(axis=2, keepdims=True)
    weights /= np.linalg.norm(weights, axis=(1, 2), keepdims=True)
