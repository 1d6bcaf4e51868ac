"""The control loop. Each step reads: sample, faults, transition, control, publish."""

import contextlib
import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from nullwing.config.scenario import Scenario
from nullwing.controller.antennas import Antennas
from nullwing.controller.beam import BeamControl
from nullwing.controller.faults import Consequence, FaultBoard
from nullwing.controller.flight import Flight
from nullwing.controller.monitor import Monitor
from nullwing.controller.planning import plan_trial
from nullwing.controller.preflight import Check, device_checks, route_checks
from nullwing.controller.readings import ReadingWatch
from nullwing.controller.recorder import Recorder
from nullwing.controller.replanning import Replanner, worthwhile
from nullwing.controller.rig import Rig
from nullwing.controller.states import (
    BEFORE_FLIGHT,
    HOVERING,
    WINDING_DOWN,
    Situation,
    State,
    next_state,
)
from nullwing.controller.workers import Job, T
from nullwing.drivers.mavlink.firmware import Mode
from nullwing.solver.guarantee import Uncertainty
from nullwing.solver.homing import homing_order
from nullwing.solver.moves import Route
from nullwing.solver.plan import Method, NoPlanError, Plan

CONNECT_S = 10.0
PREFLIGHT_S = 60.0  # ArduPilot needs some 42 s after power-on
STARVED_S = 3.0
SHUT_GATE_S = 30.0
PARK_S = 300.0
LOST_LINK_S = 10.0
LAST_RESORT_S = 8.0
DEADLINES_S = {
    State.HOME_STAGES: 600.0,
    State.PLAN: 600.0,
    State.TAKE_OFF: 90.0,
    State.SETTLE: 60.0,
    State.PLACE_ANTENNAS: PARK_S,
    State.RETURN: 1800.0,
    State.LAND: 3600.0,
    State.RELEASED: 3600.0,
}


@dataclass(frozen=True)
class Options:
    seed: int = 0
    takeoff: bool = False
    tracking: bool = True
    method: Method = Method.JOINT


class Trial:
    def __init__(self, scenario: Scenario, rig: Rig, recorder: Recorder, options: Options) -> None:
        self._scenario, self._rig, self._recorder, self._options = scenario, rig, recorder, options
        self.state = State.CONNECT
        self.plan: Plan | None = None
        self.level_plan: Plan | None = None  # the first
        self._cut_short = False
        self._interrupts = 0
        self.antennas = Antennas(rig.stages, rig.parking, rig.disk)
        self._flight = Flight(rig.autopilot, scenario.flight)
        self._beam = BeamControl(scenario, rig, options.tracking)
        replan = options.tracking and scenario.flight.replan
        self._replanner = Replanner(scenario, rig, options.seed, replan)
        self._readings = ReadingWatch(scenario)
        self._monitor, self._faults = Monitor(scenario, rig), FaultBoard()
        self._raised: dict[str, str] = {}  # faults that the states' own work has found
        self._planning: Job[tuple[Plan, Route]] | None = None
        self._route: Route | None = None
        self._now_s = self._entered_s = self._muted_s = 0.0
        self._first_sent_s, self._last_sent_s = math.inf, -math.inf
        self._checked_s = -math.inf

    def run(self) -> None:
        if self._options.takeoff:
            self._rig.autopilot.guard_mode()
        try:
            self._recorder.event(0.0, self.state.label, self.state.value)
            while self.state is not State.DONE or not self._stages_at_rest:
                self.step(self._rig.next_step_s())
        except BaseException:
            self._last_resort()
            raise
        finally:
            self._rig.radio.mute()

    @property
    def abort_reason(self) -> str | None:
        """Once the transmission has run its time, only losing hold of the vehicle is an abort."""
        for name, text in self._faults.fatal.items():
            lost = self._faults.level(name) is Consequence.RELEASE and name != "pilot-takeover"
            if self._cut_short or lost:
                return f"{name}. {text}"
        return None

    def interrupt(self) -> None:
        """Abort at the next step. A second call stops the wait for the stages to park."""
        self._interrupts += 1

    def step(self, now_s: float) -> None:
        rig, self._now_s = self._rig, now_s
        rig.autopilot.poll(now_s)
        rig.stages.poll(now_s)
        for reading in rig.receivers.poll():
            self._recorder.reading(now_s, reading, self._readings.compare(now_s, reading))

        evidence = self._evidence()
        for name, text in self._faults.update(evidence, now_s):
            self._recorder.event(now_s, name, text)
        consequence = self._faults.consequence

        ours = consequence is not Consequence.RELEASE and not rig.autopilot.released
        relocate = ours and consequence < Consequence.MUTE and self._replan()
        finished = (ours or self.state in WINDING_DOWN) and self._finished()
        if self.state is State.RETURN and rig.autopilot.released:
            consequence = Consequence.RELEASE
        takeoff, armed = self._options.takeoff, rig.autopilot.telemetry.armed
        state = next_state(self.state, Situation(finished, consequence, takeoff, armed, relocate))
        if state is not self.state:
            self._enter(state)

        self._radiate(evidence)
        pose_trusted = not evidence.keys() & {"pose-stale", "gps-loss", "autopilot-silence"}
        self._flight.step(now_s, pose_trusted, all_clear=consequence < Consequence.MUTE)
        self.antennas.step()

        rig.autopilot.flush()
        self._recorder.vehicle(now_s, rig.autopilot)

    def _evidence(self) -> dict[str, str]:
        now_s, guidance = self._now_s, self._flight.guidance
        found = self._monitor.evidence(self.state, now_s) | self._raised | self._flight.failures
        if self._interrupts:
            found["interrupt"] = ""
        if guidance is not None and guidance.ignored:
            found["target-ignored"] = "its fence may exclude the target, or the wind is too strong"
        if self.state is State.TRANSMIT and self._beam.stalled(now_s):
            found["solver-stall"] = ""
        if problem := self._recorder.log.problem:
            found["disk-full"] = problem
        if mismatch := self._readings.mismatch(now_s):
            found["reading-mismatch"] = mismatch
        if self._overdue:
            found["timeout"] = self.antennas.record_error or self.state.label
        if self.state is State.TRANSMIT and now_s - self._last_sent_s > SHUT_GATE_S:
            shut = f"the guarantee is {self._beam.guaranteed_rate:.2f}; see safety.min_rate"
            found["timeout"] = shut if self._flight.settled else "the vehicle does not settle"
        return found

    @property
    def _overdue(self) -> bool:
        return self._now_s - self._entered_s > DEADLINES_S.get(self.state, math.inf)

    @property
    def _stages_at_rest(self) -> bool:
        return self.antennas.idle or self._interrupts > 1 or self._now_s - self._muted_s > PARK_S

    def _finished(self) -> bool:
        """Whether the current state's work is done."""
        rig, flight, elapsed_s = self._rig, self._flight, self._now_s - self._entered_s
        telemetry = rig.autopilot.telemetry
        match self.state:
            case State.CONNECT:
                return bool(rig.autopilot.session and rig.stages.connected) or elapsed_s > CONNECT_S
            case State.PREFLIGHT:
                return self._preflight(elapsed_s)
            case State.HOME_STAGES | State.PLACE_ANTENNAS:
                return self.antennas.in_place
            case State.PLAN:
                return self._collect_plan()
            case State.AWAIT_HANDOVER | State.TAKE_OFF:
                return not flight.busy
            case State.FLY:
                return flight.guidance is not None and flight.guidance.arrived
            case State.SETTLE:
                return flight.settled and self._replanner.has_looked
            case State.TRANSMIT:
                return self._now_s - self._first_sent_s >= self._scenario.flight.duration_s - 1e-6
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
        self._recorder.event(self._now_s, state.label, state.value)
        if state in WINDING_DOWN and previous not in WINDING_DOWN:
            self._rig.radio.mute()
            self._cut_short, self._muted_s = bool(self._faults.fatal), self._now_s
            self.antennas.park()
        plan, flight = self.plan, self._flight
        match state:
            case State.HOME_STAGES:
                order = homing_order(self._scenario, self._rig.parking.parked)
                assert order is not None  # preflight has checked it
                self.antennas.home(order)
            case State.PLAN:
                scenario, options = self._scenario, self._options
                errors = Uncertainty(scenario, self._rig.calibration) if options.tracking else None
                work = partial(
                    plan_trial,
                    scenario,
                    options.method,
                    options.seed,
                    flight.position.value,
                    errors,
                )
                self._planning = self._rig.planner.submit(work)
            case State.AWAIT_HANDOVER:
                flight.await_handover()
            case State.TAKE_OFF if plan:
                flight.launch(plan.waypoint_m[2])
            case State.FLY if plan:
                self.antennas.park()  # after a re-plan, the way to the new layout leads past home
                # The pilot may have handed over anywhere, and arming has moved home.
                if self._passes(route_checks(self._scenario, self._rig, plan.waypoint_m), False):
                    flight.fly_to(plan.waypoint_m, plan.heading_deg)
            case State.PLACE_ANTENNAS if self._route:
                self.antennas.follow(self._route)
            case State.TRANSMIT:
                self._last_sent_s = self._now_s
            case State.MUTE:
                flight.hand_back(self._safe_mode(previous))
            case State.RELEASED | State.DONE:
                flight.release()

    def _safe_mode(self, state: State) -> Mode:
        if state is State.TAKE_OFF:
            return Mode.LAND
        return Mode.RETURN if self._monitor.way_home_clear() else Mode.HOLD

    def _preflight(self, elapsed_s: float) -> bool:
        if self._now_s - self._checked_s < 0.25:
            return False
        self._checked_s = self._now_s
        checks = device_checks(self._scenario, self._rig, self._now_s)
        waiting = [check.name for check in checks if check.may_clear]
        if waiting and elapsed_s < PREFLIGHT_S:
            self._recorder.progress(self._now_s, f"waiting for: {', '.join(waiting)}")
            return False
        return self._passes(checks)

    def _passes(self, checks: list[Check], show_passes: bool = True) -> bool:
        failed = [check for check in checks if not check.passed]
        for check in checks if show_passes else failed:
            self._recorder.check(self._now_s, check)
        if failed:
            self._raised["preflight-failed"] = ", ".join(check.name for check in failed)
        return not failed

    def _collect_plan(self) -> bool:
        if self._planning is None or not self._planning.ready():
            return self.plan is not None
        job, self._planning = self._planning, None
        try:
            plan, route = job.get()
        except (NoPlanError, ChildProcessError) as error:
            self._raised["no-plan"] = str(error)
            return False
        self._adopt(plan, route, self._entered_s)
        return self._passes(route_checks(self._scenario, self._rig, plan.waypoint_m))

    def _adopt(self, plan: Plan, route: Route, asked_s: float) -> None:
        self.plan, self.level_plan, self._route = plan, self.level_plan or plan, route
        self._beam.adopt(plan)
        self._recorder.plan(self._now_s, plan, self._now_s - asked_s)

    def _replan(self) -> bool:
        """Whether a new plan has just been adopted."""
        if self.plan is None or self.state not in HOVERING:
            return False
        starved = self.state is State.TRANSMIT and self._now_s - self._last_sent_s > STARVED_S
        proposal = self._replanner.step(self._now_s, self.plan, self._flight.settled, starved)
        if proposal is None:
            return False
        remaining_s = self._first_sent_s + self._scenario.flight.duration_s - self._now_s
        checks = route_checks(self._scenario, self._rig, proposal.plan.waypoint_m)
        move = worthwhile(proposal, remaining_s) and all(check.passed for check in checks)
        self._recorder.event(self._now_s, "replan", proposal.describe(move))
        if move:
            self._adopt(proposal.plan, proposal.route, self._replanner.asked_s)
        return move

    def _radiate(self, evidence: dict[str, str]) -> None:
        """The only place where the signal is let out."""
        rig, now_s, beam = self._rig, self._now_s, None
        antennas_m = rig.stages.positions_m() if self.state is State.TRANSMIT else None
        steady = self._flight.settled and self.antennas.in_place and "pose-stale" not in evidence
        if antennas_m is not None and steady:
            beam = self._beam.step(now_s, rig.autopilot.telemetry, antennas_m)
        else:
            self._beam.rest(now_s)
        trusted = self._faults.consequence < Consequence.MUTE and not rig.autopilot.released
        if beam and trusted and rig.radio.send(beam.weights):
            self._first_sent_s, self._last_sent_s = min(self._first_sent_s, now_s), now_s
        else:
            beam = None
            rig.radio.mute()
        self._readings.note_beam(now_s, beam)
        self._recorder.beam(now_s, beam)

    def _last_resort(self) -> None:
        """After a bug: mute, then hand the vehicle back. No part may stop the next from running."""
        rig, flight, report = self._rig, self._flight, traceback.format_exc()
        _attempt(rig.radio.mute)
        _attempt(self._recorder.event, self._now_s, "crash", report)
        if self.state in BEFORE_FLIGHT and self.state is not State.AWAIT_HANDOVER:
            return
        _attempt(flight.hand_back, _attempt(self._safe_mode, self.state) or Mode.RETURN)
        deadline_s = rig.clock.now_s() + LAST_RESORT_S
        while flight.busy and (now_s := rig.next_step_s()) < deadline_s:
            _attempt(rig.autopilot.poll, now_s)
            _attempt(flight.step, now_s, False, False)
            _attempt(rig.autopilot.flush)


def _attempt(work: Callable[..., T], *arguments: object) -> T | None:
    with contextlib.suppress(Exception):
        return work(*arguments)
    return None
