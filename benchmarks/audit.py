"""Flies one simulated trial, and audits it from the simulator's side of the wires and the log."""

import json
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import shapely
from mcap.reader import make_reader
from scipy.spatial.distance import pdist

from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.ground.dry_run import simulated_run
from nullwing.controller.onboard.rig.wiring import simulated_connections
from nullwing.sim.world import World

LOW = Path(__file__).with_name("low.toml")
STALE_S = 0.25
HANG_S = 900.0
POSE_MESSAGES = (30, 33)


class HangError(Exception):
    pass


def read_log(path):
    """Every message by topic, through the standard reader, which needs a finished file."""

    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    topics = defaultdict(list)
    with Path(path).open("rb") as file:
        for _, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            topics[channel.topic].append(json.loads(message.data, parse_constant=refuse))
    return topics


def radiating(truth):
    return bool(np.any(truth["signal_weights"]) or np.any(truth["noise_weights"]))


@dataclass
class Flown:
    scenario: object
    world: World
    outcome: object = None
    log: dict = None
    lines: list = field(default_factory=list)
    pose_arrivals_s: dict = field(default_factory=lambda: defaultdict(list))

    @property
    def events(self):
        return [event["name"] for event in self.log["/event"]]

    def time_of(self, name):
        return next(event["time_s"] for event in self.log["/event"] if event["name"] == name)

    @property
    def on_air_s(self):
        return np.array([truth["time_s"] for truth in self.log["/sim/truth"] if radiating(truth)])

    def violations(self):
        world, truths, fence = self.world, self.log["/sim/truth"], self.scenario.fence
        layouts_m = np.unique([truth["antenna_positions_m"] for truth in truths], axis=0)
        gap_m = min(pdist(layout_m).min(initial=np.inf) for layout_m in layouts_m)
        x_m, y_m, z_m = np.array([truth["position_m"] for truth in truths]).T
        outside = z_m > (fence.ceiling_m or np.inf)
        if fence.keep_in_m:
            outside |= ~shapely.contains_xy(shapely.Polygon(fence.keep_in_m), x_m, y_m)
        for ring in fence.keep_out_m:
            outside |= shapely.contains_xy(shapely.Polygon(ring), x_m, y_m)
        orders = [
            order for _, order in world.autopilot.orders if order.get_type() == "COMMAND_LONG"
        ]
        checks = {
            "spacing violation": gap_m < self.scenario.array.min_spacing_m - 1e-12,
            "command after a takeover": self._commands_after_takeover(),
            "fence breach": outside.any(),
            "transmission on stale pose": self._oldest_pose_on_air_s() > STALE_S,
            "forced arming or disarming": any(
                order.command == 400 and (order.param1, order.param2) != (1, 0) for order in orders
            ),
            "left in the air": not world.vehicle.landed,
            # Only a dead link, or a call for the pilot, excuses these two.
            "left hovering": world.pilot.rescued and not self._gave_up(),
            "setpoints stopped in OFFBOARD": world.stack.offboard_losses and not self._gave_up(),
            "left transmitting": radiating(truths[-1]) and world.now_s > self.time_of("done"),
        }
        return [name for name, broken in checks.items() if broken]

    def _gave_up(self):
        excuses = ("autopilot-silence", "no-way-home", "return-refused")
        events = [event for event in self.log["/event"] if event["name"] in excuses]
        return any("[mute]" not in event["text"] for event in events)

    def _commands_after_takeover(self):
        """Those sent once the news had arrived, which takes the link's latency and a step."""
        autopilot = self.world.autopilot
        faults_s = [f["time_s"] for f in self.log["/sim/fault"] if f["name"] == "pilot-takeover"]
        reported_s = autopilot.mode_reported_s
        if not faults_s or len(reported_s) < 2 or reported_s.get("pilot", -1) < faults_s[0]:
            return []  # no change of mode ever reached the controller
        if "await-handover" in self.events and reported_s.get("companion", np.inf) > faults_s[0]:
            return []  # the vehicle was still the pilot's
        cutoff_s = reported_s["pilot"] + autopilot.cable.latency_s + 1e-6
        return [order for time_s, order in autopilot.orders if time_s >= cutoff_s - 2e-6]

    def _oldest_pose_on_air_s(self):
        on_air_s, oldest_s = self.on_air_s, 0.0
        for message_id in POSE_MESSAGES:
            arrivals_s = np.array([-np.inf, *self.pose_arrivals_s[message_id]])
            latest_s = arrivals_s[np.searchsorted(arrivals_s, on_air_s, side="right") - 1]
            oldest_s = max(oldest_s, (on_air_s - latest_s).max(initial=0.0))
        return oldest_s


def fly(
    scenario,
    log_path,
    seed=0,
    faults=(),
    takeoff=True,
    tracking=True,
    meddle=None,
    operator=None,
    **extras,
):
    """`meddle(world)` is called before each step of the world. `operator(world)` makes a link."""
    world = World(scenario, seed, tuple(faults), pilot_hands_over=not takeoff, **extras)
    flown, cable = Flown(scenario, world), world.autopilot.cable
    send, advance = cable.send, world.advance_to

    def tapped_send(frame):
        if (delivered := send(frame)) and frame[7] in POSE_MESSAGES and not any(frame[8:10]):
            flown.pose_arrivals_s[frame[7]].append(cable.now_s + cable.latency_s)
        return delivered

    def bounded_advance(time_s):
        if time_s > HANG_S + scenario.flight.duration_s:
            raise HangError(flown.lines[-1])
        if meddle:
            meddle(world)
        advance(time_s)

    cable.send, world.advance_to = tapped_send, bounded_advance
    options = TrialOptions(seed, takeoff, tracking)
    connections = operator and replace(
        simulated_connections(scenario, world, Path()), operator=operator(world)
    )
    flown.outcome = simulated_run(
        scenario, world, options, Path(log_path), flown.lines.append, connections
    )
    flown.log = read_log(flown.outcome.log_path)
    if flown.outcome.log_loss:  # it went to the temporary folder, past a disk that stayed full
        flown.outcome.log_path.unlink()
        flown.outcome.log_path.with_suffix(".tlog").unlink(missing_ok=True)
    return flown
