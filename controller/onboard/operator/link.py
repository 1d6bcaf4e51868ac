"""The control loop's end of the operator link. Nothing here ever waits."""

import socket
from collections import deque
from typing import Any

from pydantic_core import to_json

from nullwing.config.keys import Keys
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.operator_messages import MAX_MESSAGE_BYTES, Reply
from nullwing.controller.onboard.operator import server
from nullwing.controller.onboard.workers import start_child


class NoOperator:
    problem = None

    def read_each(self) -> list[bytes]:
        return []

    def answer(self, reply: Reply) -> None:
        """Nobody is there."""

    def publish(self, status: dict[str, Any]) -> None:
        """Nobody is there."""


class ServerLink:
    """Starts the server's process, and talks to it in packets."""

    def __init__(self, scenario: Scenario, keys: Keys | None) -> None:
        self.problem: str | None = "it is starting"
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = start_child(server.serve_operator, scenario, keys, theirs)
        self._socket.setblocking(False)
        self._unsent: deque[bytes] = deque()

    def read_each(self) -> list[bytes]:
        """One order a step at most, so that no flood can make a step long."""
        while self._unsent and self._send(self._unsent[0]):
            self._unsent.popleft()
        try:
            packet = self._socket.recv(MAX_MESSAGE_BYTES + 1)
        except BlockingIOError:
            return []
        except OSError:
            packet = b""
        if packet.startswith(server.ORDER):
            return [packet[1:]]
        self.problem = (packet[1:].decode() or None) if packet else "its process has died"
        return []

    def answer(self, reply: Reply) -> None:
        packet = server.REPLY + reply.model_dump_json().encode()
        if self._unsent or not self._send(packet):
            self._unsent.append(packet)

    def publish(self, status: dict[str, Any]) -> None:
        self._send(server.TELEMETRY + to_json(status, inf_nan_mode="null"))

    def close(self) -> None:
        self._socket.close()
        self._process.join(1.0)  # for its last telemetry to leave
        self._process.kill()
        self._process.join()

    def _send(self, packet: bytes) -> bool:
        try:
            self._socket.send(packet)
        except OSError:
            return False
        return True
