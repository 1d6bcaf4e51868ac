"""Ties each reading of our frames to the step that sent them, and measures the secrecy rate."""

import bisect
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.learning.heard import (
    Heard,
    SentStep,
    probes_in_regions,
    receiver_sites,
)
from nullwing.drivers.receivers import Reception
from nullwing.solver.model.channel import LineOfSight, sinrs

KEPT_S = 2.0  # a reading of older frames is tied to nothing
TOGETHER_S = 0.5  # how far apart the frames that Bob and a probe have heard may be
SHOWN_S = 1.0
MOST_FRAMES = 16  # of one reading


@dataclass(frozen=True)
class Secrecy:
    time_s: float
    rate: float
    probe: str  # the one that heard the most
    probes: int  # how many were compared


class ReceptionWatch:
    def __init__(self, scenario: Scenario, channel: LineOfSight) -> None:
        self._channel = channel
        self._sites = receiver_sites(scenario)
        self._in_regions = probes_in_regions(scenario) if scenario.leg else set()
        self._idle: set[str] = set()  # the probes whose regions this leg does without
        self._sent: deque[SentStep] = deque()
        self._latest: dict[str, Heard] = {}
        self._last_rates: dict[str, float] = {}
        self._secrecy: Secrecy | None = None

    def adopt(self, scenario: Scenario) -> None:
        self._sites = receiver_sites(scenario)
        self._idle = self._in_regions - probes_in_regions(scenario)
        self.forget_what_was_sent()

    def forget_what_was_sent(self) -> None:
        self._sent.clear()

    def note_sent(self, step: SentStep) -> None:
        self._sent.append(step)
        while self._sent[0].time_s < step.time_s - KEPT_S:
            self._sent.popleft()

    def hear(self, now_s: float, receiver: str, reception: Reception) -> Heard:
        heard = Heard(now_s, reception, self._steps_of(now_s, reception))
        if heard.step and (beam := heard.step.beam) and receiver in self._sites:
            known, site = beam.known, self._sites[receiver]
            seen, (fields,) = known.expected(
                self._channel, beam.pose, beam.antennas_m, site, receiver == BOB
            )
            noise_w = seen.noise_w()[0] / (known.gains[0] if receiver == BOB else 1.0)
            noise_w += known.accuracy.distortion * np.sum(np.abs(fields * beam.radiated) ** 2)
            sinr = max(float(sinrs(fields, beam.radiated, noise_w)), 1e-6)
            heard = heard._replace(predicted_sinr_db=round(10 * math.log10(sinr), 2))
        self._latest[receiver] = heard
        if reception.sinr_db is not None:
            rate = math.log2(1 + 10 ** (reception.sinr_db / 10))
            least = self._last_rates.get(receiver, 0.0) if reception.flaw else 0.0
            self._last_rates[receiver] = max(rate, least)
        return heard

    def measure(self) -> Secrecy | None:
        """From Bob's latest reading, and those of the probes that heard about the same frames.

        An unsound probe may well be the one that hears best, so then nothing is measured. Nor is
        it while a probe is missing that last heard more than the others do now.
        """
        bob = self._latest[BOB]
        if bob.step is None or bob.step.beam is None or bob.reception.sinr_db is None:
            return None
        probes: dict[str, float] = {}
        names = self._sites.keys() & self._latest.keys() - self._idle
        for name in names:
            heard = self._latest[name]
            # One too weak to read the frames' times may still hear the signal, and must count.
            sent_s = heard.step.time_s if heard.step else math.inf
            heard_s = sent_s if heard.reception.sent_s else heard.time_s
            if abs(heard_s - bob.step.time_s) > TOGETHER_S:
                continue
            if heard.reception.flaw:
                return None
            if heard.reception.sinr_db is not None:
                probes[name] = self._last_rates[name]
        bob_rate = probes.pop(BOB)
        if not probes:
            return None
        best = max(sorted(probes), key=probes.__getitem__)
        if any(self._last_rates.get(name, 0.0) > probes[best] for name in names - {BOB}):
            return None
        rate = max(bob_rate - probes[best], 0.0)
        self._secrecy = Secrecy(bob.time_s, rate, best, len(probes))
        return self._secrecy

    def recent(self, now_s: float) -> dict[str, Heard]:
        return {name: h for name, h in self._latest.items() if now_s - h.time_s <= SHOWN_S}

    def recent_rate(self, now_s: float) -> float | None:
        last = self._secrecy
        return last.rate if last and now_s - last.time_s <= SHOWN_S else None

    def _steps_of(self, now_s: float, reception: Reception) -> tuple[SentStep, ...]:
        """Its times are good to the millisecond."""
        found = []
        for sent_s in reception.sent_s[-MOST_FRAMES:] if self._sent else ():
            at = bisect.bisect_left(self._sent, sent_s - 6e-4, key=lambda step: step.time_s)
            step = self._sent[min(at, len(self._sent) - 1)]
            if abs(step.time_s - sent_s) <= 6e-4 and now_s - sent_s <= KEPT_S:
                found.append(step)
        return tuple(found)
