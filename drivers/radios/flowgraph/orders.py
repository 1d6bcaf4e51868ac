"""What the controller asks for, and for how long. docs/interfaces.md has the messages."""

import contextlib
import json
import math
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from nullwing.drivers.waveform.frame import Array

WATCHDOG_S = 0.15
ORDER_TOPIC, WEIGHTS_TOPIC = b"nullwing ", b"\x08"


@dataclass(frozen=True)
class RadioOrder:
    weights: Array  # (antennas, streams)
    until_s: float  # on our clock
    pilots_w: float = 0.0  # with no weights: how strong the pilots are
    sent_s: float | None = None  # on the controller's


class ControllerSocket:
    """A subscriber that can also answer."""

    def __init__(self, address: str) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.XSUB)
        limits = {zmq.IMMEDIATE: 1, zmq.SNDHWM: 4, zmq.LINGER: 0, zmq.MAXMSGSIZE: 65_536}
        for option, value in limits.items():
            self._socket.setsockopt(option, value)
        for topic in (ORDER_TOPIC, WEIGHTS_TOPIC):
            self._socket.send(b"\x01" + topic)
        # From another address, or it may be given the controller's port and connect to itself.
        self._socket.connect(address.replace("//127.0.0.1:", "//127.0.0.2:0;127.0.0.1:"))

    def take(self) -> list[bytes]:
        messages: list[bytes] = []
        with contextlib.suppress(zmq.Again):
            while len(messages) < 2000:
                messages.append(self._socket.recv(zmq.NOBLOCK))
        return messages

    def send(self, message: bytes) -> None:
        self._socket.send(message, zmq.NOBLOCK)

    def close(self) -> None:
        self._socket.close()


class OrderBook:
    """Keeps the newest order, for as long as it is sound and fresh."""

    def __init__(self, antennas: int, streams: int, max_power_w: float) -> None:
        self.run = secrets.token_hex(4)  # a restart may have turned the chains' phases
        self._shape, self._max_power_w = (antennas, streams), max_power_w
        self._order: RadioOrder | None = None
        self._dated = False  # once a controller dates its orders, bare weights only repeat them
        self._looked_s = self._woke_s = -math.inf

    def current(self, messages: list[bytes], now_s: float) -> RadioOrder | None:
        if now_s - self._looked_s > WATCHDOG_S:
            self._woke_s = now_s
        self._looked_s = now_s
        dated = [message for message in messages if message.startswith(ORDER_TOPIC)]
        self._dated |= bool(dated)
        try:
            if dated:
                self._order = self._sound(self._from_json(dated[-1], now_s))
            # Bare weights have no date, and those that queued up while we were stopped are old.
            elif messages and not self._dated and now_s - self._woke_s > WATCHDOG_S:
                self._order = self._sound(self._from_pmt(messages[-1], now_s))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            self._order = None
        return self._order if self._order and now_s < self._order.until_s else None

    def _from_json(self, message: bytes, now_s: float) -> RadioOrder:
        keys: dict[str, Any] = json.loads(message[len(ORDER_TOPIC) :])
        if keys["format"] != 1 or keys["run"] != self.run or not 0 <= keys["sent_s"] < 4e6:
            raise ValueError("it is not for us")
        weights = np.array(keys["weights"], float).reshape(*self._shape, 2).view(complex)[..., 0]
        until_s = min(float(keys["until_s"]), now_s + WATCHDOG_S)
        return RadioOrder(weights, until_s, float(keys["pilots_w"]), float(keys["sent_s"]))

    def _from_pmt(self, message: bytes, now_s: float) -> RadioOrder:
        antennas, streams = self._shape
        cell = np.dtype([("tag", "u1"), ("value", ">c16")])
        row = np.dtype([("head", "V5"), ("cells", cell, (streams,))])
        rows = np.frombuffer(message[5:], row).reshape(antennas)
        heads = [message[:5], *map(bytes, rows["head"])]
        counts = [antennas] + [streams] * antennas
        wanted = [WEIGHTS_TOPIC + count.to_bytes(4, "big") for count in counts]
        if heads != wanted or np.any(rows["cells"]["tag"] != 5):
            raise ValueError("it is not a matrix of this shape")
        return RadioOrder(rows["cells"]["value"].astype(complex), now_s + WATCHDOG_S)

    def _sound(self, order: RadioOrder) -> RadioOrder | None:
        with np.errstate(all="ignore"):
            powers_w = np.sum(np.abs(order.weights) ** 2), order.pilots_w
        within = all(0 <= power_w <= self._max_power_w * (1 + 1e-6) for power_w in powers_w)
        return order if within else None  # NaN fails too
