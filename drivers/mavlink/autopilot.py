"""The flight controller. It reports each change that we did not ask for, as it is read.

Commands and setpoints wait for `flush`, which is the only way out for them. So news of a takeover
always comes before they could be sent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.config.fields import Floats
from nullwing.config.geodesy import SiteFrame
from nullwing.drivers.mavlink.commands import Command, Commands
from nullwing.drivers.mavlink.firmware import BY_AUTOPILOT, MULTICOPTERS, Firmware, Mode
from nullwing.drivers.mavlink.requests import Parameters, Streams
from nullwing.drivers.mavlink.telemetry import NEVER, Telemetry
from nullwing.drivers.mavlink.timing import LossMeter, TimeSync
from nullwing.drivers.mavlink.wire import Message, Wire

HEARTBEAT_S = 1.0
TIMESYNC_S = 0.2
MODE_KNOWN_S = 0.25  # with an older heartbeat, the pilot may have taken over unseen
REBOOT_S = 1.0  # how far the autopilot's clock must fall back to count as a reboot
EFFECT_S = 3.0  # how long a command may take to show in the heartbeat
POSITION_WITH_YAW = 2552
VELOCITY_ONLY = 3527
_FLIGHT_COMMANDS = (
    mavlink.MAV_CMD_DO_SET_MODE,
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM,
    mavlink.MAV_CMD_NAV_TAKEOFF,
)


@dataclass(frozen=True)
class Reboot:
    """The autopilot's clock has fallen back."""


@dataclass(frozen=True)
class UnaskedChange:
    """A change of mode, or an arming, that no command of ours brought about."""

    now: str  # the mode's name, or "armed in" it
    on_disarming: bool  # PX4 changes mode by itself as it disarms
    after_silence: bool  # then it may be a reboot, which the next time sync will show


Surprise = Reboot | UnaskedChange


class Session:
    """All that is learnt from one boot of the autopilot."""

    def __init__(self, firmware: Firmware, target: tuple[int, int], wire: Wire) -> None:
        self.firmware, self.target = firmware, target
        self.commands = Commands(wire)
        self.streams = Streams(firmware, self.commands)
        self.parameters = Parameters(firmware, wire)
        self.sync, self.loss = TimeSync(), LossMeter()
        self.boot_s = 0.0
        self.lag_s = 0.0  # how old the last dated message was; a heartbeat carries no date

    def date(self, boot_s: float, now_s: float) -> float:
        """When, on our clock, the autopilot made a message that has just arrived."""
        if self.sync.offset_s is not None:
            self.lag_s = max(0.0, now_s - boot_s - self.sync.offset_s)
        return now_s - self.lag_s


class Autopilot:
    def __init__(self, wire: Wire, frame: SiteFrame) -> None:
        self.link, self.wire = wire.link, wire
        self.telemetry = Telemetry()
        self.session: Session | None = None
        self.reboots = 0
        self.stranger = ""  # the sender of the last heartbeat that was not the autopilot's
        self.stranger_s = NEVER
        self._frame, self._system_id = frame, wire.mav.srcSystem
        self._on_surprise: Callable[[Surprise], None] = lambda _: None
        self._setpoint: tuple[int, float, float, float, float] | None = None
        self._asked_modes: dict[int, Command] = {}
        self._asked_arming: Command | None = None
        self._now_s = 0.0
        self.heard_s = self.heard_again_s = NEVER  # the last message; the first after a silence
        self._heartbeat_s = self._timesync_s = NEVER

    @property
    def mode(self) -> Mode | None:
        modes = self.session.firmware.modes if self.session else {}
        return next(
            (m for m, custom in modes.items() if custom == self.telemetry.custom_mode), None
        )

    @property
    def mode_known(self) -> bool:
        return self._now_s - self.telemetry.heartbeat_s <= MODE_KNOWN_S

    @property
    def in_manual_mode(self) -> bool:
        mode = self.telemetry.custom_mode
        return self.session is not None and self.session.firmware.is_manual(mode)

    @property
    def needs_stream(self) -> bool:
        return self.session is not None and self.session.firmware.needs_stream

    def on_surprise(self, listener: Callable[[Surprise], None]) -> None:
        self._on_surprise = listener

    def poll(self, now_s: float) -> None:
        """Read all that has arrived."""
        self._now_s = now_s
        self.wire.advance_signing(now_s)
        for message in self.wire.receive():
            sender = message.get_srcSystem(), message.get_srcComponent()
            is_heartbeat = message.get_type() == "HEARTBEAT"
            if is_heartbeat and self.session is None:
                self._adopt(message, sender)
            if self.session is not None and sender == self.session.target:
                self._absorb(self.session, message)
            elif is_heartbeat:
                self.stranger = f"system {sender[0]}, component {sender[1]}"
                self.stranger_s = now_s

    def flush(self, *, listen_only: bool) -> None:
        """Send whatever is due or, with `listen_only`, nothing but heartbeats and time sync."""
        setpoint, self._setpoint = self._setpoint, None
        try:
            if self.session and setpoint and not listen_only:
                self._send_setpoint(self.session, *setpoint)
        finally:  # one that cannot be encoded is a bug, after which the return must still go out
            self._send_due(listen_only)

    def _send_due(self, listen_only: bool) -> None:
        now_s, mav, session = self._now_s, self.wire.mav, self.session
        if now_s - self._heartbeat_s >= HEARTBEAT_S:
            self._heartbeat_s = now_s
            kind, state = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_STATE_ACTIVE
            mav.heartbeat_send(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, state)
        if session is None:
            return
        if now_s - self._timesync_s >= TIMESYNC_S:
            self._timesync_s = now_s
            mav.timesync_send(0, round(now_s * 1e9))
        if listen_only:
            return
        session.streams.ask(now_s)
        session.parameters.ask(session.target, now_s)
        held = () if self.mode_known else _FLIGHT_COMMANDS
        session.commands.send_due(session.target, now_s, held)

    def set_mode(self, mode: Mode) -> Command:
        assert self.session is not None
        parameters = self.session.firmware.mode_parameters(mode)
        command = self.session.commands.start(mavlink.MAV_CMD_DO_SET_MODE, *parameters)
        self._asked_modes[self.session.firmware.modes[mode]] = command
        return command

    def arm(self) -> Command:
        """With all the autopilot's checks. There is no way to force this, and none to disarm."""
        assert self.session is not None
        self._asked_arming = self.session.commands.start(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        return self._asked_arming

    def take_off(self, height_m: float) -> Command:
        """ArduPilot's take-off, to a height above home. PX4 simply follows setpoints upwards."""
        assert self.session is not None
        return self.session.commands.start(mavlink.MAV_CMD_NAV_TAKEOFF, *(0,) * 6, height_m)

    def cancel_commands(self) -> None:
        if self.session is not None:
            self.session.commands.cancel(*_FLIGHT_COMMANDS)

    def aim_at(self, point_m: Floats, heading_deg: float) -> None:
        """A setpoint above sea level, which neither home nor the EKF origin can shift."""
        self._setpoint = POSITION_WITH_YAW, *self._frame.to_global(point_m), heading_deg

    def stand_still(self) -> None:
        """A setpoint that needs no position of ours, and so cannot be a stale one."""
        self._setpoint = VELOCITY_ONLY, 0, 0, 0, 0

    def _send_setpoint(
        self,
        session: Session,
        mask: int,
        latitude_deg: float,
        longitude_deg: float,
        altitude_m: float,
        heading_deg: float,
    ) -> None:
        self.wire.mav.set_position_target_global_int_send(
            round(self._now_s * 1000) % 2**32,
            *session.target,
            mavlink.MAV_FRAME_GLOBAL_INT,
            mask,
            round(latitude_deg * 1e7),
            round(longitude_deg * 1e7),
            altitude_m,
            *(0, 0, 0, 0, 0, 0),
            math.remainder(math.radians(heading_deg), math.tau),
            0,
        )

    def tell_pilot(self, text: str) -> None:
        """Show a line on the ground station."""
        line = f"nullwing: {text}".encode("ascii", "replace")[:50]
        self.wire.mav.statustext_send(mavlink.MAV_SEVERITY_NOTICE, line)

    def _adopt(self, heartbeat: Message, sender: tuple[int, int]) -> None:
        firmware = BY_AUTOPILOT.get(heartbeat.autopilot)
        if firmware and sender[0] == self._system_id and heartbeat.type in MULTICOPTERS:
            self.session = Session(firmware, sender, self.wire)

    def _absorb(self, session: Session, message: Message) -> None:
        now_s, made_s = self._now_s, NEVER
        if now_s - self.heard_s > REBOOT_S:
            self.heard_again_s = now_s
        self.heard_s = now_s
        session.streams.count(message, now_s)
        session.loss.count(message.get_seq(), now_s)
        match message.get_type():
            case "HEARTBEAT":
                self._hear_heartbeat(session, message)
            case "COMMAND_ACK":
                session.commands.acknowledge(message, now_s)
            case "PARAM_VALUE":
                session.parameters.absorb(message)
            case "TIMESYNC" if message.tc1 and message.ts1 / 1e9 <= self._timesync_s + 1e-6:
                if not self._rebooted(session, message.tc1 / 1e9):
                    session.sync.add(message.ts1 / 1e9, message.tc1 / 1e9, now_s)
                    session.date(message.tc1 / 1e9, now_s)
            case "SYSTEM_TIME":
                made_s = now_s - session.lag_s
            case "ATTITUDE" | "GLOBAL_POSITION_INT":
                boot_s = message.time_boot_ms / 1000
                if self._rebooted(session, boot_s) or session.sync.offset_s is None:
                    return
                made_s = session.date(boot_s, now_s)
        self.telemetry.absorb(message, session.firmware, self._frame, now_s, made_s)

    def _rebooted(self, session: Session, boot_s: float) -> bool:
        if boot_s >= session.boot_s - REBOOT_S:
            session.boot_s = max(session.boot_s, boot_s)
            return False
        self.reboots += 1
        self.session = Session(session.firmware, session.target, self.wire)
        old = self.telemetry
        self.telemetry = Telemetry(old.heartbeat_s, old.custom_mode, old.armed)
        self._on_surprise(Reboot())
        return True

    def _hear_heartbeat(self, session: Session, heartbeat: Message) -> None:
        telemetry, mode, made_s = self.telemetry, heartbeat.custom_mode, self._now_s - session.lag_s
        was_armed, silent = telemetry.armed, made_s - telemetry.heartbeat_s > REBOOT_S
        telemetry.armed = bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        name, unasked = session.firmware.mode_name(mode), False
        if mode != telemetry.custom_mode:
            unasked = not self._brought_about(self._asked_modes.get(mode))
            self._asked_modes.clear()
            session.commands.cancel(mavlink.MAV_CMD_DO_SET_MODE)  # a resend could undo the pilot
        elif telemetry.armed and not was_armed and not self._brought_about(self._asked_arming):
            name, unasked = f"armed in {name}", True
        if silent:
            telemetry.in_contact_s = self._now_s
        first = telemetry.heartbeat_s == NEVER
        telemetry.heartbeat_s, telemetry.custom_mode = made_s, mode
        if unasked and not first:
            self._on_surprise(UnaskedChange(name, was_armed and not telemetry.armed, silent))

    def _brought_about(self, command: Command | None) -> bool:
        """Whether a change can be its effect: it was sent lately, and was not refused."""
        if command is None or not command.sends:
            return False
        recent = self.telemetry.heartbeat_s < command.due_s + EFFECT_S
        return recent and command.result in (None, mavlink.MAV_RESULT_ACCEPTED)
