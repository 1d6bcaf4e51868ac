"""Feeds the filter beside the loop, and says at every step what is known."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.calibration import Calibration
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.jobs import Job, Worker
from nullwing.controller.trial.learning.assumptions import (
    JumpCount,
    accuracy_of,
    basis_of,
    has_pilots,
)
from nullwing.controller.trial.learning.heard import Heard, receiver_sites, usable_channel
from nullwing.controller.trial.learning.whereabouts import Whereabouts
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.radios import RadioReport
from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.outlook import knowledge_of
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.learning.walk import PACE
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.sampling import anchor_sites
from nullwing.solver.model.uncertainty import Uncertainty

REFRESH_S, USABLE_S, WAIT_S = 0.1, 0.5, 0.004
MAX_RECEIVERS = 4  # Bob and the first probes; each adds to the filter's work
PRESENT_S, MISSED_S, DOUBT_S = 3.0, 0.75, 0.5
PILOT_CELLS, BEST_READING = 1000, 3e-5  # a reading's noise: fewer cells than any has, and a floor
WILD_READINGS, WILD_S = 4, 3.0  # so many, so soon, are no chance
MAX_WAITING = 20_000
LEAP_M = 2.0  # when the operator moves Bob so far, the weights need some steps to find him
LEAP_S = 0.4  # for so long after an order, readings may be of either place


class Learnt(NamedTuple):
    """One job's result."""

    filter: ArrayFilter
    anchors: Floats
    known: Knowledge
    known_for_s: float
    wild: list[str]  # the receiver of each reading that it left out


class Learner:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        calibration: Calibration | None,
        worker: Worker,
    ) -> None:
        self._channel, self._calibration, self._worker = channel, calibration, worker
        self._chains = calibration.chains if calibration else 1.0
        self._telemetry = Telemetry()
        self._radio: RadioReport | None = None
        self._accuracy = Accuracy()
        self._jumps, self.whereabouts = JumpCount(), Whereabouts()
        self.learnt: Learnt | None = None
        self._job: Job[Learnt] | None = None
        self._waiting: list[Sounding] = []
        self._run = ""  # the radio's
        self._moved = self._restarted = self._doubting = False  # since the last job began
        self._now_s = 0.0
        self._asked_s = self._known_s = self._spoilt_s = self._leapt_s = self._ordered_s = -math.inf
        self._bob_s = self._useful_s = self._jumped_s = -math.inf
        self._wild_s = deque([-math.inf] * WILD_READINGS, maxlen=WILD_READINGS)
        self._relocking, self._wild_name = False, BOB
        self._restarts = self._handed_restarts = 0
        self.surveyed = False  # whether one has been flown since the stages last moved
        self.keeping = False  # the readings, for a survey's fit; the filter rests meanwhile
        self.adopt(scenario)

    def adopt(self, scenario: Scenario) -> None:
        self._scenario, self._new_places = scenario, True
        sites = receiver_sites(scenario)
        self._names = list(sites)[:MAX_RECEIVERS]
        self._sites = np.vstack([sites[name] for name in self._names])
        self._spoil()

    def move_bob(self, position_m: tuple[float, float], error_m: float) -> bool:
        """On the operator's word. Returns whether he stays there.

        Unless it agrees with what was known, no more goes out on that.
        """
        fix = self.whereabouts.told(self._now_s, position_m, error_m)
        believed_m = self.learnt.filter.sites[0, :2] if self.learnt else position_m
        if math.dist(position_m, believed_m) > LEAP_M:
            self._leapt_s = self._now_s
        if not fix.walking or self._leapt_s == self._now_s:
            self._ordered_s = self._now_s
            self._spoil()
        return not fix.walking

    @property
    def accuracy(self) -> Accuracy:
        return accuracy_of(self._scenario, self._telemetry, self._radio, self._calibration)

    @property
    def hears_bob(self) -> bool:
        """Whether he has a receiver that reports the channel, and the radio has pilots for it."""
        return has_pilots(self._radio) and self._now_s - self._bob_s <= PRESENT_S

    @property
    def chains_known(self) -> bool:
        return not self._relocking

    @property
    def ready(self) -> bool:
        """Whether the filter has taken in the last change of layout, places and radio."""
        return self._known_s >= self._spoilt_s and not self._relocking and self.learnt is not None

    def outlook(self, scenario: Scenario) -> Uncertainty:
        """What a plan for that scenario may count on."""
        return Uncertainty(scenario, self.accuracy, basis_of(scenario, self.hears_bob))

    def watch(self, now_s: float, telemetry: Telemetry, stages_moving: bool, hovered: bool) -> None:
        """On every step. A jump before it has `hovered` is the estimator finding its feet."""
        self._now_s, self._telemetry = now_s, telemetry
        if self._jumps.note_jumps(telemetry.estimate.jumps, hovered):
            self._jumped_s = now_s
            self._spoil(keep_readings=True)
        if stages_moving:
            self._moved, self.surveyed = True, False
            self._spoil()

    def watch_radio(self, run: str, report: RadioReport | None, checking: bool) -> bool:
        """Whether it has just restarted. Until its end, that is preflight's to judge."""
        restarted, self._run, self._radio = run != self._run and not checking, run, report
        if restarted:
            self._restarted = self._relocking = True
            self._restarts += 1
            self._spoil()
        return restarted

    def hear(self, receiver: str, heard: Heard, vouched: bool) -> None:
        """It is `vouched` for if its SINR bears out the claim, whatever its channel says."""
        step, channel = heard.step, usable_channel(heard.reception)
        if receiver == BOB:
            self._bob_s = heard.time_s
        if step is None or channel is None or receiver not in self._names:
            return
        stale = step.time_s < max(self._spoilt_s, self._ordered_s + LEAP_S)
        if stale or len(self._waiting) >= MAX_WAITING:
            return
        if receiver == BOB and heard.time_s - step.time_s <= MISSED_S:
            self._useful_s = heard.time_s
        channel = channel / self._chains
        floor = 10 ** (heard.reception.noise_db / 10)
        snrs = [min(max(abs(each) ** 2 / floor, 1e-6), 1e12) for each in channel.tolist()]
        noise = np.array([len(snrs) / PILOT_CELLS / snr + BEST_READING for snr in snrs])
        level = sum(snrs) / len(snrs) / step.pilots_w
        row, jumps = self._names.index(receiver), self._jumps.total
        self._waiting.append(Sounding(step.time_s, row, step.pose, channel, level, noise, jumps))
        self._doubting |= not vouched

    def evidence(self, sending_s: float) -> Iterator[tuple[str, str]]:
        """Frames have been on the air, without a break, for `sending_s`."""
        now_s = self._now_s
        if now_s - self._jumped_s < REFRESH_S:
            yield "estimate-jump", ""
        if now_s - self._wild_s[0] < WILD_S:
            yield (
                "readings-unusable",
                f"some of {self._wild_name}'s make no sense, and are left out",
            )
        elif (
            self._bob_s > -math.inf
            and has_pilots(self._radio)
            and min(now_s - self._useful_s, sending_s) > MISSED_S + 0.25
        ):
            yield "readings-unusable", "Bob's are late, lost, clipped or too weak"

    def step(self, pose: Pose, antennas_m: Floats, latency_s: float) -> Knowledge | None:
        """What is known for weights that are sent now, for that pose. None while it is stale."""
        now_s = self._now_s
        if self._job is not None and self._job.ready():
            self._collect(self._job)
        due = now_s - self._asked_s >= REFRESH_S - 1e-6 or self._asked_s < self._spoilt_s
        if self.keeping and not self._relocking:
            self._note_accuracy()
        elif self._job is None and (due or self._waiting):
            job = self._job = self._worker.submit(self._work(pose, antennas_m, latency_s))
            job.wait(WAIT_S)
            if job.ready():
                self._collect(job)
        stale = now_s - self._known_s > USABLE_S or now_s == self._leapt_s  # that shuts the gate
        if self.learnt is None or not self.ready or stale:
            return None
        known, later_s = self.learnt.known, now_s + latency_s - self.learnt.known_for_s
        if known.bob_m is None:
            return known
        return known._replace(bob_m=known.bob_m + self.learnt.filter.belief[PACE] * later_s)

    def _note_accuracy(self) -> Accuracy:
        if (accuracy := self.accuracy) != self._accuracy:  # the old one has its variances ready
            self._accuracy = accuracy
        if self._jumps.note_accuracy(self._now_s, self._accuracy):
            self._jumped_s = self._now_s
        return self._accuracy

    def hand_over(self) -> tuple[ArrayFilter, list[Sounding]]:
        """The filter, and Bob's readings since its last step, for a survey's fit."""
        assert self.learnt is not None
        soundings, self._waiting = [s for s in self._waiting if not s.receiver], []
        self._handed_restarts = self._restarts
        before = self.learnt.filter.copy()
        before.halt_bob()
        return before, soundings

    def take_back(self, fitted: ArrayFilter) -> None:
        assert self.learnt is not None
        self.learnt, self._job = self.learnt._replace(filter=fitted), None
        if self._restarts != self._handed_restarts:  # the fit is of the radio's last run
            self._restarted = self._relocking = True
        self._spoil(keep_readings=True)

    def _spoil(self, keep_readings: bool = False) -> None:
        self._spoilt_s = self._now_s
        if not keep_readings:
            self._waiting = []

    def _work(self, pose: Pose, antennas_m: Floats, latency_s: float) -> Callable[[], Learnt]:
        accuracy, scenario, channel = self._note_accuracy(), self._scenario, self._channel
        before, sites, soundings, jumps = self.learnt, self._sites, self._waiting, self._jumps.total
        moved, restarted, new_places = self._moved, self._restarted, self._new_places
        ahead_s = self._now_s + latency_s + REFRESH_S / 2
        doubting = self._doubting or (not soundings and self._now_s - self._wild_s[-1] < DOUBT_S)
        self._moved = self._restarted = self._new_places = self._doubting = False
        self._waiting, self._asked_s, names = [], self._now_s, self._names
        fixes = self.whereabouts.take(self._now_s)

        def work() -> Learnt:
            anchors = anchor_sites(scenario) if before is None or new_places else before.anchors
            learnt = (
                before.filter.copy()
                if before
                else ArrayFilter(channel, accuracy, sites, antennas_m)
            )
            learnt.accuracy = accuracy
            if before and (moved or new_places):
                learnt.rearranged(antennas_m if moved else None, sites)
            if restarted:
                learnt.radio_restarted()
            for fix in fixes:
                learnt.locate(fix)
            wild = [names[s.receiver] for s in soundings if not learnt.hear(s)]
            learnt.note_jumps(jumps)
            known = knowledge_of(learnt, anchors, ahead_s, pose, doubting)
            return Learnt(learnt, anchors, known, ahead_s, wild)

        return work

    def _collect(self, job: Job[Learnt]) -> None:
        self.learnt, self._job, self._known_s = job.get(), None, self._asked_s
        self._wild_s.extend([self._now_s] * len(self.learnt.wild))
        self._wild_name = self.learnt.wild[-1] if self.learnt.wild else self._wild_name
        self._relocking = self._restarted or bool(self.learnt.filter.unlocked)
