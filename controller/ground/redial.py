"""Keeps a ZeroMQ socket trying to connect.

ZeroMQ gives up for good once a peer refuses its handshake. That happens when the other end has
other keys, and when a socket that waits for a port of this computer is given that very port, and
so connects to itself.
"""

import contextlib
import time

import zmq

SILENT_S = 3.0


class Redial:
    def __init__(self, socket: zmq.Socket[bytes], link: str) -> None:
        """Connects it. Raises `zmq.ZMQError`."""
        self._socket = socket
        self._link = link
        self._heard_s = time.monotonic()
        socket.connect(link)

    def note(self, heard: bool) -> None:
        """Call it often, with whether the peer has shown itself since the last call."""
        now_s = time.monotonic()
        if not heard and now_s - self._heard_s < SILENT_S:
            return
        self._heard_s = now_s
        if not heard:
            with contextlib.suppress(zmq.ZMQError):  # it has forgotten the link already
                self._socket.disconnect(self._link)
            self._socket.connect(self._link)
