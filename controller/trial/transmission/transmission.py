"""The only place where the signal is let out, and the account of when it was."""

import math
from collections.abc import Iterator

from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.transmission.beam import BeamControl
from nullwing.controller.trial.transmission.readings import ReadingWatch
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.receivers import Reading
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import Plan
from nullwing.solver.tracking.tracker import Beam

STARVED_S = 3.0
SHUT_GATE_S = 30.0


class Transmission:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        beam: BeamControl,
        radio: GuardedRadio,
        reporter: Reporter,
    ) -> None:
        self._channel, self._beam, self._radio, self._reporter = channel, beam, radio, reporter
        self._duration_s, self._readings = (
            scenario.flight.duration_s,
            ReadingWatch(scenario, channel),
        )
        self.on_air: Beam | None = None
        self._first_sent_s = math.inf
        self._waiting_s: float | None = None  # since when a signal that is due has not gone out

    def adopt(self, scenario: Scenario, plan: Plan) -> None:
        self._beam.adopt(scenario, plan)
        self._readings = ReadingWatch(scenario, self._channel)

    def remaining_s(self, now_s: float) -> float:
        """Infinite until it has begun."""
        return max(self._first_sent_s + self._duration_s - now_s, 0.0)

    def starved(self, now_s: float, seconds: float = STARVED_S) -> bool:
        return self._waiting_s is not None and now_s - self._waiting_s > seconds

    def take_readings(self, now_s: float, readings: list[Reading]) -> None:
        for reading in readings:
            self._reporter.reading(now_s, reading, self._readings.compare(now_s, reading))

    def evidence(self, now_s: float, settled: bool) -> Iterator[tuple[str, str]]:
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
        trusted: bool,
    ) -> None:
        """It goes out only if all three hold, and the gate agrees."""
        beam = None
        if due and steady and antennas_m is not None:
            beam = self._beam.step(now_s, telemetry, antennas_m)
        else:
            self._beam.rest(now_s)
        if beam and trusted and self._radio.send(beam.weights):
            self._first_sent_s = min(self._first_sent_s, now_s)
        else:
            beam = None
            self._radio.mute()
        if not due or beam or self._waiting_s is None:
            self._waiting_s = now_s if due else None
        self.on_air = beam
        self._readings.note_beam(now_s, beam)
        self._reporter.beam(now_s, beam)
