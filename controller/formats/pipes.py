"""Empties a pipe from the moment that a command starts, since a capture tool quits on a full one.

It imports nothing slow, so that it can begin before the rest of nullwing has loaded.
"""

import contextlib
import fcntl
import os
import queue
import threading
from collections.abc import Iterator
from functools import cache

PIPE_BYTES = 2**20  # the most that Linux gives any user
MOST_WAITING_BYTES = 2**27  # then the writer waits, so that a piped recording loses nothing
WAIT_S = 0.1


class DrainedPipe:
    def __init__(self, path: str) -> None:
        self._chunks: queue.SimpleQueue[bytes | OSError | None] = queue.SimpleQueue()
        self._room = threading.Condition()
        self.waiting_bytes = 0
        threading.Thread(target=self._drain, args=(path,), daemon=True).start()

    def __iter__(self) -> Iterator[bytes]:
        """An empty chunk means that nothing has come for a while."""
        while True:
            try:
                chunk = self._chunks.get(timeout=WAIT_S)
            except queue.Empty:
                chunk = b""
            if chunk is None:
                return
            if isinstance(chunk, OSError):
                raise chunk
            with self._room:
                self.waiting_bytes -= len(chunk)
                self._room.notify()
            yield chunk

    def _drain(self, path: str) -> None:
        try:
            descriptor = 0 if path == "-" else os.open(path, os.O_RDONLY)
            with contextlib.suppress(OSError):  # it may be a file or a device
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
            while chunk := os.read(descriptor, PIPE_BYTES):
                with self._room:
                    self._room.wait_for(lambda: self.waiting_bytes < MOST_WAITING_BYTES)
                    self.waiting_bytes += len(chunk)
                self._chunks.put(chunk)
        except OSError as error:
            self._chunks.put(OSError(error.errno, error.strerror, path))
        self._chunks.put(None)


@cache
def drained(path: str) -> DrainedPipe:
    """One for each path, of which `-` is standard input."""
    return DrainedPipe(path)
