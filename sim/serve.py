"""Puts the simulated devices behind loopback UDP, pseudo-terminals and ZeroMQ."""

import contextlib
import os
import socket
import tty
from pathlib import Path
from typing import Protocol

import zmq

from nullwing.sim.autopilot import SimAutopilot
from nullwing.sim.cable import Cable
from nullwing.sim.world import World

LOOPBACK = "127.0.0.1"
FORGET_CLIENT_S = 5.0
MAX_CLIENTS = 8
MAX_READS = 200
_STATUSTEXT = bytes([253, 0, 0])  # the message id in a MAVLink 2 frame


class Port(Protocol):
    def pump(self) -> None: ...

    def close(self) -> None: ...


class UdpPort:
    """Answers every client that has lately sent something, so a ground station can join too."""

    def __init__(self, autopilot: SimAutopilot) -> None:
        self._autopilot, self._cable = autopilot, autopilot.cable
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, 0))
        self._socket.setblocking(False)
        self.link = f"udpout://{LOOPBACK}:{self._socket.getsockname()[1]}"
        self._heard_s: dict[tuple[str, int], float] = {}

    def pump(self) -> None:
        now_s = self._cable.now_s
        with contextlib.suppress(BlockingIOError):
            for _ in range(MAX_READS):
                data, client = self._socket.recvfrom(4096)
                self._cable.write(data)
                if data[7:10] == _STATUSTEXT and self._autopilot.forwards:
                    self._send(data, but=client)
                if client in self._heard_s or len(self._heard_s) < MAX_CLIENTS:
                    self._heard_s[client] = now_s
        self._heard_s = {c: s for c, s in self._heard_s.items() if now_s - s < FORGET_CLIENT_S}
        for frame in self._cable.read_each():
            self._send(frame)

    def _send(self, frame: bytes, but: tuple[str, int] | None = None) -> None:
        for client in (client for client in self._heard_s if client != but):
            with contextlib.suppress(OSError):
                self._socket.sendto(frame, client)

    def close(self) -> None:
        self._socket.close()


class TerminalPort:
    """Reached through a symlink, which keeps its name when an unplugged port comes back."""

    def __init__(self, cable: Cable, path: Path) -> None:
        self._cable, self._path = cable, path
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
    """The first of so many free ports in a row."""
    while True:
        with contextlib.ExitStack() as probes:
            first = probes.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1]
            with contextlib.suppress(OSError, OverflowError):
                for port in range(first + 1, first + ports):
                    probes.enter_context(socket.create_server((LOOPBACK, port)))
                return f"tcp://{LOOPBACK}:{first}"


class ReceiverPort:
    """Publishes to a free port on which the controller will listen."""

    def __init__(self, cable: Cable) -> None:
        self._cable, self.link = cable, free_address()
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

    def __init__(self, cable: Cable) -> None:
        self._cable = cable
        self.link = free_address()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 65_536)
        self._socket.subscribe(b"")
        self._connected = False

    def pump(self) -> None:
        if self._connected == self._cable.unplugged:
            (self._socket.disconnect if self._connected else self._socket.connect)(self.link)
            self._connected = not self._connected
        with contextlib.suppress(zmq.Again):
            for _ in range(MAX_READS):
                self._cable.write(self._socket.recv(zmq.NOBLOCK))

    def close(self) -> None:
        self._socket.close(linger=0)
        self._context.term()


class Server:
    def __init__(self, world: World, folder: Path) -> None:
        self._world = world
        self.autopilot = UdpPort(world.autopilot)
        self.radio = RadioPort(world.radio.cable)
        self.boards = [
            TerminalPort(board.cable, folder / f"stage{index}")
            for index, board in enumerate(world.stages.boards)
        ]
        self.receivers = ReceiverPort(world.receivers.cable)
        self._ports: list[Port] = [self.autopilot, self.radio, self.receivers, *self.boards]

    def advance_to(self, time_s: float) -> None:
        for port in self._ports:
            port.pump()
        self._world.advance_to(time_s)
        for port in self._ports:
            port.pump()

    def close(self) -> None:
        for port in self._ports:
            port.close()
