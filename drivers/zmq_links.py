"""Links over ZeroMQ. nullwing listens on each, so that its peers can come and go."""

import contextlib

import zmq

MAX_MESSAGE_BYTES = 1024
MAX_READS = 64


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

    def read(self) -> bytes:
        """A subscriber cannot answer."""
        return b""

    def write(self, data: bytes) -> None:
        self._socket.send(data, zmq.NOBLOCK)

    def close(self) -> None:
        self._socket.close()
        self._context.term()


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
