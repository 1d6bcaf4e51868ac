"""The only place where the signal is let out, and the account of when it was."""

from collections.abc import Iterator, Set
from functools import partial

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.calibration import Calibration
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.learning.heard import SentStep
from nullwing.controller.trial.learning.learner import Learner
from nullwing.controller.trial.learning.margin import Margin
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.transmission.beam import BeamControl, predicted_pose
from nullwing.controller.trial.transmission.readings import ReadingWatch
from nullwing.controller.trial.transmission.receptions import ReceptionWatch
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.receivers import Reading
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Plan
from nullwing.solver.tracking.tracker import Beam

STARVED_S = 3.0
SHUT_GATE_S = 30.0
RESTART = "radio-restart"


class Transmission:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        calibration: Calibration | None,
        learner: Learner,
        beam: BeamControl,
        radio: GuardedRadio,
        reporter: Reporter,
    ) -> None:
        self._channel = channel
        self._calibration = calibration
        self._learner = learner
        self._beam = beam
        self._radio = radio
        self._reporter = reporter
        self._readings = ReadingWatch(scenario, channel)
        self._margin = Margin(scenario)
        self.receptions = ReceptionWatch(scenario, channel)
        self.on_air: Beam | None = None
        self._silent_s = 0.0
        self._noise_streams = 0  # of the plan
        self._waiting_s: float | None = None  # since when a signal that is due has not gone out

    @property
    def guaranteed_rate(self) -> float:
        return self._beam.rates.secrecy if self.on_air else 0.0

    def adopt(self, scenario: Scenario, plan: Plan, tracking: bool) -> None:
        self._learner.adopt(scenario)
        self._radio.adopt(scenario)
        self._noise_streams = len(plan.weights) - 1
        self._beam.adopt(scenario, plan, self._calibration, tracking)
        self._readings = ReadingWatch(scenario, self._channel)
        self._margin.adopt(scenario)
        self.receptions.adopt(scenario)

    def begin_leg(self) -> None:
        self._waiting_s = None

    def starved(self, now_s: float, seconds: float = STARVED_S) -> bool:
        return self._waiting_s is not None and now_s - self._waiting_s > seconds

    def sample(self, now_s: float, readings: list[Reading], checking: bool) -> None:
        """`checking` is whether the preflight checks have yet to pass."""
        self._radio.poll(now_s)
        report = self._radio.report
        if self._learner.watch_radio(checking):
            self.receptions.forget_what_was_sent()
            self._margin.forget_credit()
        for reading in readings:
            name, power_dbw = reading.receiver, reading.power_dbw
            if reading.place is not None:
                self._learner.whereabouts.reported(now_s, reading.place)
            if power_dbw is not None:
                share = report.pilot_share if report and not reading.reception else 0.0
                predicted_dbw = self._readings.compare(now_s, name, power_dbw, share)
                self._reporter.reading(now_s, name, power_dbw, predicted_dbw)
            if reading.reception is not None:
                heard = self.receptions.hear(now_s, name, reading.reception)
                self._reporter.reception(now_s, name, reading.reception, heard.predicted_sinr_db)
                self._learner.hear(name, heard)
                self._margin.hear(name, heard)
        self._reporter.bob(now_s, self._learner.whereabouts.latest)
        from_bob = any(reading.receiver == BOB and reading.reception for reading in readings)
        if from_bob and (found := self.receptions.measure()):
            self._reporter.secrecy(now_s, found.rate, found.probe, found.probes)

    def evidence(self, now_s: float, settled: bool, grounded: bool) -> Iterator[tuple[str, str]]:
        """On the way to the waypoint, unknown chains do no harm, and cannot yet be measured."""
        if not self._learner.chains_known and (grounded or self._waiting_s is not None):
            yield RESTART, "calibrate again" if grounded else "sending pilots for Bob to measure"
        elif self._noise_streams > self._radio.noise_streams:
            yield RESTART, f"it now lacks the plan's --noise-streams {self._noise_streams}"
        if self._waiting_s is not None and self._beam.stalled(now_s):
            yield "solver-stall", ""
        if mismatch := self._readings.mismatch(now_s):
            yield "reading-mismatch", mismatch
        yield from self._learner.evidence(now_s - self._silent_s)
        if self._waiting_s is not None:
            yield from self._margin.evidence()
        if self.starved(now_s, SHUT_GATE_S):
            shut = f"the guarantee is {self._beam.rates.secrecy:.2f}"
            shut += "; see safety.min_rate, and any warning before this"
            yield "timeout", shut if settled else "the vehicle does not settle"

    def step(
        self,
        now_s: float,
        telemetry: Telemetry,
        antennas_m: Floats | None,
        *,
        due: bool,
        steady: bool,
        surveying: bool,
        doubts: Set[str],
    ) -> None:
        """It goes out only if it is due and steady, with no `doubts`, and the gate agrees.

        Pilots go alone while `surveying`, and when only what they can teach keeps the signal back.
        `antennas_m` is None unless they are in place and the pose is fresh.
        """
        beam, radio, learner = None, self._radio, self._learner
        if antennas_m is None or not (surveying or (due and steady)):
            self._beam.rest(now_s)
            sent = None
        else:
            pose = predicted_pose(telemetry, now_s + radio.latency_s)
            beam = self._beam_for(now_s, pose, antennas_m, surveying)
            if beam and not doubts and radio.send(beam.weights):
                power_w = float(np.vdot(beam.weights, beam.weights).real)
                sent = SentStep(now_s, beam.pose, learner.jumps, power_w, beam)
            elif doubts <= {RESTART} and (learner.hears_bob or not learner.chains_known):
                power_w, withheld = radio.send_pilots(), self._beam.withheld
                sent = SentStep(now_s, pose, learner.jumps, power_w, None, withheld, surveying)
            else:
                sent = None
        if sent is None:
            radio.mute()
            self._silent_s = now_s
        else:
            self.receptions.note_sent(sent)
        beam = self.on_air = sent.beam if sent else None
        if not due or beam or self._waiting_s is None:
            self._waiting_s = now_s if due else None
        self._readings.note_beam(now_s, beam)
        self._reporter.beam(now_s, beam, self._beam.rates)
        self._reporter.radio(now_s, radio)

    def _beam_for(
        self, now_s: float, pose: Pose, antennas_m: Floats, surveying: bool
    ) -> Beam | None:
        known = self._learner.step(pose, antennas_m)
        if surveying or not self._learner.chains_known:
            self._beam.rest(now_s)
        elif known is None:
            self._beam.wait()
        else:
            allowed = partial(self._margin.applied, now_s)
            return self._beam.step(now_s, pose, antennas_m, known, allowed)
        return None
