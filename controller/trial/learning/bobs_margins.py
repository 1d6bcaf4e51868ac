"""Sizes Bob's margins by how his readings have differed from what each beam expected."""

import math

from nullwing.controller.trial.learning.heard import Heard, usable_channel
from nullwing.solver.learning.surprise import log_ratios
from nullwing.solver.model.channel import arriving_w
from nullwing.solver.model.knowledge import Knowledge

MEMORY, FIRST_READINGS = 30, 4
MAX_LEAK = 3.0  # beside more artificial noise than this, Bob's own floor cannot be told
MAX_SURPRISE, RELAXING = 6.0, 0.02
ERROR_MARGIN, LEAST_SHARE = 1.3, 0.1
FRESH_S = 0.5


class _Running:
    """A mean and a deviation that forget, over about `MEMORY` values."""

    def __init__(self) -> None:
        self.count, self.mean, self._variance = 0, 0.0, 0.0

    def add(self, value: float) -> None:
        """One wild value must not speak for the next thirty, so each may lift it only so far."""
        if self.count >= FIRST_READINGS:
            value = min(value, MAX_SURPRISE * max(self.high, LEAST_SHARE))
        self.count += 1
        share, surprise = 1 / min(self.count, MEMORY), float(value) - self.mean
        self.mean += share * surprise
        self._variance = (1 - share) * (self._variance + share * surprise**2)

    def relax(self) -> None:
        """Towards what was assumed, if it is worse than that."""
        self.mean -= RELAXING * max(self.mean - 1, 0)
        self._variance *= (1 - RELAXING) ** 2

    @property
    def high(self) -> float:
        return self.mean + math.sqrt(self._variance)


class BobsMargins:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._floor = _Running()  # his noise and the distortion, over what was assumed
        self._error = _Running()  # of his channel, over what the filter expected
        self._heard_s = -math.inf

    def hear(self, heard: Heard) -> None:
        """Each beam was made before its reading was, so that is a fair test of it."""
        step, expected, sinr_db = heard.step, heard.expected, heard.reception.sinr_db
        if step is not None and step.beam is None:  # or a shut gate would stay so
            self._floor.relax()
            self._error.relax()
        if step is None or step.beam is None or expected is None or sinr_db is None:
            return
        if (channel := usable_channel(heard.reception)) is None:
            return
        beam, known, self._heard_s = step.beam, step.beam.known, step.time_s
        # The chains' calibration is in the radiated weights, and not in the pilots.
        pilots = expected.fields * beam.radiated[0] / (beam.weights[0] + 1e-300)
        logs = log_ratios(channel, pilots).tolist() if all(pilots.tolist()) else [0.0]
        error = sum(abs(log) ** 2 for log in logs) / len(logs)
        foreseen = known.bobs_variance(expected.direction) / known.bob_scales[0]
        self._error.add(min(error / (foreseen + 1e-12), 1e3))
        signal_w, _, singly_w = arriving_w(expected.fields, beam.radiated)
        floor_w = expected.noise_w + known.distortion / known.bob_scales[1] * singly_w
        heard_w, leak_w, _ = arriving_w(channel, beam.weights)
        if heard_w > 0 and (leak := leak_w / heard_w) * signal_w <= MAX_LEAK * floor_w:
            self._floor.add(min((10 ** (-sinr_db / 10) - leak) * signal_w / floor_w, 1e3))

    def applied(self, now_s: float, known: Knowledge) -> Knowledge:
        """Without fresh readings, the filter's own account of the error stands, if it is larger."""
        error = ERROR_MARGIN * self._error.mean if self._error.count >= MEMORY / 3 else 1.0
        error = max(error, LEAST_SHARE if now_s - self._heard_s <= FRESH_S else 1.0)
        covariance, scales, floor = known.covariance.copy(), known.noise_scale.copy(), 1.0
        covariance[0] *= error
        if self._floor.count >= FIRST_READINGS:
            floor = scales[0] = max(self._floor.high, LEAST_SHARE)
        return known._replace(
            bob=known.bob._replace(variance=error * known.bob.variance),
            covariance=covariance,
            noise_scale=scales,
            distortion=floor * known.distortion,
            bob_scales=(error, floor),
        )
