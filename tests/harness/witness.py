"""Notes what truly passes on the autopilot's wire, and what the world does, for the audit."""

import math
from collections import defaultdict

from nullwing.sim.stage_board import SimBoard

POSE_MESSAGES = (30, 33)
SETPOINT, COMMAND, TEXT = 86, 76, 253
SET_MODE, SYNC_S = 176, 0.25
FLIGHT_COMMANDS = (22, SET_MODE, 400)


def message_id(frame):
    return int.from_bytes(frame[7:10], "little")


class Witness:
    def __init__(self, world):
        self.world, self._cable = world, world.autopilot.cable
        self.poses = defaultdict(list)  # by message: when each arrived, and when it was made
        self.heartbeats = []  # when each is due, its mode, and whether it is sure to come then
        self.orders = []  # when we sent each, and its command's number, or None for a setpoint
        self.calls_s, self.unattended_s, self.unsound_s = [], [], [-math.inf]
        self.offboard_losses_s, self.gps_lost_s, self.stuck_s = [], [], math.inf
        self.failsafes_s, self.boots_s, self._forgotten_steps, self._failing = [], [], 0, False
        self.overruled_s, self.failsafes_height_m, self.alarmed = [], -math.inf, False
        self.sent_on_unknown_chains, self._radio_runs, self._pilot_steps = False, 1, math.inf
        self._made_s, self._booted_s = {}, world.stack.booted_s
        cable = self._cable
        send, read_each, write = cable.send, cable.read_each, cable.write
        cable.send = lambda frame: self._sent(frame, send(frame))
        cable.read_each = lambda: self._arrived(read_each())
        cable.write = lambda data: write(self._written(data))
        self.switches = []  # when anyone changed its mode, or armed it, by hand; and the mode
        self._state, step = (world.stack.mode, world.stack.armed), world.autopilot.step
        world.autopilot.step = lambda now_s: self._stepped(step, now_s)

    @property
    def unattended(self):
        """Whether it hovers, and would do so for ever, with no person flying it."""
        return self.world.stack.hovers and not self.world.pilot.flying

    @property
    def given_up(self):
        """Whether a pilot who was called, or a failsafe, has landed it. No handover comes then."""
        return bool(self.world.pilot.rescued or self.failsafes_s) and not self.world.stack.armed

    @property
    def forgotten(self):
        """Whether it has been so for 10 s of asking, with no call."""
        self._forgotten_steps = self._forgotten_steps + 1 if self.unattended else 0
        return self._forgotten_steps > 500 and self.world.now_s - max(self.calls_s[-1:] or [0]) > 10

    def look(self):
        """After each step of the world."""
        world, cable, stack = self.world, self._cable, self.world.stack
        spoilt = cable.silent or cable.cut or cable.unplugged or cable.loss or cable.lag_s
        backlog = bool(self.heartbeats) and self.heartbeats[-1][0] > world.now_s + 0.1
        if spoilt or backlog or cable.corrupts or cable.shuffle_s:
            self.unsound_s.append(world.now_s)
        if self.unattended:
            self.unattended_s.append(world.now_s)
        if stack.offboard_losses > len(self.offboard_losses_s):
            self.offboard_losses_s.append(world.now_s)
        if not stack.has_position and stack.armed:
            self.gps_lost_s.append(world.now_s)
        if stack.in_failsafe and not self._failing:
            self.failsafes_s.append(world.now_s)
        self.alarmed |= stack.in_failsafe or stack.critical or stack.troubles.fence_breached
        if stack.in_failsafe and stack.mode == "return":
            self.failsafes_height_m = max(self.failsafes_height_m, stack.demand.height_m)
        if stack.booted_s != self._booted_s:
            self.boots_s.append(world.now_s)
        self._failing, self._booted_s = stack.in_failsafe, stack.booted_s
        self._look_at_radio()
        if any(map(self._stuck, world.stages.boards)):
            self.stuck_s = min(self.stuck_s, world.now_s)
        else:
            self.stuck_s = self.stuck_s if world.now_s > self.stuck_s + 1 else math.inf

    def sound_between(self, from_s, to_s):
        return not any(from_s <= time_s <= to_s for time_s in self.unsound_s)

    def _look_at_radio(self):
        """After a restart in flight, Bob needs a second of pilots before any signal."""
        radio = self.world.radio
        if radio.runs != self._radio_runs and self.world.stack.armed:
            self._pilot_steps = 0
        self._radio_runs = radio.runs
        self._pilot_steps += bool(radio.pilots_w)
        self.sent_on_unknown_chains |= bool(radio.weights.any()) and self._pilot_steps < 50

    def _stepped(self, step, now_s):
        stack = self.world.stack
        if self._state != (stack.mode, stack.armed) and stack.uptime_s >= 0:
            self.switches.append((now_s, stack.mode))
        step(now_s)
        self._state = stack.mode, stack.armed

    def _stuck(self, board: SimBoard):
        heard = not (board.cable.noisy or board.cable.unplugged)
        return heard and board.state.startswith(("Hold", "Door", "Sleep"))

    def _sent(self, frame, delivered):
        cable, kind = self._cable, message_id(frame)
        if delivered and kind in POSE_MESSAGES:
            self._made_s[bytes(frame)] = cable.now_s
        heartbeat = kind == 0 and frame[5:7] == bytes([1, 1])
        if delivered and heartbeat:
            arrives_s = cable.now_s + cable.latency_s + cable.lag_s
            last_s = self.heartbeats[-1][0] if self.heartbeats else 0  # a backlog keeps its order
            # A new boot's first frames look like old ones, until a time sync has shown the reboot.
            sure = not (cable.corrupts or cable.shuffle_s or self.world.stack.uptime_s < SYNC_S)
            self.heartbeats.append((max(arrives_s, last_s), self.world.stack.mode, sure))
        return delivered

    def _arrived(self, frames):
        for frame in frames:
            if (made_s := self._made_s.pop(frame, None)) is not None:
                self.poses[message_id(frame)].append((self._cable.now_s, made_s))
        return frames

    def _written(self, frame):
        kind, now_s = message_id(frame), self._cable.now_s
        if kind == TEXT and b"TAKE OVER" in frame:
            self.calls_s.append(now_s)
        elif kind in (SETPOINT, COMMAND):
            number = int.from_bytes(frame[38:40], "little") if kind == COMMAND else None
            self.orders.append((now_s, number))
            if number == SET_MODE and self._failing:
                self.overruled_s.append((self.failsafes_s[-1], now_s))
        return frame
