"""Fits unrounded weights to one pose, within all the radio's power limits."""

import math
from typing import NamedTuple

import numpy as np

from nullwing.compiler.fast_math import power_of
from nullwing.compiler.kernels import helper, kernel, lengthy
from nullwing.config.arrays import Complexes, Complexes1, Complexes2, Floats, Floats1, Floats2
from nullwing.config.scenario import Scenario
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.tracking.audience import EVEN, FADE, SPILL
from nullwing.solver.tracking.beamformer import Beamformer, share_used
from nullwing.solver.tracking.newton import newton_step
from nullwing.solver.tracking.view import View, Viewer

CONVERGING_STEPS = 80
# In amplitude. At 0 neither has a slope to grow by, so a bad moment would last for ever.
LEAST_EVEN, LEAST_SIGNAL = 0.003, 0.1


class Fit(NamedTuple):
    """In a `View`'s terms, so that at the next pose Bob is still in phase."""

    weights: Complexes  # (S, N): the signal, and the aimed noise
    even: float  # the amplitude of the even noise
    prices: Floats  # how hard each power limit binds; they sum to 1
    noise_streams: int  # that the two kinds of noise share on the air

    @property
    def even_streams(self) -> int:
        """If they can fill all that Bob cannot hear, the aimed noise needs none of its own."""
        aimed, unheard = len(self.weights) - 1, self.weights.shape[1] - 1
        return unheard if self.noise_streams >= unheard > 1 else self.noise_streams - aimed


class Fitter:
    def __init__(
        self, scenario: Scenario, channel: LineOfSight, chains: Complexes | None = None
    ) -> None:
        self._channel = channel
        self._radio = scenario.radio
        ideal = np.ones(scenario.array.antennas, complex)
        self.beamformer = Beamformer(scenario.radio, ideal if chains is None else chains)
        self.viewer = Viewer(scenario, channel, self.beamformer.chains)

    def start(self, pose: Pose, antennas_m: Floats, radiated: Complexes) -> Fit:
        """A fit of (S, N) weights in √W, which were made for an ideal array at that pose.

        It keeps their number of streams. Whatever all the noise's have in common is even.
        """
        seen = self._channel.sight(pose, self.viewer.sites[:1])
        weights = radiated * self._channel.array.response(seen.directions, antennas_m)
        weights /= math.sqrt(self._radio.max_power_w)
        limits = len(self.beamformer.limits)
        fit = Fit(
            weights[: self._radio.streams], 0.0, np.full(limits, 1 / limits), len(weights) - 1
        )
        if not fit.even_streams:
            return fit
        noises = _strongest(weights[1:], len(weights) - 1)
        powers = np.sum(np.abs(noises) ** 2, axis=1)
        common = 0.9 * powers[: fit.even_streams].min()
        noises *= np.sqrt(1 - np.minimum(common / (powers + 1e-300), 1))[:, None]
        return fit._replace(
            weights=np.vstack([weights[:1], noises])[: self._radio.streams],
            even=math.sqrt(common * fit.even_streams),
        )

    def improve(self, view: View, fit: Fit, steps: int) -> Fit:
        """The fit after so many Newton steps.

        A step handles one power limit, so the total and per-antenna limits are summed with factors
        called prices. After each step, a price is multiplied by the share of its limit in use,
        so that the limit that is most overdrawn counts for more in the next.
        """
        problem = *view.audience, view.to_bob, view.even, self.beamformer.limits
        return Fit(
            *_improved(*problem, fit.weights, fit.even, fit.prices, steps), fit.noise_streams
        )

    def commands(self, view: View, fit: Fit) -> Complexes:
        """For the radio, (S, N) in √W, before rounding: weights/`to_bob`, at full power."""
        weights = fit.weights
        if len(view.even):
            noises = np.vstack([weights[1:], fit.even * view.even])
            weights = np.vstack([weights[:1], _strongest(noises, fit.noise_streams)])
        return self.beamformer.at_full_power(weights / view.to_bob)

    def converge(
        self,
        pose: Pose,
        antennas_m: Floats,
        radiated: Complexes,
        known: Knowledge,
        made_for: Pose | None = None,
    ) -> Complexes:
        """The (S, N) weights in √W that tracking would settle on, from `radiated`."""
        fit = self.start(made_for or pose, antennas_m, radiated)
        view = self.viewer.view(pose, antennas_m, known, fit.even_streams)
        fit = self.improve(view, fit, CONVERGING_STEPS)
        return self.commands(view, fit) * self.beamformer.chains


def _strongest(noises: Complexes, count: int) -> Complexes:
    """So many orthogonal streams, strongest first, that together send all they can of the same."""
    found = np.zeros((count, noises.shape[1]), complex)
    if np.isfinite(noises).all():
        _, sizes, streams = np.linalg.svd(noises, full_matrices=False)
        found[: len(sizes)] = (sizes[:, None] * streams)[:count]
    return found


@kernel
@lengthy
def _improved(
    steering: Complexes2,
    hearing: Floats2,
    leak: Complexes2,
    to_bob: Complexes1,
    even_streams: Complexes2,
    limits: Floats2,
    weights: Complexes2,
    even: float,
    prices: Floats1,
    steps: int,
) -> tuple[Complexes, float, Floats]:
    for _ in range(steps):
        # Each antenna is scaled so that the priced limit is a norm of 1.
        scales = _scales(to_bob, prices, limits)
        usual = math.sqrt(scales @ scales / len(scales))
        heard, scaled_hearing = _by_antenna(steering, 1 / scales), hearing.copy()
        for m in range(len(hearing)):
            for column in (SPILL, EVEN, FADE):
                scaled_hearing[m, column] /= usual**2
        scaled_leak = _by_antenna(leak, 1 / scales)
        for n, k in np.ndindex(leak.shape):
            scaled_leak[n, k] *= 1 / scales[n]
        scaled = _by_antenna(weights, scales)
        signal = math.sqrt(np.vdot(scaled[0], scaled[0]).real)
        scaled[0] *= max(LEAST_SIGNAL / signal, 1.0)
        scaled_even = max(even, LEAST_EVEN) * usual if len(even_streams) else 0.0
        norm = math.sqrt(np.vdot(scaled.ravel(), scaled.ravel()).real + scaled_even**2)
        scaled *= 1 / norm
        scaled, scaled_even = newton_step(
            heard, scaled_hearing, scaled_leak, scaled, scaled_even / norm
        )
        new_weights, new_even = _by_antenna(scaled, 1 / scales), scaled_even / usual
        new_prices = _repriced(new_weights, new_even, even_streams, to_bob, prices, limits)
        if math.isfinite(new_prices.sum()):  # or one bad view would spoil every later warm start
            weights, even, prices = new_weights, new_even, new_prices
    return weights, even, prices


@helper
def _scales(to_bob: Complexes, prices: Floats, limits: Floats) -> Floats:
    scales = np.zeros(len(to_bob))
    for n in range(len(scales)):
        for row in range(len(limits)):
            scales[n] += prices[row] * limits[row, n]
        scales[n] = math.sqrt(scales[n] / power_of(to_bob[n]))
    return scales


@helper
def _by_antenna(rows: Complexes, factors: Floats) -> Complexes:
    scaled = np.empty(rows.shape, np.cdouble)
    for row in range(len(rows)):
        for n in range(len(factors)):
            scaled[row, n] = rows[row, n] * factors[n]
    return scaled


@helper
def _repriced(
    weights: Complexes,
    even: float,
    even_streams: Complexes,
    to_bob: Complexes,
    prices: Floats,
    limits: Floats,
) -> Floats:
    factors = 1 / np.abs(to_bob)
    aimed, spread = _by_antenna(weights, factors), _by_antenna(even_streams, factors)
    new = np.empty(len(prices))
    for row in range(len(limits)):
        used = share_used(aimed, limits, row) + even**2 * share_used(spread, limits, row)
        new[row] = np.maximum(prices[row] * used, 1e-4)
    new /= new.sum()
    return new
