"""The only place where the signal is let out, and the account of when it was."""

import math
from collections.abc import Iterator, Set

from nullwing.config.calibration import Calibration
from nullwing.config.fields import Floats
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.transmission.beam import BeamControl, predicted_pose
from nullwing.controller.trial.transmission.chains import ChainWatch
from nullwing.controller.trial.transmission.readings import ReadingWatch
from nullwing.controller.trial.transmission.receptions import ReceptionWatch, SentStep
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.receivers import Reading, Reception
from nullwing.solver.model.channel import LineOfSight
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
        beam: BeamControl,
        radio: GuardedRadio,
        reporter: Reporter,
    ) -> None:
        self._channel, self._beam, self._radio, self._reporter = channel, beam, radio, reporter
        self._duration_s, self._readings = (
            scenario.flight.duration_s,
            ReadingWatch(scenario, channel),
        )
        self.receptions, self._chains = (
            ReceptionWatch(scenario, channel),
            ChainWatch(channel, calibration),
        )
        self._scenario = scenario
        self._plan: Plan | None = None
        self.on_air: Beam | None = None
        self._first_sent_s = math.inf
        self._waiting_s: float | None = None  # since when a signal that is due has not gone out

    def adopt(self, scenario: Scenario, plan: Plan) -> None:
        self._scenario, self._plan = scenario, plan
        self._chains.layout_changes()
        self._beam.adopt(scenario, plan, self._chains.calibration)
        self._readings = ReadingWatch(scenario, self._channel)
        self.receptions.adopt(scenario)

    def remaining_s(self, now_s: float) -> float:
        """Infinite until it has begun."""
        return max(self._first_sent_s + self._duration_s - now_s, 0.0)

    def starved(self, now_s: float, seconds: float = STARVED_S) -> bool:
        return self._waiting_s is not None and now_s - self._waiting_s > seconds

    def sample(self, now_s: float, readings: list[Reading], checking: bool) -> None:
        """`checking` is whether the preflight checks have yet to pass."""
        self._radio.poll(now_s)
        if self._chains.watch(self._radio.run, checking):
            self.receptions.forget_what_was_sent()
        report = self._radio.report
        for reading in readings:
            name, power_dbw = reading.receiver, reading.power_dbw
            if power_dbw is not None:
                share = report.pilot_share if report and not reading.reception else 0.0
                predicted_dbw = self._readings.compare(now_s, name, power_dbw, share)
                self._reporter.reading(now_s, name, power_dbw, predicted_dbw)
            if reading.reception is not None:
                self._hear(now_s, name, reading.reception)
        from_bob = any(reading.receiver == BOB and reading.reception for reading in readings)
        if from_bob and (found := self.receptions.measure()):
            self._reporter.secrecy(now_s, found.rate, found.probe, found.probes)

    def evidence(self, now_s: float, settled: bool, grounded: bool) -> Iterator[tuple[str, str]]:
        """On the way to the waypoint, unknown chains do no harm, and cannot yet be measured."""
        if not self._chains.known and (grounded or self._waiting_s is not None):
            waiting = "calibrate again" if grounded else "sending pilots for Bob to measure"
            yield RESTART, self._chains.refusal or waiting
        if self._waiting_s is not None and self._beam.stalled(now_s):
            yield "solver-stall", ""
        if mismatch := self._readings.mismatch(now_s):
            yield "reading-mismatch", mismatch
        if self.starved(now_s, SHUT_GATE_S):
            shut = f"the guarantee is {self._beam.guaranteed_rate:.2f}; see safety.min_rate"
            yield "timeout", shut if settled else "the vehicle does not settle"

    def step(
        self,
        now_s: float,
        telemetry: Telemetry,
        antennas_m: Floats | None,
        *,
        due: bool,
        steady: bool,
        doubts: Set[str],
    ) -> None:
        """It goes out only if it is due and steady, with no `doubts`, and the gate agrees."""
        beam, radio = None, self._radio
        antennas_m = antennas_m if due and steady else None
        if antennas_m is not None and self._chains.known:
            beam = self._beam.step(now_s, telemetry, antennas_m, radio.latency_s)
        else:
            self._beam.rest(now_s)
        if beam and not doubts and radio.send(beam.weights):
            self._first_sent_s = min(self._first_sent_s, now_s)
            self.receptions.note_sent(SentStep(now_s, beam.pose, beam.antennas_m, beam))
        elif antennas_m is not None and doubts == {RESTART} and not self._chains.known:
            radio.send_pilots()
            pose = predicted_pose(telemetry, now_s + radio.latency_s)
            self.receptions.note_sent(SentStep(now_s, pose, antennas_m, None))
        else:
            beam = None
            radio.mute()
        if not due or beam or self._waiting_s is None:
            self._waiting_s = now_s if due else None
        self.on_air = beam
        self._readings.note_beam(now_s, beam)
        self._reporter.beam(now_s, beam)
        self._reporter.radio(now_s, radio)

    def _hear(self, now_s: float, receiver: str, reception: Reception) -> None:
        heard = self.receptions.hear(now_s, receiver, reception)
        self._reporter.reception(now_s, receiver, reception, heard.predicted_sinr_db)
        step, chains = heard.step, self._chains
        if receiver != BOB or step is None or self._plan is None:
            return
        if found := chains.hear(self._scenario, reception, step.pose, step.antennas_m):
            self._reporter.chains(now_s, found)
            self._beam.adopt(chains.with_their_error(self._scenario), self._plan, found)
