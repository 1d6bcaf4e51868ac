"""What real antennas add to an array model: a pattern, and coupling. Each wraps another model.

`PatternedArray(CoupledArray(IdealArray(λ), C), pattern)` has a(u) = g(u)·exp(j·k·u·E)·C.
`ArrayModel` gives each method's shapes and units.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.model.array import (
    ArrayModel,
    ArrayResponse,
    Batch,
    Pullback,
    Variation,
    phasors,
)


class Pattern(Protocol):
    """The field g(u) of one antenna, relative to an isotropic one: 2 stands for 6 dBi.

    Directions are in the array's frame, so the ground is at a negative z when it is level. It is
    sent to the planner's process, so it must pickle.

    It is real, because a phase that all antennas share changes no rate. It must be smooth inside
    the unit sphere too, where the straight line between two directions runs.
    """

    @property
    def peak(self) -> float:
        """No less than |g| in any direction."""

    @property
    def curvature(self) -> float:
        """No less than the second derivative of g, in size, along any line in the unit ball."""

    def field(self, directions: Batch) -> tuple[Batch, Batch]:
        """g, (...), and its gradient, (..., 3), at (..., 3) directions, in their precision."""


@dataclass(frozen=True)
class PatternedArray:
    """a(u) = g(u)·b(u), where every antenna has the pattern g, and b is the inner response."""

    inner: ArrayModel
    pattern: Pattern

    @property
    def wavelength_m(self) -> float:
        """The inner model's."""
        return self.inner.wavelength_m

    @property
    def interchangeable(self) -> bool:
        """As the inner model's antennas are, since all have the same pattern."""
        return self.inner.interchangeable

    def response(self, directions: Floats, antennas_m: Floats) -> ArrayResponse:
        """g·b."""
        inner = self.inner.response(directions, antennas_m)
        return inner._replace(fields=self.pattern.field(directions)[0][:, None] * inner.fields)

    def near_field(self, receiver_m: Floats, antennas_m: Floats) -> Complexes:
        """With g taken in the direction from the array's centre."""
        gain, _ = self.pattern.field(receiver_m / np.linalg.norm(receiver_m))
        return np.asarray(gain * self.inner.near_field(receiver_m, antennas_m))

    def steered(self, directions: Batch, layouts: Batch) -> tuple[Batch, Pullback]:
        """s = g·r, where r is b steered.

        By the product rule, r·wᵀ has the cotangent g·f̄, and ∂L/∂g = Σₛ Re(conj(r·wᵀ)·f̄).
        """
        inner, inner_pullback = self.inner.steered(directions, layouts)
        gains, gradients = self.pattern.field(directions)

        def pullback(weights: Batch, by_fields: Batch) -> tuple[Batch, Batch]:
            by_directions, by_layouts = inner_pullback(weights, gains[..., None] * by_fields)
            by_gains = np.sum(((inner @ weights.mT).conj() * by_fields).real, axis=2, keepdims=True)
            return by_directions + by_gains * gradients, by_layouts

        return gains[..., None] * inner, pullback

    def variation(
        self, directions: Floats, turns: Floats, antennas_m: Floats, weights: Complexes
    ) -> Variation:
        """If g changes by at most Δg and |f| by Δf, then |g·f| does by |g|·Δf + Δg·(|f| + Δf)."""
        inner = self.inner.variation(directions, turns, antennas_m, weights)
        gains, gradients = self.pattern.field(directions)
        size, slope = np.abs(gains)[:, None], np.linalg.norm(gradients, axis=1, keepdims=True)
        change = slope * turns[:, None] + self.pattern.curvature * turns[:, None] ** 2 / 2
        return Variation(
            amplitude=size * inner.amplitude,
            slope=size * inner.slope + slope * inner.amplitude,
            change=size * inner.change + change * (inner.amplitude + inner.change),
        )

    def mean_gain(self, directions: Batch) -> tuple[Batch, Batch]:
        """g²·G, for the inner model's G, whose gradient is 2·g·G·∇g + g²·∇G."""
        (g, g_slope), (inner, inner_slope) = (
            self.pattern.field(directions),
            self.inner.mean_gain(directions),
        )
        return g**2 * inner, (2 * g * inner)[..., None] * g_slope + g[..., None] ** 2 * inner_slope

    def peak_gain(self, antennas: int) -> float:
        """The largest g² times the inner model's."""
        return self.pattern.peak**2 * self.inner.peak_gain(antennas)


@dataclass(frozen=True)
class CoupledArray:
    """a(u) = b(u)·C: the weights w make the antennas of the inner response b radiate C·w."""

    inner: ArrayModel
    coupling: Complexes  # C, (N, N): column n is what a unit weight on antenna n excites in each
    interchangeable = False  # C goes by the antennas' numbers

    @property
    def wavelength_m(self) -> float:
        """The inner model's."""
        return self.inner.wavelength_m

    def response(self, directions: Floats, antennas_m: Floats) -> ArrayResponse:
        """b·C."""
        inner = self.inner.response(directions, antennas_m)
        return inner._replace(fields=inner.fields @ self.coupling)

    def near_field(self, receiver_m: Floats, antennas_m: Floats) -> Complexes:
        """b·C."""
        return self.inner.near_field(receiver_m, antennas_m) @ self.coupling

    def steered(self, directions: Batch, layouts: Batch) -> tuple[Batch, Pullback]:
        """s = r·D, where r is b steered, and Dₖₙ = Cₖₙ·exp(j·(ψₖ − ψₙ)) with ψₙ = 2π·u₀·eₙ.

        So f = r·xᵀ, with x = w·Dᵀ. To what the inner model makes of that, D adds
        ∂L/∂ψₙ = Σₛ Im(conj(xₛₙ)·x̄ₛₙ − conj(wₛₙ)·w̄ₛₙ), with x̄ = f̄ᵀ·conj(r) and w̄ = x̄·conj(D).
        """
        inner, inner_pullback = self.inner.steered(directions, layouts)
        first = directions[:, :1, :2]
        paths = phasors(first @ (math.tau * layouts).mT)
        turned = paths.mT * self.coupling.astype(inner.dtype) * paths.conj()

        def pullback(weights: Batch, by_fields: Batch) -> tuple[Batch, Batch]:
            excited, by_excited = weights @ turned.mT, by_fields.mT @ inner.conj()
            by_directions, by_layouts = inner_pullback(excited, by_fields)
            by_weights = by_excited @ turned.conj()
            by_phases = (excited.conj() * by_excited - weights.conj() * by_weights).imag
            by_cycles = math.tau * by_phases.sum(axis=1, keepdims=True)
            by_directions[:, :1, :2] += by_cycles @ layouts
            return by_directions, by_layouts + by_cycles.mT @ first

        return inner @ turned, pullback

    def variation(
        self, directions: Floats, turns: Floats, antennas_m: Floats, weights: Complexes
    ) -> Variation:
        """That of C·w in the inner model."""
        return self.inner.variation(directions, turns, antennas_m, weights @ self.coupling.T)

    def mean_gain(self, directions: Batch) -> tuple[Batch, Batch]:
        """The inner model's, times Σ|Cₖₙ|²/N. That is exact unless the inner one couples too."""
        spread = float(np.sum(np.abs(self.coupling) ** 2)) / len(self.coupling)
        gain, slope = self.inner.mean_gain(directions)
        return spread * gain, spread * slope

    def peak_gain(self, antennas: int) -> float:
        """The inner model's, times the square of C's largest singular value."""
        return float(np.linalg.norm(self.coupling, 2)) ** 2 * self.inner.peak_gain(antennas)
