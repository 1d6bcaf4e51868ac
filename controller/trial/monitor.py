"""Reads the devices' state as evidence of the faults in the table: each one's name and detail."""

import math
from collections.abc import Iterator

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.preflight.aircraft import GROUND_STATION_S, RATE_CAUSE
from nullwing.controller.trial.preflight.homeward import Homeward
from nullwing.controller.trial.states import CHECKING, UNDER_WAY, WINDING_DOWN, State
from nullwing.controller.trial.vehicle.custody import Custody
from nullwing.controller.trial.vehicle.holder import Holder
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.mavlink.modes import SIGNS_BEFORE_S
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.stages import StagesStatus
from nullwing.solver.motion.airspace import Airspace

SILENCE_S = 0.6
HEALTH_AGE_S = 2.0
LOSS_SHARE = 0.1
SLOWED_S = 20.0  # MAVProxy does it every 15 s, which is one fault and not many
# These are looked for only while the vehicle may be ours, or while the trial goes on.
_OF_THE_VEHICLE = frozenset(
    {"autopilot-silence", "pose-stale", "gps-loss", "gps-glitch", "return-refused"}
    | {"packet-loss", "stream-rates", "no-ground-station", "foreign-heartbeat"}
)
_OF_THE_SIGNAL = frozenset(
    {"not-covered", "solver-stall", "reading-mismatch", "radio-restart"}
    | {"readings-unusable", "claim-contradicted", "estimate-jump"}
)
Evidence = Iterator[tuple[str, str]]


class Monitor:
    def __init__(
        self, scenario: Scenario, autopilot: Autopilot, custody: Custody, radio: GuardedRadio
    ) -> None:
        self._radio = radio
        self._safety = scenario.safety
        self._autopilot = autopilot
        self._custody = custody
        self._airspace = Airspace(scenario, margin_m=0.0)
        self._asked_at_m = [0.0] * 3
        self._room_m = 0.0
        self._reboots = 0

    def evidence(
        self,
        state: State,
        now_s: float,
        stages: StagesStatus,
        operator_problem: str | None,
    ) -> dict[str, str]:
        """Until the preflight checks have passed, what is missing is theirs to report."""
        found = dict(self._vehicle_lost(state)) | dict(_stages_lost(stages))
        if state in CHECKING:
            return found
        if not self._custody.holder.released:
            found.update(self._vehicle_in_doubt(state, now_s))
            found.update(self._link_in_doubt(now_s))
        found.update(_stages_in_doubt(stages))
        found.update(self._radio.evidence())
        if operator_problem is not None:
            found["operator-link"] = operator_problem
        return found

    def unwatched(self, state: State) -> frozenset[str]:
        """The faults of which we would no longer see any evidence."""
        signal = _OF_THE_SIGNAL | {"failsafe-in-return"} if state in WINDING_DOWN else frozenset()
        return signal | _OF_THE_VEHICLE if self._custody.holder.released else signal

    def way_home_clear(self) -> bool:
        """False if a return would not land, or would cross a fence from inside ours."""
        if not self._autopilot.return_lands:
            return False
        position, homeward = self._autopilot.telemetry.position, Homeward.of(self._autopilot)
        if position is None or homeward is None or not self._airspace.contains(position.value):
            return True
        return not any(homeward.faults(position.value, self._airspace))

    def _vehicle_lost(self, state: State) -> Evidence:
        autopilot, custody = self._autopilot, self._custody
        if state in (State.CONNECT, State.PREFLIGHT) and not custody.holder.released:
            self._reboots = autopilot.reboots
        if autopilot.reboots > self._reboots:
            yield "autopilot-reboot", ""
        if custody.lost_by is not None:
            yield custody.lost_by
        # One that changes the mode has done so by then, and has been reported as that.
        returning = custody.holder is Holder.RETURNING and autopilot.telemetry.airborne
        until_s = autopilot.telemetry.heartbeat_s - SIGNS_BEFORE_S
        if returning and (words := autopilot.modes.failsafe_until(until_s)):
            yield "failsafe-in-return", words
        if custody.calling:
            yield "nobody-holds", ""
        if state in UNDER_WAY and not autopilot.telemetry.armed:
            yield "disarmed", ""

    def _vehicle_in_doubt(self, state: State, now_s: float) -> Evidence:
        autopilot, safety = self._autopilot, self._safety
        telemetry = autopilot.telemetry
        if now_s - autopilot.heard_s > SILENCE_S or now_s - telemetry.heartbeat_s > HEALTH_AGE_S:
            yield "autopilot-silence", autopilot.link.problem or ""
        if telemetry.pose_age_s(now_s) > min(safety.max_pose_age_s, self._radio.time_to_mute_s):
            yield "pose-stale", ""
        health_s = max(min(telemetry.gps_s, telemetry.estimator_s), telemetry.in_contact_s)
        unheard = telemetry.heartbeat_s - health_s > HEALTH_AGE_S
        if telemetry.gps_fix < 3 or not telemetry.estimator_ok or unheard:
            yield "gps-loss", "no 3-D fix" if telemetry.gps_fix < 3 else "no trusted position"
        elif telemetry.gps_glitch:
            yield "gps-glitch", ""
        percent, volts = telemetry.battery_percent, telemetry.battery_v
        if percent is not None and percent <= safety.return_battery_percent:
            yield "low-battery", f"{percent:g}%"
        elif volts is not None and volts <= (safety.return_battery_v or 0):
            yield "low-battery", f"{volts:.1f} V"
        position = telemetry.position
        if state in UNDER_WAY and position and not self._inside(position.value):
            yield "fence-breach", f"it is at {position.value.round(1).tolist()}"

    def _inside(self, position_m: Floats) -> bool:
        """Asking the fence is slow, so it is asked only once the last answer's room is used up."""
        if math.dist(position_m.tolist(), self._asked_at_m) < self._room_m:
            return True
        self._asked_at_m, self._room_m = position_m.tolist(), self._airspace.room_m(position_m)
        return self._airspace.contains(position_m)

    def _link_in_doubt(self, now_s: float) -> Evidence:
        autopilot = self._autopilot
        if autopilot.session and now_s - autopilot.session.streams.slowed_s < SLOWED_S:
            yield "stream-rates", RATE_CAUSE
        unheard_s = autopilot.heard_s - max(autopilot.ground_station_s, autopilot.heard_again_s)
        if self._safety.call_pilot_on == "ground-station" and unheard_s > GROUND_STATION_S:
            yield "no-ground-station", ""
        if autopilot.session and (lost := autopilot.session.loss.share(now_s)) > LOSS_SHARE:
            yield "packet-loss", f"over {lost:.0%}"
        if now_s - autopilot.stranger_s < HEALTH_AGE_S:
            yield "foreign-heartbeat", autopilot.stranger


def _stages_lost(stages: StagesStatus) -> Evidence:
    for index, board in enumerate(stages.boards):
        if board.failure is not None:
            yield board.failure[0].value, f"board {index} {board.failure[1]}"


def _stages_in_doubt(stages: StagesStatus) -> Evidence:
    for index, board in enumerate(stages.boards):
        if board.failure is not None:
            continue
        if board.link_problem is not None:
            yield "stage-unplug", f"board {index}: {board.link_problem}"
        elif board.in_doubt:
            yield "stage-unconfirmed", f"board {index}"
        if board.noisy:
            yield "stage-noise", f"board {index}"
