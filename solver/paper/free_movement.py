"""FMM positions, one antenna at a time, by successive convex approximation: P3-1-A."""

import math
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.paper.conic import Conic
from nullwing.solver.paper.system import Design, SystemModel, antenna_slopes, backtrack, couplings
from nullwing.solver.planning.limits import Limits

MARGIN = 1e-7  # wavelengths of spacing, more than the solver's tolerance can take away


@dataclass(frozen=True)
class Surrogate:
    """For one antenna's move δ, each receiver's rate in nats is approximated by

        rates ± (ln(1 + bounded·δ − curvature·|δ|²) − affine·δ),  + for Bob and − for an Eve.

    The logarithm is Lemma 2's global lower bound, on Bob's total power and on an Eve's masking
    power. The affine term is a tangent to the other power's logarithm, and bounds nothing.
    """

    rates: Floats
    bounded: Floats  # (M, 2)
    curvature: Floats
    affine: Floats  # (M, 2)

    @classmethod
    def of(cls, model: SystemModel, design: Design, antenna: int) -> "Surrogate":
        """For a move of antenna number `antenna`, in wavelengths, from where `design` has it."""
        powers = model.powers(design)
        total, masking = (part[:, antenna] for part in antenna_slopes(powers, design.weights))
        in_total, in_masking = (abs(part[:, antenna]) for part in couplings(powers, design.weights))
        strengths = np.append((in_total / powers.total)[0], (in_masking / powers.masking)[1:])
        return cls(
            rates=powers.rates * math.log(2),
            bounded=np.vstack([total[:1], masking[1:]]),
            curvature=strengths * np.sum(powers.waves**2, axis=1),  # the paper's γ, over the power
            affine=np.vstack([masking[:1], total[1:]]),
        )


class FreeMovement:
    def __init__(self, limits: Limits, wavelength_m: float, eves: int, conic: Conic) -> None:
        self._low = limits.low_m / wavelength_m
        self._high = limits.high_m / wavelength_m
        self._spacing = limits.spacing_m / wavelength_m
        self._conic = conic
        self.move = cp.Variable(2)
        squared = cp.Variable()
        self._rates = cp.Parameter(1 + eves)
        self._curvature = cp.Parameter(1 + eves, nonneg=True)
        self._bounded = cp.Parameter((1 + eves, 2))
        self._affine = cp.Parameter((1 + eves, 2))
        walls = 4 + len(self._low) - 1  # the square's sides, and one for each other antenna
        self._normals = cp.Parameter((walls, 2))
        self._room = cp.Parameter(walls)
        concave = cp.log(1 + self._bounded @ self.move - self._curvature * squared)
        concave -= self._affine @ self.move
        self.problem = cp.Problem(
            cp.Maximize(self._rates[0] + concave[0] - cp.max(self._rates[1:] - concave[1:])),
            [cp.sum_squares(self.move) <= squared, self._normals @ self.move <= self._room],
        )

    def improve(self, model: SystemModel, design: Design) -> Design:
        """P3 for FMM: `improve_one` for each antenna in turn."""
        for antenna in range(len(design.antennas)):
            design = self.improve_one(model, design, antenna)
        return design

    def improve_one(self, model: SystemModel, design: Design, antenna: int) -> Design:
        """Maximises the `Surrogate` of C′ₛ within the linearised spacing, then backtracks."""
        surrogate, here = Surrogate.of(model, design, antenna), design.antennas[antenna]
        self._rates.value = surrogate.rates
        self._curvature.value = surrogate.curvature
        self._bounded.value = surrogate.bounded
        self._affine.value = surrogate.affine
        # The linearised spacing: a half-plane that lies wholly outside the other antenna's disc.
        apart = np.delete(design.antennas, antenna, axis=0) - here
        gaps = np.linalg.norm(apart, axis=1)
        self._normals.value = np.vstack([np.eye(2), -np.eye(2), apart / gaps[:, None]])
        low, high = self._low[antenna], self._high[antenna]
        room = np.concatenate([high - here, here - low, gaps - self._spacing - MARGIN])
        self._room.value = np.maximum(room, 0)
        if not self._conic.solve(self.problem):
            return design
        move = np.asarray(self.move.value)

        def along(share: float) -> Design:
            antennas = design.antennas.copy()
            antennas[antenna] = np.clip(here + share * move, low, high)
            after = np.linalg.norm(apart - (antennas[antenna] - here), axis=1)
            crowded = np.any(
                after < np.minimum(gaps, self._spacing)
            )  # the solver's word is not proof
            return design if crowded else replace(design, antennas=antennas)

        return backtrack(design, along, model.secrecy)
