"""Puts the simulated devices behind loopback UDP, pseudo-terminals and ZeroMQ."""

import contextlib
import os
import secrets
import socket
import tty
from pathlib import Path
from typing import Protocol

import numpy as np
import zmq
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.sim.air import Air
from nullwing.sim.autopilot import SimAutopilot
from nullwing.sim.cable import Cable
from nullwing.sim.radio import SimRadio
from nullwing.sim.world import World

LOOPBACK = "127.0.0.1"
FORGET_CLIENT_S = 5.0
MAX_CLIENTS = 8
MAX_READS = 200


class Port(Protocol):
    def pump(self) -> None: ...

    def close(self) -> None: ...


class UdpPort:
    """Answers every client that has lately sent something, so a ground station can join too."""

    def __init__(self, autopilot: SimAutopilot) -> None:
        self._autopilot = autopilot
        self._cable = autopilot.cable
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, 0))
        self._socket.setblocking(False)
        self.link = f"udpout://{LOOPBACK}:{self._socket.getsockname()[1]}"
        self._heard_s: dict[tuple[str, int], float] = {}
        self._parser = mavlink.MAVLink(None)
        self._parser.robust_parsing = True

    def pump(self) -> None:
        now_s = self._cable.now_s
        with contextlib.suppress(BlockingIOError):
            for _ in range(MAX_READS):
                data, client = self._socket.recvfrom(4096)
                self._cable.write(data)
                self._forward(data, client)
                if client in self._heard_s or len(self._heard_s) < MAX_CLIENTS:
                    self._heard_s[client] = now_s
        self._heard_s = {c: s for c, s in self._heard_s.items() if now_s - s < FORGET_CLIENT_S}
        for frame in self._cable.read_each():
            self._send(frame)

    def _forward(self, data: bytes, client: tuple[str, int]) -> None:
        """As an autopilot does: to its other ports, and never back to the one that it came by."""
        for message in self._parser.parse_buffer(data) or ():
            from_station = (
                isinstance(message, mavlink.MAVLink_heartbeat_message)
                and message.type == mavlink.MAV_TYPE_GCS
            )
            if from_station:
                self._autopilot.real_station_s = self._cable.now_s
            if (from_station or message.get_type() == "STATUSTEXT") and self._autopilot.forwards:
                self._send(bytes(message.get_msgbuf()), but=client)

    def _send(self, frame: bytes, but: tuple[str, int] | None = None) -> None:
        for client in (client for client in self._heard_s if client != but):
            with contextlib.suppress(OSError):
                self._socket.sendto(frame, client)

    def close(self) -> None:
        self._socket.close()


class TerminalPort:
    """Reached through a symlink, which keeps its name when an unplugged port comes back."""

    def __init__(self, cable: Cable, path: Path) -> None:
        self._cable = cable
        self._path = path
        self.link = str(path)
        self._ends: tuple[int, int] | None = None
        self._plug()

    def _plug(self) -> None:
        self._ends = ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._path.symlink_to(os.ttyname(theirs))

    def pump(self) -> None:
        if self._cable.unplugged:
            self.close()
        elif self._ends is None:
            self._plug()
        else:
            with contextlib.suppress(BlockingIOError):
                self._cable.write(os.read(self._ends[0], 4096))
            with contextlib.suppress(BlockingIOError):  # nobody is reading
                os.write(self._ends[0], self._cable.read())

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        for end in self._ends or ():
            os.close(end)
        self._ends = None


def free_address(ports: int = 1) -> str:
    """The first of so many free ports in a row.

    They lie under those that Linux hands to clients, one of which could take them meanwhile.
    """
    while True:
        first = secrets.choice(range(10_000, 32_000))
        with contextlib.ExitStack() as probes, contextlib.suppress(OSError):
            for port in range(first, first + ports):
                probes.enter_context(socket.create_server((LOOPBACK, port)))
            return f"tcp://{LOOPBACK}:{first}"


class ReceiverPort:
    """Publishes to a free port on which the controller will listen."""

    def __init__(self, cable: Cable) -> None:
        self._cable = cable
        self.link = free_address()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.setsockopt(zmq.IMMEDIATE, 1)  # keep nothing for a listener that has gone
        self._socket.connect(self.link)

    def pump(self) -> None:
        for reading in self._cable.read_each():
            self._socket.send(reading)

    def close(self) -> None:
        self._socket.close(linger=0)
        self._context.term()


class RadioPort:
    """Subscribes, as the flowgraph does, to a free port on which the controller will publish."""

    def __init__(self, radio: SimRadio) -> None:
        self._cable = radio.cable
        self.link = free_address()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XSUB)
        self._socket.maxmsgsize = 65_536
        self._socket.immediate = 1
        self._socket.send(b"\x01nullwing ")
        self._connected = False
        self.waits = False

    def pump(self) -> None:
        if self._connected == (self._cable.unplugged or self.waits):
            (self._socket.disconnect if self._connected else self._socket.connect)(self.link)
            self._connected = not self._connected
        with contextlib.suppress(zmq.Again):
            for _ in range(MAX_READS):
                self._cable.write(self._socket.recv(zmq.NOBLOCK))
        for report in self._cable.read_each():
            self._socket.send(report)

    def close(self) -> None:
        self._socket.close(linger=0)
        self._context.term()


class AirPort:
    """Takes a flowgraph's samples, and publishes each receiver's as GNU Radio's sink would."""

    def __init__(self, air: Air, world: World) -> None:
        self._air = air
        self._world = world
        self._carried_s = world.now_s
        self._context = zmq.Context()
        self.link = free_address()
        self.has_samples = False
        self._input = self._context.socket(zmq.SUB)
        self._input.subscribe(b"")
        self._input.connect(self.link)
        self._outputs = {name: self._context.socket(zmq.PUB) for name in air.names}
        self.outputs = {
            name: f"tcp://{LOOPBACK}:{socket.bind_to_random_port(f'tcp://{LOOPBACK}')}"
            for name, socket in self._outputs.items()
        }

    def pump(self) -> None:
        if self._carried_s == self._world.now_s:
            return
        self._carried_s, parts, antennas = (
            self._world.now_s,
            list[bytes](),
            len(self._world.radio.chains),
        )
        with contextlib.suppress(zmq.Again):
            while len(parts) < MAX_READS:
                parts.append(self._input.recv(zmq.NOBLOCK))
        data = b"".join(part for part in parts if len(part) % (8 * antennas) == 0)
        self.has_samples |= bool(data)
        samples = np.frombuffer(data, np.complex64).reshape(-1, antennas)
        for name, heard in self._air.carry(samples).items():
            if data:
                self._outputs[name].send(heard.tobytes())

    def close(self) -> None:
        self._context.destroy(linger=0)


class Server:
    """With `air`, a real flowgraph and real receivers take the places of the simulated ones."""

    def __init__(self, world: World, folder: Path, air: Air | None = None) -> None:
        self._world = world
        world.radio.listens_in = air is not None  # so that the truth can still be scored
        world.receivers.cable.silent = air is not None
        self.autopilot = UdpPort(world.autopilot)
        self.radio = RadioPort(world.radio)
        self.boards = [
            TerminalPort(board.cable, folder / f"stage{index}")
            for index, board in enumerate(world.stages.boards)
        ]
        self.receivers = ReceiverPort(world.receivers.cable)
        self.air = AirPort(air, world) if air else None
        self._ports: list[Port] = [self.autopilot, self.radio, self.receivers, *self.boards]
        self._ports += [self.air] if self.air else []

    def advance_to(self, time_s: float) -> None:
        # Alone, the one that listens in would pass for a flowgraph.
        self.radio.waits = self.air is not None and not self.air.has_samples
        for port in self._ports:
            port.pump()
        self._world.advance_to(time_s)
        for port in self._ports:
            port.pump()

    def close(self) -> None:
        for port in self._ports:
            port.close()
