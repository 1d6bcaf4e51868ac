"""The one margin: by how much measured SINRs have lately beaten the bounds that were claimed.

Each beam is made before its reading is, so a reading is a fair test of it. The worst of the last n
misses is passed by the next with a chance of 1/(n + 1), whatever the errors are. That is conformal
prediction. Bob's margin may raise his bound as well as lower it; a probe's only counts against us.
"""

import math
from collections import deque
from collections.abc import Iterator

from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.learning.heard import Heard, probes_in_regions, usable_channel
from nullwing.solver.bounds.guarantee import RateBounds
from nullwing.solver.learning.array_filter import LONGEST_SPAN_S
from nullwing.solver.model.channel import sinrs
from nullwing.solver.model.priors import CALIBRATING_S, FRESH_S, MARGIN_WINDOW_S, power

WARN_RATE = 1.5


class _Misses:
    """One receiver's, in bit/s/Hz. Its clock runs only while readings come, so silence lifts none."""

    def __init__(self) -> None:
        self.clock_s = 0.0
        self.heard_s = -math.inf  # when the frames of the last were sent
        self.unexplained = 0.0  # by how much the last measured rate beat what its pilots implied
        self._peaks: deque[tuple[float, float]] = deque()  # each is above all that came after it

    @property
    def worst(self) -> float:
        return self._peaks[0][1] if self._peaks else 0.0

    def add(self, sent_s: float, miss: float) -> None:
        self.clock_s += min(max(sent_s - self.heard_s, 0.0), LONGEST_SPAN_S)
        self.heard_s = max(self.heard_s, sent_s)
        while self._peaks and self._peaks[-1][1] <= miss:
            self._peaks.pop()
        self._peaks.append((self.clock_s, miss))
        while self._peaks[0][0] < self.clock_s - MARGIN_WINDOW_S:
            self._peaks.popleft()


class Margin:
    def __init__(self, scenario: Scenario) -> None:
        self._misses = {BOB: _Misses()}
        self.adopt(scenario)

    def adopt(self, scenario: Scenario) -> None:
        """A new plan has to earn its credit, but what counts against the old one stands."""
        names = BOB, *sorted(probes_in_regions(scenario))
        self._misses = {name: self._misses.get(name) or _Misses() for name in names}
        self._calibrated_s = 0.0

    def hear(self, receiver: str, heard: Heard) -> None:
        """While the gate is shut, pilots show what the withheld beam would have given.

        They cannot lift a contradiction that they did not show, so that part of it is carried on.
        """
        misses, step, reception = self._misses.get(receiver), heard.step, heard.reception
        beam = step and (step.beam or step.withheld)
        if misses is None or step is None or beam is None or reception.clipping:
            return
        implied = None
        if (channel := usable_channel(reception)) is not None:
            noise_w = power(reception.noise_db) * step.pilots_w
            implied = math.log2(1 + float(sinrs(channel, beam.weights, noise_w)))
        if reception.sinr_db is not None:
            rate = math.log2(1 + power(reception.sinr_db))
            misses.unexplained = rate - (beam.rates.bob if implied is None else implied)
        elif implied is not None:
            rate = implied + misses.unexplained
        else:
            return
        before_s = misses.clock_s
        misses.add(step.time_s, beam.rates.bob - rate if receiver == BOB else rate - beam.rates.eve)
        if receiver == BOB and reception.sinr_db is not None:
            self._calibrated_s += misses.clock_s - before_s

    def applied(self, now_s: float, rates: RateBounds) -> RateBounds:
        """The bounds to claim."""
        bob = self._misses[BOB]
        credit = min(self._calibrated_s / CALIBRATING_S, 1.0) * (now_s - bob.heard_s <= FRESH_S)
        probes = (misses.worst for name, misses in self._misses.items() if name != BOB)
        return rates._replace(
            bob=rates.bob - max(bob.worst, credit * bob.worst),
            eve=rates.eve + max(0.0, 0.0, *probes),
        )

    def evidence(self) -> Iterator[tuple[str, str]]:
        for name, misses in self._misses.items():
            if misses.worst > WARN_RATE:
                yield "claim-contradicted", f"{name}'s lowers it by {misses.worst:.1f} bit/s/Hz"
