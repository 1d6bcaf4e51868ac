"""The coarse search: a population of designs climbs together, and its best breed the next.

The landscape has many local maxima, so the number of starts matters more than their polish. A good
design with one antenna moved elsewhere is a far better start than a random one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Floats
from nullwing.solver.model.array import Batch
from nullwing.solver.planning.limits import Limits
from nullwing.solver.planning.objective import Objective

CROWDING_PENALTY = 20.0  # nats per squared wavelength of overlap


@dataclass(frozen=True)
class Ascent:
    steps: int
    step_size: float
    sharpness: float  # of the softened maximum over eavesdroppers, per nat


EXPLORE, REFINE = Ascent(36, 0.05, 3.0), Ascent(70, 0.012, 15.0)
POPULATION, ELITE = 192, 32
BREEDING_SHARE, CLIMBING_SHARE = 0.45, 0.55  # of a time budget


def crowding(antennas: Batch, spacing: float) -> tuple[Batch, Batch]:
    """P·Σ max(0, spacing − gap)² over pairs, (B,) in nats, and its (B, N, 2) gradient.

    P is `CROWDING_PENALTY`. The (B, N, 2) antennas and `spacing` are in wavelengths.
    """
    points = antennas[..., 0] + 1j * antennas[..., 1]
    apart = points[:, :, None] - points[:, None]
    gaps = np.abs(apart)
    overlap = np.maximum(spacing - gaps, 0) * (1 - np.eye(points.shape[1], dtype=gaps.dtype))
    slope = -2 * CROWDING_PENALTY * np.sum(overlap / (gaps + 1e-9) * apart, axis=2)
    penalty = CROWDING_PENALTY / 2 * np.sum(overlap**2, axis=(1, 2))
    return penalty, np.stack([slope.real, slope.imag], axis=2)


class _TowardsBob:
    """The field that each of a design's weights gives Bob."""

    def __init__(self, steering: Batch) -> None:
        self.steering = steering  # (B, 1, N)
        parts = steering.view(steering.real.dtype)
        self.mean_square = np.einsum("bmn,bmn->bm", parts, parts)[..., None] / steering.shape[2]
        # In a null of the antennas' pattern no weights are better for him, so any will do.
        in_null = self.mean_square[:, 0, 0] < 1e-12
        self.steering[in_null], self.mean_square[in_null] = 1, 1
        self._matched = steering.conj() * (1 / self.mean_square)

    def keep_off(self, streams: Batch) -> None:
        """Take out of (B, S, N) streams, in place, the part that he would hear."""
        streams -= self._matched * np.mean(self.steering * streams, axis=2, keepdims=True)


class Climb:
    def __init__(
        self,
        objective: Objective,
        limits: Limits,
        eves: Floats,
        rng: np.random.Generator,
        spent: Callable[[], float],
    ) -> None:
        self._objective, self._limits, self._eves = objective, limits, eves
        self._rng, self._spent = rng, spent
        self._wavelength_m = objective.wavelength_m
        self._spacing = limits.spacing_m / self._wavelength_m

    def search(self, generations: int, count: int) -> Floats:
        """(`count`, D) promising designs, best first. Antennas may be slightly too close."""
        elite = self._fittest(self._ascend(self._random(2 * POPULATION), EXPLORE), ELITE)
        for _ in range(generations):
            if self._spent() > BREEDING_SHARE:
                break
            children = np.vstack([self._mutants(elite, POPULATION - 32), self._random(32)])
            elite = self._fittest(np.vstack([elite, self._ascend(children, EXPLORE)]), ELITE)
        best = self._fittest(self._ascend(elite, REFINE), count).astype(float)
        # The softened maximum can merge neighbouring peaks, so spare places go to shaken copies.
        shaken = best[0] + 0.1 * self._rng.normal(size=(count - len(best), best.shape[1]))
        return np.vstack([best, shaken])

    def search_near(self, design: Floats) -> Floats:
        """Up to (8, D) such designs, for a problem that has changed little since (D,) `design`."""
        designs = np.vstack([np.tile(design, (16, 1)), self._mutants(design[None], 32)])
        designs[1:16] += 0.05 * self._rng.normal(size=(15, len(design)))
        designs = self._fittest(self._ascend(designs.astype(np.float32), EXPLORE), 8)
        return self._fittest(self._ascend(designs, replace(REFINE, steps=30)), 8).astype(float)

    def _random(self, count: int) -> Batch:
        objective, limits, rng = self._objective, self._limits, self._rng
        # Path loss favours waypoints low and near Bob, but the nulls may want an oblique view.
        near_m = limits.area.nearest(objective.bob[:, :2])
        spread_m = objective.unit_m * rng.choice([0.15, 0.4, 1.0], (count, 1))
        low_m, high_m = limits.altitudes_m
        heights_m = low_m + (high_m - low_m) * rng.random(count) ** 3
        waypoints_m = np.column_stack([near_m + spread_m * rng.normal(size=(count, 2)), heights_m])
        antennas_m = rng.uniform(limits.low_m, limits.high_m, (count, objective.antennas, 2))
        weights = np.ones((count, objective.streams, objective.antennas), complex)
        return self._aimed(
            objective.join(waypoints_m / objective.unit_m, antennas_m / self._wavelength_m, weights)
        )

    def _mutants(self, parents: Batch, count: int) -> Batch:
        """Each has one or two antennas somewhere new, or its waypoint, or is shaken all over."""
        rng, antenna_count = self._rng, self._objective.antennas
        mutants = parents[(len(parents) * rng.random(count) ** 2).astype(int)].astype(np.float32)
        waypoints, antennas, _ = self._objective.split(mutants)
        fresh = rng.uniform(self._limits.low_m, self._limits.high_m, antennas.shape)
        kinds, rows = rng.integers(5, size=count), np.arange(count)
        for chosen in (rows[kinds < 3], rows[kinds == 0]):
            moved = rng.integers(antenna_count, size=len(chosen))
            antennas[chosen, moved] = fresh[chosen, moved] / self._wavelength_m
        waypoints += rng.normal(size=waypoints.shape) * np.where(kinds == 3, 0.3, 0.03)[:, None]
        antennas += rng.normal(size=antennas.shape) * (0.35 * (kinds == 4))[:, None, None]
        return self._aimed(mutants)

    def _aimed(self, designs: Batch) -> Batch:
        """With the signal at regularised zero-forcing, and a random share of random noise."""
        objective, designs = self._objective, designs.astype(np.float32)
        bob = self._project(designs)
        eves, weights = objective.steering(designs, self._eves)[:, 1:], objective.split(designs)[2]
        floor = 0.1 * np.eye(objective.antennas) * bob.mean_square
        leakage = eves.conj().mT @ eves / len(self._eves) + floor
        weights[:] = self._rng.normal(size=(*weights.shape, 2)) @ np.array([1, 1j])
        weights[:, 0] = np.linalg.solve(leakage, bob.steering.conj().mT)[..., 0]
        weights /= np.linalg.norm(weights, axis=2, keepdims=True)
        shares = self._rng.uniform(0.15, 0.6, (len(designs), 1, 1))
        weights[:, 1:] *= shares / np.sqrt(max(objective.streams - 1, 1))
        self._project(designs)
        return designs

    def _fittest(self, designs: Batch, count: int) -> Batch:
        """The best, leaving out each that is all but the same as a better one."""
        waypoints, antennas, weights = self._objective.split(designs)
        rates, _ = self._objective.rates(designs, self._eves)
        scores = rates[:, 0] - rates[:, 1:].max(axis=1) - crowding(antennas, self._spacing)[0]
        order = np.argsort(-scores, kind="stable")[: 4 * count]
        # Shifting or renumbering the antennas makes no new design, or hardly one.
        shapes = np.sort(antennas - antennas.mean(axis=1, keepdims=True), axis=1)
        if np.array_equal(self._limits.low_m, self._limits.high_m):  # only the weights can differ
            shapes = 5 * np.abs(weights)
        marks = np.hstack([3 * waypoints, shapes.reshape(len(designs), -1)])[order]
        alike = np.abs(marks[:, None] - marks).max(axis=2) < 0.12
        return np.asarray(designs[order[~np.tril(alike, -1).any(axis=1)][:count]])

    def _ascend(self, designs: Batch, ascent: Ascent) -> Batch:
        """Projected Adam, in place."""
        objective = self._objective
        scales = np.full(designs.shape[1], ascent.step_size, designs.dtype)
        scales[:3] *= 0.4
        scales[3 : objective.weights_start] *= 2
        scales[objective.weights_start :] /= np.sqrt(objective.antennas)
        momentum, energy = np.zeros_like(designs), np.zeros_like(designs)
        bob = self._towards_bob(designs)
        for step in range(1, ascent.steps + 1):
            if self._spent() > CLIMBING_SHARE:
                break
            rates, gradient = objective.rates(designs, self._eves)
            eves = rates[:, 1:]
            shares = np.exp(
                np.maximum(ascent.sharpness * (eves - eves.max(axis=1, keepdims=True)), -20)
            )
            coefficients = np.ones_like(rates)
            coefficients[:, 1:] = -shares / shares.sum(axis=1, keepdims=True)
            slope = gradient(coefficients)
            _, antenna_slope, weight_slope = objective.split(slope)
            bob.keep_off(weight_slope[:, 1:])
            if self._spacing:
                antenna_slope -= crowding(objective.split(designs)[1], self._spacing)[1]
            momentum += 0.2 * (slope - momentum)
            energy += 0.05 * (slope**2 - energy)
            fade = min(1.0, 2 * (1 - step / (ascent.steps + 1)))
            designs += fade * scales * momentum / (np.sqrt(energy / (1 - 0.95**step)) + 1e-8)
            bob = self._project(designs)
        return designs

    def _towards_bob(self, designs: Batch) -> _TowardsBob:
        return _TowardsBob(self._objective.steering(designs, self._eves[:0]))

    def _project(self, designs: Batch) -> _TowardsBob:
        """Back within the limits, in place. Returns how Bob hears them there."""
        limits, unit_m, wavelength_m = self._limits, self._objective.unit_m, self._wavelength_m
        waypoints, antennas, weights = self._objective.split(designs)
        waypoints[:] = limits.nearest_waypoints_m(waypoints * unit_m) / unit_m
        antennas[:] = np.clip(antennas, limits.low_m / wavelength_m, limits.high_m / wavelength_m)
        # Noise that reaches Bob is so costly that it would swamp every other slope: keep it off.
        bob = self._towards_bob(designs)
        bob.keep_off(weights[:, 1:])
        weights /= np.linalg.norm(weights, axis=(1, 2), keepdims=True)
        return bob
