"""What the search asks of the objective, at fixed receivers. The ideal array has a fast form."""

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.model.array import Batch, IdealArray
from nullwing.solver.planning import ideal_rates
from nullwing.solver.planning.objective import Objective


class DesignRates:
    """Of Bob and (M, 6) sites, in nats, for any array model. Batches are in single precision."""

    def __init__(self, objective: Objective, eves: Floats) -> None:
        self.objective, self.eves = objective, eves

    def of(self, design: Floats) -> Floats:
        """(1 + M,), for a (D,) design."""
        return np.asarray(self.objective.rates(design[None], self.eves)[0][0])

    def with_jacobian(self, design: Floats) -> tuple[Floats, Floats]:
        """Those rates, and their (1 + M, D) gradients."""
        rates, gradient = self.objective.rates(design[None], self.eves)
        return rates[0], gradient(np.eye(len(self.eves) + 1))

    def climbing(self, designs: Batch, sharpness: int) -> tuple[Batch, Batch]:
        """Bob's rate r₀ less the highest Eve's, (B,); and the (B, D) gradient of its softened form.

        That is r₀ − ln(Σₘ exp(β·rₘ))/β, for the `sharpness` β.
        """
        rates, gradient = self.objective.rates(designs, self.eves)
        worst = rates[:, 1:].max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(sharpness * (rates[:, 1:] - worst), ideal_rates.LEAST_LOG_SHARE))
        coefficients = np.ones_like(rates)
        coefficients[:, 1:] = -shares / shares.sum(axis=1, keepdims=True)
        return rates[:, 0] - worst[:, 0], gradient(coefficients)

    def towards_bob(self, designs: Batch) -> Batch:
        """The field that each of a design's weights gives him, (B, 1, N)."""
        return self.objective.steering(designs, self.eves[:0])


class IdealDesignRates(DesignRates):
    """The same, compiled."""

    def __init__(self, objective: Objective, eves: Floats) -> None:
        super().__init__(objective, eves)
        self._terms = objective.terms(eves)
        self._fixed = objective.axes, objective.distortion, objective.antennas

    def of(self, design: Floats) -> Floats:
        """As `DesignRates.of`."""
        return np.log(ideal_rates.of_one(design, self._terms, *self._fixed, False)[0])

    def with_jacobian(self, design: Floats) -> tuple[Floats, Floats]:
        """As `DesignRates.with_jacobian`."""
        ratios, jacobian = ideal_rates.of_one(design, self._terms, *self._fixed, True)
        return np.log(ratios), jacobian.T

    def climbing(self, designs: Batch, sharpness: int) -> tuple[Batch, Batch]:
        """As `DesignRates.climbing`."""
        return ideal_rates.of_many(designs, self._terms, *self._fixed, sharpness)

    def towards_bob(self, designs: Batch) -> Batch:
        """1, since phases count from his."""
        return np.ones((len(designs), 1, self.objective.antennas), np.complex64)


def rates_at(objective: Objective, eves: Floats) -> DesignRates:
    """The fastest form that the objective's array model has."""
    ideal = type(objective.channel.array) is IdealArray
    return (IdealDesignRates if ideal else DesignRates)(objective, eves)
