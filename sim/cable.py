"""An in-memory link between a driver and a simulated device, and what can go wrong with it."""

from collections import deque
from random import Random

MAX_IN_FLIGHT = 1000
NOISE_PER_BYTE = 0.01


class Cable:
    """`take` and `send` are the device's end; the rest is the host's."""

    def __init__(self, latency_s: float, rng: Random) -> None:
        self.now_s = 0.0
        self.latency_s = latency_s
        self.unplugged = False
        self.silent = False  # the device's messages are lost; the host's still arrive
        self.loss = 0.0  # the share of messages lost, each way
        self.noisy = False  # bytes from the device are corrupted
        self._rng = rng
        self._to_host: deque[tuple[float, bytes]] = deque(maxlen=MAX_IN_FLIGHT)
        self._to_device: deque[tuple[float, bytes]] = deque(maxlen=MAX_IN_FLIGHT)

    @property
    def problem(self) -> str | None:
        return "disconnected" if self.unplugged else None

    def read(self) -> bytes:
        return b"".join(self.read_each())

    def read_each(self) -> list[bytes]:
        return self._arrived(self._to_host)

    def write(self, data: bytes) -> None:
        self._carry(self._to_device, data)

    def close(self) -> None:
        """What is already on its way still arrives."""

    def take(self) -> list[bytes]:
        return self._arrived(self._to_device)

    def send(self, data: bytes) -> bool:
        """Whether it will reach the host."""
        if self.noisy:
            data = bytes(self._corrupted(byte) for byte in data)
        return not self.silent and self._carry(self._to_host, data)

    def _corrupted(self, byte: int) -> int:
        return byte ^ 1 << self._rng.randrange(8) if self._rng.random() < NOISE_PER_BYTE else byte

    def _carry(self, queue: deque[tuple[float, bytes]], data: bytes) -> bool:
        if self.unplugged or (self.loss and self._rng.random() < self.loss):
            return False
        queue.append((self.now_s + self.latency_s, bytes(data)))
        return True

    def _arrived(self, queue: deque[tuple[float, bytes]]) -> list[bytes]:
        arrived = []
        while queue and queue[0][0] <= self.now_s + 1e-9:
            arrived.append(queue.popleft()[1])
        return arrived
