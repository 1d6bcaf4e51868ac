"""Shows, on standard error, that a long command is still at work."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable
from typing import Self

import typer

from nullwing.controller.formats.terminal import one_line

QUIET_S = 1.5  # start-up has used the rest of two seconds
REDRAW_S, LINE_S = 0.25, 5.0
_WIPE = "\r\x1b[K"


class Progress:
    """A terminal gets one line that is redrawn, and wiped at the end. A pipe gets a few lines."""

    def __init__(self, doing: str, share: Callable[[], float] | None = None) -> None:
        self._task = doing, share
        self._began_s = time.monotonic()
        self._due_s = self._began_s + QUIET_S
        self._drawn = False
        self._lock = threading.Lock()
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep_showing, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()
        self._wipe()

    def now(self, doing: str, share: Callable[[], float] | None = None) -> None:
        self._task = doing, share

    def say(self, text: str) -> None:
        """On standard output, which is a sign of life too."""
        with self._lock:
            self._wipe()
            self._due_s = time.monotonic() + (QUIET_S if sys.stderr.isatty() else LINE_S)
            typer.echo(text)

    def show_if_due(self, now_s: float) -> None:
        with self._lock:
            if now_s < self._due_s:
                return
            doing, share = self._task
            done = f"{share():.0%}, " if share else ""
            text = one_line(f"{doing:.60}: {done}{now_s - self._began_s:.0f} s")
            self._drawn = sys.stderr.isatty()
            self._due_s = now_s + (0 if self._drawn else LINE_S)
            self._write(_WIPE + text if self._drawn else f"{text}\n")

    def _keep_showing(self) -> None:
        while not self._over.wait(REDRAW_S):
            self.show_if_due(time.monotonic())

    def _wipe(self) -> None:
        self._write(_WIPE * self._drawn)
        self._drawn = False

    @staticmethod
    def _write(text: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # nobody is reading
            print(text, end="", file=sys.stderr, flush=True)
