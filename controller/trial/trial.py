"""One control step, which reads: sample, faults, transition, control, publish."""

import math

from nullwing.config.scenario import Scenario
from nullwing.controller.operator.orders import FORGOTTEN, Orders
from nullwing.controller.rig.flight_record import NoteKeeper
from nullwing.controller.rig.rig import Rig
from nullwing.controller.trial.antennas import Antennas
from nullwing.controller.trial.checklist import Checklist
from nullwing.controller.trial.faults import Consequence, FaultBoard
from nullwing.controller.trial.flight import Flight
from nullwing.controller.trial.monitor import Monitor
from nullwing.controller.trial.options import Options
from nullwing.controller.trial.plans import Plans
from nullwing.controller.trial.preflight import Check, device_checks, rejoin_checks, route_checks
from nullwing.controller.trial.recorder import Recorder
from nullwing.controller.trial.states import (
    BEFORE_FLIGHT,
    CHECKING,
    DEADLINES_S,
    HOVERING,
    PARK_S,
    WINDING_DOWN,
    Situation,
    State,
    next_state,
)
from nullwing.controller.trial.transmission import Transmission
from nullwing.drivers.mavlink.firmware import Mode
from nullwing.solver.homing import homing_order
from nullwing.solver.plan import Plan

CONNECT_S = 10.0
LOST_LINK_S = 10.0


class Trial:
    def __init__(self, scenario: Scenario, rig: Rig, recorder: Recorder, options: Options) -> None:
        self._scenario, self._rig, self._recorder = scenario, rig, recorder
        self.state = State.CONNECT
        self.plans, self.faults = Plans(scenario, rig, recorder, options), FaultBoard()
        self.antennas = Antennas(rig.stages, rig.parking, rig.disk)
        self.flight = Flight(rig.autopilot, scenario.flight)
        self._orders = Orders(rig.operator, self.plans, recorder)
        self.transmission = Transmission(scenario, rig, recorder, options.tracking)
        self._monitor, self._checklist = Monitor(scenario, rig), Checklist(recorder)
        self._takeoff, self._aloft, self._cut_short = options.takeoff, False, False
        self._signals = self._interrupts = 0
        self._notes = NoteKeeper(rig.flight_record, rig.disk)
        self._now_s = self._entered_s = self._parking_s = 0.0
        recorder.event(0.0, self.state.label, self.state.value)
        for note in options.notes:
            recorder.event(0.0, "note", note)
        earlier = rig.flight_record.earlier
        self.antennas.recall(scenario.mounts, earlier.routes_m if earlier else ())
        if earlier and earlier.orders_in_force and not earlier.ending:
            self._orders.forget(0.0)

    @property
    def over(self) -> bool:
        return self.state is State.DONE and self._stages_at_rest

    @property
    def remaining_s(self) -> float:
        return 0.0 if self.state in WINDING_DOWN else self.transmission.remaining_s(self._now_s)

    @property
    def abort_reason(self) -> str | None:
        """Once the transmission has run its time, only losing hold of the vehicle is an abort."""
        for name, text in self.faults.fatal.items():
            lost = self.faults.level(name) is Consequence.RELEASE and name != "pilot-takeover"
            if self._cut_short or lost:
                return f"{name}. {text}"
        return None

    @property
    def muted_by(self) -> str | None:
        if self.transmission.on_air is not None:
            return None
        reasons = {
            "the trial is ending": self.state in WINDING_DOWN,
            FORGOTTEN: self._orders.forgotten,
            "the operator": self._orders.muted,
            "no plan covers the new places yet": self.plans.plan and not self.plans.covered,
            "a fault": self.faults.consequence >= Consequence.MUTE,
            "not yet in place": self.state is not State.TRANSMIT,
            "the vehicle is not steady": not self.flight.settled,
        }
        return next((text for text in reasons if reasons[text]), "the guarantee is not high enough")

    def interrupt(self) -> None:
        """Abort at the next step. A second call stops the wait for the stages to park."""
        self._signals += 1

    def safe_mode(self, state: State) -> Mode:
        if state is State.TAKE_OFF:
            return Mode.LAND
        return Mode.RETURN if self._monitor.way_home_clear() else Mode.HOLD

    def step(self, now_s: float) -> None:
        rig, self._now_s = self._rig, now_s
        self._sample()

        evidence = self._evidence()
        for name, text in self.faults.update(evidence, now_s):
            self._recorder.event(now_s, name, text)
        consequence = self.faults.consequence

        self._transition(consequence)

        all_clear = consequence < Consequence.MUTE
        self.transmission.step(
            now_s,
            due=self.state is State.TRANSMIT and self.plans.covered and not self._orders.silence,
            steady=self.flight.settled and self.antennas.in_place and "pose-stale" not in evidence,
            trusted=all_clear and not rig.autopilot.released,
        )
        pose_trusted = not evidence.keys() & {"pose-stale", "gps-loss", "autopilot-silence"}
        self.flight.step(now_s, pose_trusted, all_clear)
        self.antennas.step()

        rig.autopilot.flush()
        self._recorder.stages(now_s, rig.stages)
        self._recorder.vehicle(now_s, rig.autopilot)
        # The last run's notes stand until we know whether we have started in mid-air.
        if self.state not in (State.CONNECT, State.PREFLIGHT) or self._orders.in_force:
            self._notes.step(
                self.antennas.routes_m, self._orders.in_force, self.state in WINDING_DOWN
            )

    def _sample(self) -> None:
        rig, now_s = self._rig, self._now_s
        self._interrupts = rig.tape.value("interrupts", lambda: self._signals)
        rig.autopilot.poll(now_s)
        rig.stages.poll(now_s)
        self.transmission.take_readings(now_s)
        self._orders.step(now_s, self.state)
        armed = rig.autopilot.telemetry.armed
        if self._takeoff and rig.autopilot.session and not armed:
            rig.autopilot.guard_mode()  # it is to be ours from the ground up
        self.antennas.held = self._aloft and armed and not self.flight.owned
        if self.antennas.held:
            self._parking_s = now_s

    def _evidence(self) -> dict[str, str]:
        now_s, guidance = self._now_s, self.flight.guidance
        found = self._monitor.evidence(self.state, now_s) | self.flight.failures
        found.update(self.transmission.evidence(now_s, self.flight.settled))
        if self._checklist.failed:
            found["preflight-failed"] = ", ".join(self._checklist.failed)
        if self.state not in WINDING_DOWN:
            found.update(self.plans.evidence(now_s))
        if self._interrupts or self._orders.aborted:
            found["interrupt"] = ""
        if self._aloft and self.state in BEFORE_FLIGHT and not self._rig.autopilot.telemetry.armed:
            found["disarmed"] = "it has landed without a handover"
        if guidance is not None and guidance.ignored:
            found["target-ignored"] = "its fence may exclude the target, or the wind is too strong"
        if problem := self._rig.tape.value("log problem", lambda: self._recorder.log.problem):
            found["disk-full"] = problem
        if self._notes.problem:
            found["notes-unsaved"] = self._notes.problem
        if self._overdue:
            found["timeout"] = self.antennas.record_error or self.state.label
        return found

    @property
    def _overdue(self) -> bool:
        return self._now_s - self._entered_s > DEADLINES_S.get(self.state, math.inf)

    @property
    def _stages_at_rest(self) -> bool:
        return self.antennas.idle or self._interrupts > 1 or self._now_s - self._parking_s > PARK_S

    def _transition(self, consequence: Consequence) -> None:
        autopilot = self._rig.autopilot
        ours = consequence is not Consequence.RELEASE and not autopilot.released
        relocate = ours and self._replan(calm=consequence < Consequence.MUTE)
        aloft = self._aloft or (self.state is State.PREFLIGHT and autopilot.telemetry.airborne)
        rejoining = aloft and not self._aloft
        finished = (ours or self.state in WINDING_DOWN) and not rejoining and self._finished()
        if self.state is State.RETURN and autopilot.released:
            consequence = Consequence.RELEASE
        armed = autopilot.telemetry.armed
        now = Situation(finished, consequence, self._takeoff, armed, relocate, aloft)
        if (state := next_state(self.state, now)) is not self.state:
            self._enter(state)

    def _finished(self) -> bool:
        """Whether the current state's work is done."""
        rig, flight, elapsed_s = self._rig, self.flight, self._now_s - self._entered_s
        telemetry = rig.autopilot.telemetry
        match self.state:
            case State.CONNECT:
                return bool(rig.autopilot.session and rig.stages.connected) or elapsed_s > CONNECT_S
            case State.PREFLIGHT | State.REJOIN:
                return self._checklist.clears(self._now_s, elapsed_s, self._device_checks)
            case State.HOME_STAGES | State.PLACE_ANTENNAS:
                return self.antennas.in_place
            case State.PLAN:
                return self.plans.covered and not self._checklist.failed
            case State.AWAIT_HANDOVER | State.TAKE_OFF:
                return not flight.busy
            case State.FLY:
                return flight.guidance is not None and flight.guidance.arrived
            case State.SETTLE:
                return flight.settled and self.plans.has_seen_the_wind
            case State.TRANSMIT:
                return self.remaining_s <= 1e-6
            case State.RETURN:
                down = telemetry.landing or not telemetry.airborne or bool(self._interrupts)
                return (down and not flight.busy) or self._interrupts > 1 or self._overdue
            case State.LAND | State.RELEASED:
                lost = self._now_s - telemetry.heartbeat_s > LOST_LINK_S
                over = not telemetry.armed or lost or self._overdue or bool(self._interrupts)
                return over and self._stages_at_rest
            case State.MUTE | State.DONE:
                return True

    def _enter(self, state: State) -> None:
        previous, self.state, self._entered_s = self.state, state, self._now_s
        if state in WINDING_DOWN and previous not in WINDING_DOWN:
            self._rig.radio.mute()
            self._cut_short, self._parking_s = bool(self.faults.fatal), self._now_s
            self.antennas.park()
        aborted = state is State.DONE and self.abort_reason
        self._recorder.event(
            self._now_s, state.label, f"Aborted: {aborted}" if aborted else state.value
        )
        plan, flight = self.plans.plan, self.flight
        match state:
            case State.REJOIN:
                self._rejoin()
            case State.HOME_STAGES:
                order = homing_order(self._scenario, self._rig.parking.parked)
                assert order is not None  # preflight has checked it
                self.antennas.home(order)
            case State.AWAIT_HANDOVER:
                flight.await_handover(self._aloft)
            case State.TAKE_OFF if plan:
                flight.launch(plan.waypoint_m[2])
            case State.FLY if plan:
                self.antennas.park()  # after a re-plan, the way to the new layout leads past home
                self._set_off(plan, previous)
            case State.PLACE_ANTENNAS if self.plans.route:
                self.antennas.follow(self.plans.route)
            case State.MUTE:
                flight.hand_back(self.safe_mode(previous))
            case State.RELEASED | State.DONE:
                flight.release(warn_pilot=self._aloft and previous in BEFORE_FLIGHT)

    def _rejoin(self) -> None:
        """We have started in mid-air, so the vehicle is the pilot's until it is handed over."""
        self._aloft = self.antennas.held = True
        self._takeoff = False
        earlier = self._rig.flight_record.earlier
        if earlier is None or earlier.ending:
            self._orders.forget(self._now_s)

    def _set_off(self, plan: Plan, previous: State) -> None:
        """The pilot may have handed over anywhere, and arming has moved home."""
        checks = route_checks(self._scenario, self._rig, plan.waypoint_m)
        # Every waypoint is in a clear line from home, but not always from the one before.
        via_home = previous in HOVERING and not all(check.passed for check in checks)
        if via_home:
            checks = route_checks(self._scenario, self._rig, plan.waypoint_m, from_home=True)
        if self._checklist.passes(self._now_s, [check for check in checks if not check.passed]):
            self.flight.fly_to(plan.waypoint_m, plan.heading_deg, via_home)

    def _device_checks(self) -> list[Check]:
        checks = device_checks(self._scenario, self._rig, self._now_s)
        return rejoin_checks(checks, self._rig, self.antennas.resume()) if self._aloft else checks

    def _replan(self, calm: bool) -> bool:
        """Whether a new plan has just been adopted."""
        plans, state, now_s = self.plans, self.state, self._now_s
        if state in CHECKING | WINDING_DOWN or state is State.HOME_STAGES:
            return False
        if not plans.covered:
            moving = state in (State.FLY, State.PLACE_ANTENNAS)
            adopted = plans.cover(now_s, may_adopt=state is State.PLAN or (calm and not moving))
        else:
            wind = now_s, self.flight.settled, self.transmission.starved(now_s), self.remaining_s
            adopted = calm and state in HOVERING and plans.follow_wind(*wind)
        if adopted and plans.plan is not None:
            self.transmission.adopt(plans.scenario, plans.plan)
            if state is State.PLAN:
                waypoint_m = plans.plan.waypoint_m
                checks = route_checks(self._scenario, self._rig, waypoint_m, from_home=self._aloft)
                self._checklist.passes(now_s, checks)
        return adopted
