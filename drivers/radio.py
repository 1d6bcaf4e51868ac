"""Sends the weights to GNU Radio."""

import contextlib
import math
import struct
from typing import Protocol

import numpy as np
import zmq

from nullwing.config.fields import Complexes

_PMT_COMPLEX, _PMT_VECTOR = 5, 8


class Publisher(Protocol):
    @property
    def problem(self) -> str | None:
        """Why nobody hears us, or None while a subscriber does."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def encode_weights(matrix: Complexes) -> bytes:
    """A serialised PMT vector with a row per antenna, each a vector with an entry per stream."""
    parts = [struct.pack(">BI", _PMT_VECTOR, len(matrix))]
    for row in matrix.tolist():
        parts.append(struct.pack(">BI", _PMT_VECTOR, len(row)))
        parts += [struct.pack(">Bdd", _PMT_COMPLEX, weight.real, weight.imag) for weight in row]
    return b"".join(parts)


class Radio:
    """Nothing is acknowledged and late subscribers miss messages, so send on every step."""

    def __init__(
        self, publisher: Publisher, antennas: int, max_power_w: float, noise_streams: int = 1
    ) -> None:
        self.publisher = publisher
        # The flowgraph's matrix cannot change shape, so noise that is off is sent as zeros.
        self._shape, self._max_power_w = (antennas, 1 + noise_streams), max_power_w

    def send(self, weights: Complexes) -> bool:
        """Radiate (S, N) weights, scaled down if over the limit. Mutes, and says so, on NaN."""
        with np.errstate(over="ignore"):
            power_w = float(np.sum(np.abs(weights) ** 2))
        if not math.isfinite(power_w):
            self.mute()
            return False
        allowed_w = self._max_power_w * (1 - 1e-12)
        matrix = np.zeros(self._shape, complex)
        matrix[:, : len(weights)] = weights.T * math.sqrt(allowed_w / max(power_w, allowed_w))
        self.publisher.write(encode_weights(matrix))
        return True

    def mute(self) -> None:
        self.publisher.write(encode_weights(np.zeros(self._shape, complex)))


class ZmqPublisher:
    """An XPUB socket: a publisher that also learns whether anyone subscribes."""

    def __init__(self, address: str) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.SNDHWM, 4)
        self._socket.setsockopt(zmq.LINGER, 200)  # long enough for the last mute to leave
        self._socket.setsockopt(zmq.MAXMSGSIZE, 256)
        self._subscribed = False
        self._bind_error: str | None = None
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._bind_error = f"cannot publish there: {zmq.strerror(error.errno or 0)}"

    @property
    def problem(self) -> str | None:
        with contextlib.suppress(zmq.Again):
            for _ in range(100):
                if (note := self._socket.recv(zmq.NOBLOCK)) in (b"\x00", b"\x01"):
                    self._subscribed = note == b"\x01"
        return self._bind_error or (None if self._subscribed else "no flowgraph is subscribed")

    def write(self, data: bytes) -> None:
        self._socket.send(data, zmq.NOBLOCK)

    def close(self) -> None:
        self._socket.close()
        self._context.term()
