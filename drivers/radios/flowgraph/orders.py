"""What the controller asks for, and for how long. docs/interfaces.md has the messages."""

import contextlib
import json
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from nullwing.modem.frame import Array

WATCHDOG_S = 0.15
ORDER_TOPIC = b"nullwing "


@dataclass(frozen=True)
class RadioOrder:
    weights: Array  # (antennas, streams)
    until_s: float  # on our clock
    pilots_w: float  # with no weights: how strong the pilots are
    sent_s: float  # on the controller's


class ControllerSocket:
    """A subscriber that can also answer."""

    def __init__(self, address: str) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.XSUB)
        limits = {zmq.IMMEDIATE: 1, zmq.SNDHWM: 4, zmq.LINGER: 0, zmq.MAXMSGSIZE: 65_536}
        for option, value in limits.items():
            self._socket.setsockopt(option, value)
        self._socket.send(b"\x01" + ORDER_TOPIC)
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
        self._shape = antennas, streams
        self._max_power_w = max_power_w
        self._order: RadioOrder | None = None

    def current(self, messages: list[bytes], now_s: float) -> RadioOrder | None:
        try:
            if messages:
                self._order = self._sound(self._from_json(messages[-1], now_s))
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

    def _sound(self, order: RadioOrder) -> RadioOrder | None:
        with np.errstate(all="ignore"):
            powers_w = np.sum(np.abs(order.weights) ** 2), order.pilots_w
        within = all(0 <= power_w <= self._max_power_w * (1 + 1e-6) for power_w in powers_w)
        return order if within else None  # NaN fails too
