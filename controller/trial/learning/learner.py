"""Feeds the filter beside the loop, and says at every step what is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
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
from nullwing.controller.trial.learning.heard import Heard, sounding_of, teachers
from nullwing.controller.trial.learning.whereabouts import Whereabouts
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.outlook import knowledge_of
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.learning.walk import PACE, Fix
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.sampling import anchor_sites
from nullwing.solver.model.uncertainty import Uncertainty

REFRESH_S = 0.1  # what is known is worked out so often, even with no new reading
USABLE_S = 0.5  # and serves for so long
WAIT_S = 0.004  # the most that a step waits for it
PRESENT_S = 3.0  # Bob has a receiver for so long after its last reading
MISSED_S = 0.75  # a reading that comes later than this is of little use
MANY_OUTLIERS = 0.15  # as a share of a receiver's recent readings
MAX_WAITING = 200
LEAP_M = 2.0  # when the operator moves Bob so far, the weights need some steps to find him
LEAP_S = 0.4  # for so long after an order, readings may be of either place


@dataclass
class _News:
    """All that the filter has yet to be told."""

    soundings: list[Sounding] = field(default_factory=list)
    fixes: list[Fix] = field(default_factory=list)
    new_places: bool = False
    stages_moved: bool = False
    radio_restarted: bool = False


class Learnt(NamedTuple):
    """One job's result."""

    filter: ArrayFilter
    anchors: Floats
    known: Knowledge
    known_for_s: float
    asked_s: float


class Learner:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        calibration: Calibration | None,
        radio: GuardedRadio,
        worker: Worker,
    ) -> None:
        self._channel = channel
        self._calibration = calibration
        self._radio = radio
        self._worker = worker
        self._telemetry = Telemetry()
        self._run = ""  # the radio's
        self._jumps = JumpCount()
        self._news = _News()
        self._learnt: Learnt | None = None
        self._job: Job[Learnt] | None = None
        self._now_s = 0.0
        self._spoilt_s = -math.inf  # nothing that was worked out before then may be used
        self._sound_from_s = -math.inf  # nor a reading of frames from before then
        self._leapt_s = -math.inf
        self._bob_s = -math.inf  # when his last reading came
        self._useful_s = -math.inf  # and his last that was prompt and had a channel
        self.chains_known = True
        self.surveyed = False  # whether one has been flown since the stages last moved
        self.whereabouts = Whereabouts()
        self.adopt(scenario)

    def adopt(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._teachers = teachers(scenario)
        self._news.new_places = True
        self._spoil()

    def move_bob(self, position_m: tuple[float, float], error_m: float) -> bool:
        """On the operator's word. Returns whether he stays there.

        Unless it agrees with what was known, no more goes out on that.
        """
        fix = self.whereabouts.told(self._now_s, position_m, error_m)
        believed_m = self.filter.sites[0, :2] if self._learnt else position_m
        if math.dist(position_m, believed_m) > LEAP_M:
            self._leapt_s = self._now_s
        if not fix.walking or self._leapt_s == self._now_s:
            self._spoil(LEAP_S)
        return not fix.walking

    @property
    def filter(self) -> ArrayFilter:
        """Once it has been `ready`."""
        assert self._learnt is not None
        return self._learnt.filter

    @property
    def accuracy(self) -> Accuracy:
        return accuracy_of(self._scenario, self._telemetry, self._radio.report, self._calibration)

    @property
    def jumps(self) -> Floats:
        return self._jumps.total

    @property
    def hears_bob(self) -> bool:
        """Whether he has a receiver that reports the channel, and the radio has pilots for it."""
        return has_pilots(self._radio.report) and self._now_s - self._bob_s <= PRESENT_S

    @property
    def ready(self) -> bool:
        """Whether the filter has taken in the last change of layout, places and radio."""
        learnt = self._learnt
        return learnt is not None and learnt.asked_s >= self._spoilt_s and self.chains_known

    def outlook(self, scenario: Scenario) -> Uncertainty:
        """What a plan for that scenario may count on."""
        basis = basis_of(scenario, self.hears_bob)
        return Uncertainty(scenario, self.accuracy, basis, self._radio.noise_streams)

    def watch(self, now_s: float, telemetry: Telemetry, stages_moving: bool, hovered: bool) -> None:
        """On every step. A jump before it has `hovered` is the estimator finding its feet."""
        self._now_s = now_s
        self._telemetry = telemetry
        if self._jumps.note_jumps(now_s, telemetry.estimate.jumps, hovered):
            self._spoilt_s = now_s
        if stages_moving:
            self._news.stages_moved = True
            self.surveyed = False
            self._spoil()

    def watch_radio(self, checking: bool) -> bool:
        """Whether it has just restarted. Until its end, that is preflight's to judge."""
        restarted = self._radio.run != self._run and not checking
        self._run = self._radio.run
        if restarted:
            self._news.radio_restarted = True
            self.chains_known = False
            self._spoil()
        return restarted

    def hear(self, receiver: str, heard: Heard) -> None:
        if receiver == BOB:
            self._bob_s = heard.time_s
        if receiver not in self._teachers or len(self._news.soundings) >= MAX_WAITING:
            return
        sounding = sounding_of(heard, list(self._teachers).index(receiver), self._calibration)
        if sounding is None or heard.steps[0].time_s < self._sound_from_s:
            return
        self._news.soundings.append(sounding)
        if receiver == BOB and heard.time_s - sounding.time_s <= MISSED_S:
            self._useful_s = heard.time_s

    def evidence(self, sending_s: float) -> Iterator[tuple[str, str]]:
        """Frames have been on the air, without a break, for `sending_s`."""
        if self._now_s - self._jumps.last_s < REFRESH_S:
            yield "estimate-jump", ""
        tracks = self.filter.tracks if self._learnt and sending_s else []
        for name, track in zip(self._teachers, tracks, strict=False):
            if track.outlier_share > MANY_OUTLIERS:
                yield "readings-unusable", f"some of {name}'s make no sense, and are left out"
        expected = self._bob_s > -math.inf and has_pilots(self._radio.report)
        if expected and min(self._now_s - self._useful_s, sending_s) > MISSED_S + 0.25:
            yield "readings-unusable", "Bob's are late, lost, clipped or too weak"

    def step(self, pose: Pose, antennas_m: Floats) -> Knowledge | None:
        """What is known for weights that are sent now, for that pose. None while it is stale."""
        now_s = self._now_s
        self._collect()
        asked_s = self._learnt.asked_s if self._learnt else -math.inf
        due = now_s - asked_s >= REFRESH_S - 1e-6 or asked_s < self._spoilt_s
        if self._job is None and (due or self._news.soundings):
            self._job = self._ask(pose, antennas_m)
            self._job.wait(WAIT_S)
            self._collect()
        learnt = self._learnt
        if learnt is None or not self.ready or now_s - learnt.asked_s > USABLE_S:
            return None
        if now_s == self._leapt_s:  # that shuts the gate
            return None
        if learnt.known.bob_m is None:
            return learnt.known
        later_s = now_s + self._radio.latency_s - learnt.known_for_s
        return learnt.known._replace(bob_m=learnt.known.bob_m + self.filter.belief[PACE] * later_s)

    def _spoil(self, unsound_s: float = 0.0) -> None:
        self._spoilt_s = self._now_s
        self._sound_from_s = max(self._sound_from_s, self._now_s + unsound_s)
        self._news.soundings = []

    def _ask(self, pose: Pose, antennas_m: Floats) -> Job[Learnt]:
        news = self._news
        self._news = _News()
        news.fixes = self.whereabouts.take(self._now_s)
        accuracy = self.accuracy
        self._jumps.note_accuracy(self._now_s, accuracy)
        scenario, channel, before = self._scenario, self._channel, self._learnt
        sites = np.vstack([*self._teachers.values()])
        asked_s, jumps = self._now_s, self.jumps
        ahead_s = asked_s + self._radio.latency_s + REFRESH_S / 2

        def work() -> Learnt:
            fresh = partial(ArrayFilter, channel, accuracy, sites, antennas_m)
            learnt = before.filter.copy() if before else fresh()
            learnt.accuracy = accuracy
            if before and (news.stages_moved or news.new_places):
                learnt.rearranged(antennas_m if news.stages_moved else None, sites)
            if news.radio_restarted:
                learnt.radio_restarted()
            for fix in news.fixes:
                learnt.locate(fix)
            for sounding in sorted(news.soundings, key=lambda each: each.time_s):
                learnt.hear(sounding)
            anchors = before.anchors if before and not news.new_places else anchor_sites(scenario)
            known = knowledge_of(learnt, anchors, scenario.surroundings.wall, ahead_s, pose, jumps)
            return Learnt(learnt, anchors, known, ahead_s, asked_s)

        return self._worker.submit(work)

    def _collect(self) -> None:
        if self._job is not None and self._job.ready():
            job = self._job
            self._job = None
            self._learnt = job.get()
            self.chains_known = not (self._news.radio_restarted or self.filter.unlocked_s)
