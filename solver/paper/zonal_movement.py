"""ZMM positions, by ADMM with an adaptive penalty: P3-2, Lemma 3 and Algorithm 1."""

import math
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.paper.conic import Conic
from nullwing.solver.paper.system import EPSILON, Design, SystemModel, antenna_slopes, backtrack
from nullwing.solver.planning.limits import Limits

FIRST_PENALTY = 1.0  # ρ
PENALTY_GROWTH = 1.5  # δ_ρ
MAX_ROUNDS = 30


@dataclass(frozen=True)
class AdmmRound:
    """What one round of Algorithm 1 leaves for the next."""

    design: Design
    leaks: Floats  # s, which stands in for each R′ₖ
    multipliers: Floats  # μ
    penalty: float  # ρ
    residual: float  # ϱ

    def lagrangian(self, rates: Floats) -> float:
        """−R_b + max s + Σ(μ·(s − R′) + ρ/2·(s − R′)²), for (1 + K,) rates in bit/s/Hz."""
        gaps = self.leaks - rates[1:]
        terms = self.multipliers * gaps + self.penalty / 2 * gaps**2
        return float(-rates[0] + self.leaks.max() + terms.sum())


class PositionStep:
    """P3-2-D: Lemma 3's logarithm of Bob's linearised total power, and tangents for the rest."""

    def __init__(self, low: Floats, high: Floats, eves: int, conic: Conic) -> None:
        self._low = low
        self._high = high
        self._conic = conic
        self.move = cp.Variable(low.size)
        self._bob_total = cp.Parameter(low.size)
        self._linear = cp.Parameter(low.size)
        self._gaps = cp.Parameter(eves)
        self._slopes = cp.Parameter((eves, low.size))
        self._least = cp.Parameter(low.size)
        self._most = cp.Parameter(low.size)
        cost = -cp.log(1 + self._bob_total @ self.move) / math.log(2) + self._linear @ self.move
        self.problem = cp.Problem(
            cp.Minimize(cost + cp.sum_squares(self._gaps - self._slopes @ self.move)),
            [self.move >= self._least, self.move <= self._most],
        )

    def solve(self, model: SystemModel, last: AdmmRound) -> Design:
        """The design with the (N, 2) antennas that lower the Lagrangian, after backtracking."""
        design, powers = last.design, model.powers(last.design)
        slopes = antenna_slopes(powers, design.weights)
        total, masking = (part.reshape(len(part), -1) for part in slopes)
        of_leaks, root = (total - masking)[1:] / math.log(2), math.sqrt(last.penalty / 2)
        self._bob_total.value = total[0]
        self._linear.value = masking[0] / math.log(2) - last.multipliers @ of_leaks
        self._gaps.value = root * (last.leaks - powers.rates[1:])
        self._slopes.value = root * of_leaks
        self._least.value = (self._low - design.antennas).ravel()
        self._most.value = (self._high - design.antennas).ravel()
        if not self._conic.solve(self.problem):
            return design
        move = np.asarray(self.move.value).reshape(-1, 2)

        def along(share: float) -> Design:
            antennas = np.clip(design.antennas + share * move, self._low, self._high)
            return replace(design, antennas=antennas)

        return backtrack(design, along, lambda trial: -last.lagrangian(model.powers(trial).rates))


class LeakStep:
    """The minimum of the augmented Lagrangian over s ≥ 0."""

    def __init__(self, eves: int, conic: Conic) -> None:
        self._conic = conic
        self._shift = cp.Variable(eves)
        self._rates = cp.Parameter(eves)
        self._multipliers = cp.Parameter(eves)
        self._penalty = cp.Parameter(nonneg=True)
        leaks = self._rates + self._shift
        cost = self._multipliers @ self._shift + self._penalty / 2 * cp.sum_squares(self._shift)
        self.problem = cp.Problem(cp.Minimize(cp.max(leaks) + cost), [leaks >= 0])

    def solve(self, eve_rates: Floats, last: AdmmRound) -> Floats:
        """The (K,) s ≥ 0 that minimises max s + μ·(s − R′) + ρ/2·‖s − R′‖², in bit/s/Hz."""
        self._rates.value = eve_rates
        self._multipliers.value = last.multipliers
        self._penalty.value = last.penalty
        solved = self._conic.solve(self.problem)
        return eve_rates + np.asarray(self._shift.value) if solved else last.leaks


class ZonalMovement:
    def __init__(self, limits: Limits, wavelength_m: float, eves: int, conic: Conic) -> None:
        low, high = limits.low_m / wavelength_m, limits.high_m / wavelength_m
        self.positions = PositionStep(low, high, eves, conic)
        self.leaks = LeakStep(eves, conic)

    def rounds(self, model: SystemModel, design: Design) -> list[AdmmRound]:
        """Algorithm 1, from s⁰ = R′(t⁰) and μ⁰ = 0."""
        rates = model.powers(design).rates[1:]
        rounds = [AdmmRound(design, rates, np.zeros(len(rates)), FIRST_PENALTY, 0.0)]
        for _ in range(MAX_ROUNDS):
            last = rounds[-1]
            design = self.positions.solve(model, last)
            rates = model.powers(design).rates[1:]
            leaks = self.leaks.solve(rates, last)
            residual = math.dist(leaks, rates)
            multipliers = last.multipliers + last.penalty * (leaks - rates)
            penalty = last.penalty * (PENALTY_GROWTH if residual > last.residual / 2 else 1)
            rounds.append(AdmmRound(design, leaks, multipliers, penalty, residual))
            if residual < EPSILON:
                break
        return rounds

    def improve(self, model: SystemModel, design: Design) -> Design:
        """ADMM need not climb, so its best round is taken, which may be the start."""
        return max((each.design for each in self.rounds(model, design)), key=model.secrecy)
