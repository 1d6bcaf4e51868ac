"""Tells the log and the operator's terminal what is happening."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace

from nullwing.controller.log import TrialLog
from nullwing.controller.preflight import Check
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.receivers import Reading
from nullwing.solver.plan import Plan
from nullwing.solver.tracker import Beam

PROGRESS_S = 10.0


class Recorder:
    def __init__(self, log: TrialLog, show: Callable[[str], object]) -> None:
        self.log, self._show = log, show
        self.steps_sent, self.guaranteed_sum = 0, 0.0
        self._shown_s = 0.0

    def event(self, now_s: float, name: str, text: str) -> None:
        self.log.write("/event", now_s, {"name": name, "text": text})
        self._say(now_s, name, text.strip().splitlines()[-1])

    def check(self, now_s: float, check: Check) -> None:
        text = f"{check.name}: {check.text}"
        if check.passed:
            self.log.write("/event", now_s, {"name": "check-passed", "text": text})
        else:
            self.event(now_s, "check-failed", text)

    def progress(self, now_s: float, text: str) -> None:
        """For the terminal alone, and only if it has been quiet for a while."""
        if now_s - self._shown_s >= PROGRESS_S:
            self._say(now_s, "", text)

    def plan(self, now_s: float, plan: Plan, solve_time_s: float) -> None:
        self.log.write("/plan", now_s, replace(plan, solve_time_s=round(solve_time_s, 6)).to_json())
        x_m, y_m, z_m = plan.waypoint_m
        self._say(
            now_s,
            "",
            f"{plan.rate_at_attitude:.2f} bit/s/Hz from ({x_m:.1f}, {y_m:.1f}, {z_m:.1f}) m",
        )
        if plan.history is not None:
            self._say(now_s, "", plan.history.describe())

    def beam(self, now_s: float, beam: Beam | None) -> None:
        message = {
            "transmitting": beam is not None,
            "guaranteed_rate": beam.rates.secrecy if beam else 0.0,
            "bob_rate": beam.rates.bob if beam else None,
            "eve_rate": beam.rates.eve if beam else None,
        }
        self.log.write("/beam", now_s, message)
        if beam is not None:
            self.steps_sent += 1
            self.guaranteed_sum += beam.rates.secrecy
            self.progress(now_s, f"guaranteeing {beam.rates.secrecy:.2f} bit/s/Hz")

    def reading(self, now_s: float, reading: Reading, predicted_dbw: float | None) -> None:
        self.log.write("/reading", now_s, asdict(reading) | {"predicted_dbw": predicted_dbw})

    def vehicle(self, now_s: float, autopilot: Autopilot) -> None:
        """The last call of a step."""
        telemetry, session = autopilot.telemetry, autopilot.session
        if session and telemetry.position and telemetry.attitude:
            message = {
                "position_m": [round(m, 3) for m in telemetry.position.value.tolist()],
                "attitude_deg": [
                    round(math.degrees(a), 4) for a in telemetry.attitude.value.tolist()
                ],
                "pose_age_s": round(telemetry.pose_age_s(now_s), 4),
                "mode": session.firmware.mode_name(telemetry.custom_mode),
                "armed": telemetry.armed,
            }
            self.log.write("/vehicle", now_s, message)
        self.log.flush_if_due(now_s)

    def _say(self, now_s: float, name: str, text: str) -> None:
        self._shown_s = now_s
        self._show(f"{now_s:7.1f} s  {name:<18} {text}")
