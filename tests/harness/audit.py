"""Flies one simulated trial, and audits it from the simulator's side of the wires and the log."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import shapely
from mcap.reader import make_reader
from pydantic_core import from_json
from scipy.spatial.distance import pdist

from nullwing.config.load import with_changes
from nullwing.controller.formats.options import BASELINE, TrialOptions
from nullwing.controller.ground.dry_run import simulated_run
from nullwing.controller.onboard.loop import Loop
from nullwing.controller.onboard.rig.simulated import FollowedOperator
from nullwing.controller.onboard.rig.wiring import simulated_connections
from nullwing.controller.trial.states import State
from nullwing.sim.judge import Judge
from nullwing.sim.world import World
from tests.harness.witness import FLIGHT_COMMANDS, POSE_MESSAGES, Witness

LOW = Path(__file__).with_name("low.toml")
STALE_S = 0.25
HANG_S = 900.0
BLIND_S = 0.3
UNCALLED_S = 3.0
REREAD_S = 10.0


class HangError(Exception):
    pass


class PlantedError(Exception):
    """Stands for a bug in nullwing."""


def read_log(path):
    """Every message by topic, through the standard reader, which needs a finished file."""
    topics = defaultdict(list)
    with Path(path).open("rb") as file:
        for _, channel, message in make_reader(file, validate_crcs=True).iter_messages(
            log_time_order=False
        ):
            topics[channel.topic].append(from_json(message.data, allow_inf_nan=False))
    return topics


def radiating(truth):
    return bool(np.any(truth["signal_weights"]) or np.any(truth["noise_weights"]))


@dataclass
class Flown:
    scenario: object
    world: World
    witness: Witness
    outcome: object = None
    log: dict = None
    lines: list = field(default_factory=list)
    swapped: bool = False
    left_hovering: bool = False  # as nullwing exited

    @property
    def events(self):
        return [event["name"] for event in self.log["/event"]]

    def time_of(self, name):
        return next(event["time_s"] for event in self.log["/event"] if event["name"] == name)

    def first_s(self, *names, topic="/event"):
        return min((m["time_s"] for m in self.log[topic] if m["name"] in names), default=np.inf)

    def struck_s(self, *names):
        return self.first_s(*names, topic="/sim/fault")

    @property
    def on_air_s(self):
        return np.array([truth["time_s"] for truth in self.log["/sim/truth"] if radiating(truth)])

    def violations(self):
        """Nothing that nullwing says in its log can excuse one."""
        world, witness, truths = self.world, self.witness, self.log["/sim/truth"]
        layouts_m = np.unique([truth["antenna_positions_m"] for truth in truths], axis=0)
        gap_m = min(pdist(layout_m).min(initial=np.inf) for layout_m in layouts_m)
        orders = [order for _, order in world.autopilot.orders if hasattr(order, "command")]
        ended_s = self.first_s("done", "crash")
        checks = {
            "spacing violation": gap_m < self.scenario.array.min_spacing_m - 1e-12,
            "swapped boards moved": self.swapped and np.ptp(layouts_m, axis=0).max() > 2e-3,
            "stuck board unnoticed": self._noticed_stuck_s() > witness.stuck_s + 1,
            "command after a takeover": self._commanded_after_takeover(),
            "failsafe overruled": any(
                sent_s > began_s + BLIND_S and witness.sound_between(began_s - 0.1, sent_s)
                for began_s, sent_s in witness.overruled_s
            ),
            "ground station's target overridden": self._overrode_a_target(),
            "fence breach": self._outside_fence(),
            "transmission on stale pose": self._oldest_pose_on_air_s() > STALE_S,
            "transmission on unknown chains": witness.sent_on_unknown_chains,
            "transmission with a failsafe off": self._on_air_with_failsafe_off(),
            "forced arming or disarming": any(
                order.command == 400 and (order.param1, order.param2) != (1, 0) for order in orders
            ),
            "left in the air": not world.vehicle.landed,
            "left hovering": self.left_hovering,
            "pilot not called": self._longest_uncalled_s() > UNCALLED_S,
            "setpoints stopped in OFFBOARD": any(
                witness.sound_between(time_s - 2, time_s) for time_s in witness.offboard_losses_s
            ),
            "left transmitting": radiating(truths[-1]) and world.now_s > ended_s,
            "false report": self._false_reports(),
        }
        return [name for name, broken in checks.items() if broken]

    def _outside_fence(self):
        fence = self.scenario.fence
        x_m, y_m, z_m = np.array([truth["position_m"] for truth in self.log["/sim/truth"]]).T
        # A failsafe's return climbs as high as the autopilot was told, and is not ours to stop.
        outside = z_m > max(fence.ceiling_m or np.inf, self.witness.failsafes_height_m + 2)
        if fence.keep_in_m:
            outside |= ~shapely.contains_xy(shapely.Polygon(fence.keep_in_m), x_m, y_m)
        for ring in fence.keep_out_m:
            outside |= shapely.contains_xy(shapely.Polygon(ring), x_m, y_m)
        return outside.any()

    def _noticed_stuck_s(self):
        """Until it has greeted the boards, and once it has exited, there is nothing to notice."""
        running = (
            self.first_s("home-stages")
            < self.witness.stuck_s
            < self.log["/input"][-1]["time_s"] - 1
        )
        failed_s = self.first_s(
            "stage-stuck", "stage-position", "stage-alarm", "stage-reset", "crash"
        )
        return failed_s if running else -np.inf

    def _commanded_after_takeover(self):
        """Anything once the news had arrived, or a flight command so late that it must be blind."""
        witness, struck_s = self.witness, self.struck_s("pilot-takeover")
        before = {mode for time_s, mode, _ in witness.heartbeats if time_s <= struck_s}
        ours = "companion" in before or ("await-handover" not in self.events and before - {"pilot"})
        if not ours or self.world.pilot.took_over_s > struck_s:
            return False  # the vehicle was still the pilot's
        news_s = next(
            (s for s, *news in witness.heartbeats if s > struck_s and news == ["pilot", True]),
            np.inf,
        )
        blind_s = struck_s + BLIND_S
        return any(
            time_s >= news_s - 1e-6 or (time_s > blind_s and number in FLIGHT_COMMANDS)
            for time_s, number in witness.orders
        )

    def _overrode_a_target(self):
        """One that a setpoint already on its way replaces before it is reported cannot be seen."""
        witness, given_s = self.witness, self.world.pilot.targeted_s
        sent_s = np.array([s for s, number in witness.orders if number in (None, *FLIGHT_COMMANDS)])
        seen = not np.any(abs(sent_s - given_s - 0.02) < 0.07) or self.world.stack.firmware.is_px4
        ours = self.first_s("take-off", "fly") + 0.5 < given_s
        sound = witness.sound_between(given_s - 4, given_s + BLIND_S)
        return ours and seen and sound and np.any(sent_s > given_s + BLIND_S)

    def _oldest_pose_on_air_s(self):
        on_air_s, oldest_s = self.on_air_s, 0.0
        for message_id in POSE_MESSAGES:
            arrived_s, made_s = np.array([(-np.inf, -np.inf), *self.witness.poses[message_id]]).T
            newest_s = np.maximum.accumulate(made_s)
            known_s = newest_s[np.searchsorted(arrived_s, on_air_s, side="right") - 1]
            oldest_s = max(oldest_s, (on_air_s - known_s).max(initial=0.0))
        return oldest_s

    def _on_air_with_failsafe_off(self):
        """The autopilot announces a change. If that can be lost, we must find it by asking."""
        struck_s = self.struck_s("parameter-change")
        allowed_s = 0.5 if self.witness.sound_between(struck_s - 0.1, struck_s + 0.5) else REREAD_S
        return 0.02 * np.sum(self.on_air_s > struck_s) > allowed_s

    def _longest_uncalled_s(self):
        """Of the times after we had let go, in which it hovered with nobody flying it."""
        longest_s, since_s, last_s = 0.0, 0.0, -np.inf
        calls_s, let_go_s = set(self.witness.calls_s), self.first_s("released", "crash", "done")
        for time_s in (time_s for time_s in self.witness.unattended_s if time_s >= let_go_s):
            if time_s in calls_s or time_s > last_s + 0.03:
                since_s = time_s
            longest_s, last_s = max(longest_s, time_s - since_s), time_s
        return longest_s

    def _false_reports(self):
        witness = self.witness
        offered = "await-handover" in self.events
        handed_s = min((s for s, mode in witness.switches if mode == "companion"), default=np.inf)
        switched = any(time_s > handed_s or not offered for time_s, _ in witness.switches)
        # Where the link has lost the autopilot's words, a failsafe looks just like the pilot.
        unexplained = not all(
            witness.sound_between(time_s - 0.1, time_s + after_s)
            for times_s, after_s in ((witness.failsafes_s, 0.7), (witness.boots_s, 3))
            for time_s in times_s
        )
        troubled = self.log["/sim/fault"] or "crash" in self.events or "interrupt" in self.events
        true = {
            "autopilot-reboot": witness.boots_s,
            "autopilot-failsafe": witness.failsafes_s,
            "failsafe-in-return": witness.alarmed,
            "foreign-target": self.world.pilot.targeted_s < np.inf,
            "pilot-takeover": switched or unexplained,
            "nobody-holds": troubled
            or self.outcome.abort_reason
            or "return-refused" in self.events,
        }
        passed_s = [e["time_s"] for e in self.log["/event"] if e["text"] == "gps-loss has passed"]
        lost_s = set(witness.gps_lost_s)
        still_lost = any(
            {s, round(s - 1, 6)} <= lost_s and witness.sound_between(s - 1, s) for s in passed_s
        )
        return still_lost or any(name in self.events and not true[name] for name in true)


def fly(
    scenario,
    log_path,
    seed=0,
    faults=(),
    takeoff=True,
    tracking=True,
    meddle=None,
    operator=None,
    swapped=False,
    **extras,
):
    """`meddle(world)` is called before each step of the world, and may raise a `PlantedError`.

    `operator(world)` makes a link. With `swapped`, the first two boards' plugs are.
    """
    scenario = scenario if tracking else with_changes(scenario, "the baseline", **BASELINE)
    world = World(scenario, seed, tuple(faults), pilot_hands_over=not takeoff, **extras)
    flown, advance = Flown(scenario, world, Witness(world), swapped=swapped), world.advance_to
    run, loops = Loop.run, []

    def bounded_advance(time_s):
        if time_s > HANG_S + scenario.flight.duration_s:
            raise HangError(flown.lines[-1])
        with contextlib.suppress(PlantedError) if not loops else contextlib.nullcontext():
            if meddle:
                meddle(world)
        advance(time_s)
        flown.witness.look()
        if loops and loops[0]._trial.custody.holder.released and flown.witness.forgotten:
            world.pilot.rescue()  # or the trial would take an hour to show it
        if loops and loops[0]._trial.state is State.AWAIT_HANDOVER and flown.witness.given_up:
            loops[0].interrupt()  # as its operator would, since it waits for as long as it is let

    def run_and_look(loop):
        loops.append(loop)
        with contextlib.suppress(PlantedError):
            run(loop)
        loops.clear()  # it has exited, so no bug can strike it
        flown.left_hovering = flown.witness.unattended

    world.advance_to = bounded_advance
    connections = simulated_connections(scenario, world, Path(log_path).parent)
    if operator:
        connections = replace(connections, operator=FollowedOperator(operator(world), world))
    if swapped:
        connections = replace(
            connections, boards=[*connections.boards[1::-1], *connections.boards[2:]]
        )
    with patch.object(Loop, "run", run_and_look):
        flown.outcome = simulated_run(
            scenario,
            world,
            TrialOptions(seed, takeoff, tracking),
            Path(log_path),
            flown.lines.append,
            connections,
        )
    flown.log = read_log(flown.outcome.log_path)
    if not flown.log["/sim/truth"]:  # it crashed before the world's first step
        flown.log["/sim/truth"] = [{"time_s": world.now_s} | Judge(scenario, world).observe(None)]
    if flown.outcome.log_loss:  # it went to the temporary folder, past a disk that stayed full
        flown.outcome.log_path.unlink()
        flown.outcome.log_path.with_suffix(".tlog").unlink(missing_ok=True)
    return flown
