"""Finds how much of an I or a Q a stream has lost, by reading its latest bytes from each place."""

from collections.abc import Callable

import numpy as np

from nullwing.controller.ground.link.no_lock import LatestBytes
from nullwing.controller.ground.link.sources import Decoder
from nullwing.modem import levels
from nullwing.modem.frame import Array

LOOKED_AT_BYTES = 2**12
WILD = 1e6  # times the span as it is read now; only floats that are out of step have more
SELDOM = 32  # readings between searches, once the first few have found nothing


class LostBytes:
    def __init__(self, part: np.dtype, tried_samples: int, locks: Callable[[Array], bool]) -> None:
        """`locks` says whether some samples give a sound reading."""
        self._part = part
        self._tried_bytes = 2 * part.itemsize * tried_samples
        self._locks = locks
        self._doubts = 0  # readings in a row
        self.count = 0  # so far, less any whole parts, which the receiver makes up for itself

    def since_last(self, latest: LatestBytes, is_sound: bool) -> int:
        """Asked after a reading. It is 0 unless frames are found at the new place."""
        if self._part.itemsize == 1:
            return 0
        # Out of step, a least byte is read as a greater one, so the values span more steps.
        end = latest.last(LOOKED_AT_BYTES)
        spans = [levels.rms_steps(self._read(end, lost)) for lost in range(self._part.itemsize)]
        losses = [int(lost) for lost in np.argsort(spans) if spans[lost] <= WILD * (spans[0] + 1)]
        # Small values still lock when they are out of step, but with more noise.
        self._doubts = 0 if losses == [0] or (is_sound and not losses[0]) else self._doubts + 1
        if self._doubts not in (1, 2, 4, 8) and (self._doubts + 1) % SELDOM:
            return 0
        end = latest.last(self._tried_bytes)
        for lost in losses:
            if any(self._locks(self._read(end, lost + more)) for more in (0, self._part.itemsize)):
                self.count += lost
                return lost
        return 0

    def _read(self, data: bytes, lost: int) -> Array:
        zeros = bytes((self.count + lost) % (2 * self._part.itemsize))
        return Decoder(self._part).decode(zeros + data)[1:]
