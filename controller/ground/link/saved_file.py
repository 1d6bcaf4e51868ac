"""Puts a file together from its blocks, in whatever order they come."""

import hashlib
import os
from pathlib import Path

from nullwing.config.errors import InputError
from nullwing.controller.formats.saving import rename_unless_taken
from nullwing.drivers.waveform.payload import FileBlock, fingerprint_of


class SavedFile:
    """It grows as NAME.part, and takes its name only once it matches the sender's fingerprint.

    If another file has taken that name by then, it keeps its own.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._part = path, Path(f"{path}.part")
        if taken := [each for each in (path, self._part) if os.path.lexists(each)]:
            raise InputError(f"{taken[0]}: exists, and would be lost; give --save another name")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{path}: cannot write there; give --save a folder of yours")
        self._first: FileBlock | None = None
        self._lengths: dict[int, int] = {}
        self._bytes = 0
        self.whole = False

    @property
    def shortfall(self) -> str:
        if self._first is None:
            return "no block of a file came intact; give the flowgraph --send"
        return (
            f"{self._bytes} of {self._first.file_bytes} bytes came, and are in {self._part}; "
            "give the flowgraph more --passes, or a lower radio.modulation"
        )

    def add(self, block: FileBlock) -> bool:
        """Whether this block completes it. Those of any other file are left out."""
        first = self._first = self._first or block
        if self.whole or block.fingerprint != first.fingerprint or block.offset in self._lengths:
            return False
        while not self._lengths and os.path.lexists(self._part):
            self._part = Path(f"{self._part}.part")
        with self._part.open("r+b" if self._lengths else "xb") as file:
            file.seek(block.offset)
            file.write(block.data)
        self._lengths[block.offset] = len(block.data)
        self._bytes += len(block.data)
        if self._bytes >= first.file_bytes:
            with self._part.open("rb") as file:
                self.whole = (
                    fingerprint_of(hashlib.file_digest(file, "sha256")) == first.fingerprint
                )
        if self.whole and not rename_unless_taken(self._part, self.path):
            self.path = self._part
        return self.whole
