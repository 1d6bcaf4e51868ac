"""Readings of received power, from Bob and from probes, over ZeroMQ."""

import contextlib
import json
from dataclasses import dataclass
from typing import Protocol

import zmq

MAX_MESSAGE_BYTES = 1024
MAX_READS = 64


@dataclass(frozen=True)
class Reading:
    receiver: str
    power_dbw: float


class Inbox(Protocol):
    def read_each(self) -> list[bytes]: ...


class Receivers:
    def __init__(self, inbox: Inbox | None, names: set[str]) -> None:
        self._inbox, self._names = inbox, names
        self.accepted = self.refused = 0

    def poll(self) -> list[Reading]:
        readings = []
        for message in self._inbox.read_each() if self._inbox else ():
            try:
                fields = json.loads(message)
                reading = Reading(fields["receiver"], float(fields["power_dbw"]))
                sound = fields.get("format", 1) == 1 and reading.receiver in self._names
            except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
                sound = False
            if sound and abs(reading.power_dbw) < 300:  # NaN fails too
                readings.append(reading)
            else:
                self.refused += 1
        self.accepted += len(readings)
        return readings


class ZmqInbox:
    """A subscriber that listens, so that any number of receivers can come and go."""

    def __init__(self, address: str) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._socket.setsockopt(zmq.RCVHWM, 4 * MAX_READS)
        self._socket.subscribe(b"")
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(error.errno, zmq.strerror(error.errno or 0)) from None

    def read_each(self) -> list[bytes]:
        messages: list[bytes] = []
        with contextlib.suppress(zmq.Again):
            while len(messages) < MAX_READS:
                messages.append(self._socket.recv(zmq.NOBLOCK))
        return messages

    def close(self) -> None:
        self._socket.close(linger=0)
        self._context.term()
