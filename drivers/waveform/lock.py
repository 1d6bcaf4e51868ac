"""Keeps hold of the frames at one tuning, from each stretch of a capture to the next."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nullwing.drivers.waveform.cells import Hint
from nullwing.drivers.waveform.damage import MATTERS
from nullwing.drivers.waveform.demodulator import Demodulator, HeardFrame
from nullwing.drivers.waveform.finder import MARGIN, SURE_PEAK, FrameFinder
from nullwing.drivers.waveform.frame import FRAME, SYMBOL
from nullwing.drivers.waveform.tuner import Spectrum

SAME_START = 3  # samples
TRIES = 3  # for each frame that a stretch can hold, and each kind of hint
LOUDER = 1.25  # a noise floor over the stretch's quietest frame's: five deviations


class FrameLock:
    def __init__(self, demodulator: Demodulator, frames: int, tuning: float) -> None:
        """A stretch holds the starts of `frames` frames."""
        self._demodulator = demodulator
        self._frames = frames
        self._finder = FrameFinder()
        self._last: list[tuple[float, float]] = []  # the latest frame's start and offset
        self.tuning = tuning

    def frames_in(self, spectrum: Spectrum) -> list[HeardFrame]:
        """In their order, damaged ones included. Raises `ForeignFrameError`.

        Chirps come first. Pilots repeat across the band, so after lost samples they would also
        fit at the old timing, and give a wrong SINR.
        """
        samples, tuning = spectrum.band(self.tuning)
        span = self._frames * FRAME
        latest_start = min(MARGIN * 3 // 2 + span, spectrum.end - FRAME + SYMBOL)
        chirps, guesses = self._finder.search(samples, self._frames)
        sure_starts = [each.start for each in chirps if each.peak > SURE_PEAK]
        earlier = [(start - span, offset) for start, offset in self._last if start > -FRAME]
        frames: list[HeardFrame] = []
        tried: dict[Hint, list[float]] = {hint: [] for hint in Hint}

        def known() -> Iterator[tuple[float, float]]:
            sound = ((frame.start, frame.offset) for frame in frames if not frame.damaged)
            return itertools.chain(earlier, sound)

        def look(start: float, offset: float, hint: Hint) -> None:
            if (
                not MARGIN // 2 <= start < latest_start
                or any(abs(start - other) < FRAME - MARGIN for other, _ in known())
                or any(abs(start - other) < SAME_START for other in tried[hint])
                or len(tried[hint]) > TRIES * self._frames
            ):
                return
            tried[hint].append(start)
            if frame := self._demodulator.demodulate(samples, start, offset, tuning, hint):
                cut = any(
                    2 * SAME_START < later - frame.start < FRAME - SAME_START
                    for later in sure_starts
                )
                frames.append(replace(frame, damaged=frame.damaged or cut))

        for each in (*chirps, *guesses):
            look(each.start, each.offset, Hint.CHIRPS)
        for start, offset in known():
            for step in (1, -1, 2):
                look(start + step * FRAME, offset, Hint.NEIGHBOUR)
        self._last = sorted(known())[-1:]
        return _each_once(_without_drowned(frames))


def _without_drowned(frames: list[HeardFrame]) -> list[HeardFrame]:
    """Marks those that a burst covers from end to end, which only the others can show."""
    sound = [frame for frame in frames if not frame.damaged]
    if not sound:
        return frames
    quiet = min(sound, key=lambda frame: frame.noise)

    def is_drowned(frame: HeardFrame) -> bool:
        gain = max(float(np.linalg.norm(frame.channel) / np.linalg.norm(quiet.channel)) ** 2, 1)
        usual = gain * quiet.noise
        return frame.noise > LOUDER * usual and frame.noise - usual > 3 * MATTERS * frame.rest

    return [replace(frame, damaged=True) if is_drowned(frame) else frame for frame in frames]


def _each_once(frames: list[HeardFrame]) -> list[HeardFrame]:
    """A frame that lost samples may have been found at both of its timings."""
    kept: list[HeardFrame] = []
    for frame in sorted(frames, key=lambda frame: frame.damaged):
        if all(abs(frame.start - other.start) > MARGIN for other in kept):
            kept.append(frame)
    return sorted(kept, key=lambda frame: frame.start)
