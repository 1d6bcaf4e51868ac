"""Keeps hold of the frames at one tuning, from each stretch of a capture to the next."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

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
LOUDER_THAN_EARLIER = 2.0
FAINT = 0.6  # of the usual pilots' SNR, and of the usual SINR
STEADY_SINR = 0.05  # from here up, noise alone seldom makes one frame faint
FLOORS = 10  # stretches, after which a louder floor is the new one
CLEAR_PEAK = 400.0  # of chirps whose frame's header is strong enough to be read


class _Floor(NamedTuple):
    """A frame's powers, in the capture's units."""

    noise: float
    pilots: float
    has_payload: bool  # whose distortion adds to the noise


class FrameLock:
    def __init__(self, demodulator: Demodulator, frames: int, tuning: float) -> None:
        """A stretch holds the starts of `frames` frames."""
        self._demodulator = demodulator
        self._frames = frames
        self._finder = FrameFinder()
        self._last: list[tuple[float, float]] = []  # the latest frame's start and offset
        self._floors: deque[_Floor | None] = deque(maxlen=FLOORS)  # each stretch's quietest
        self.tuning = tuning

    def frames_in(self, spectrum: Spectrum, unit: float) -> list[HeardFrame]:
        """In their order, damaged ones included. Raises `ForeignFrameError`.

        `unit` is the capture's value for a 1 in this stretch.

        Chirps come first. Pilots repeat across the band, so after lost samples they would also
        fit at the old timing, and give a wrong SINR.
        """
        samples, tuning = spectrum.band(self.tuning)
        span = self._frames * FRAME
        latest_start = min(MARGIN * 3 // 2 + span, spectrum.end - FRAME + SYMBOL)
        chirps, guesses = self._finder.search(samples, self._frames)
        sure_starts = [each.start for each in chirps if each.peak > SURE_PEAK]
        clear_starts = [each.start for each in chirps if each.peak > CLEAR_PEAK]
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
                clear = any(abs(frame.start - at) < MARGIN for at in clear_starts)
                misfit = frame.misfit or (clear and frame.header is None)
                damaged = frame.damaged or misfit or _is_cut(frame, sure_starts)
                frames.append(replace(frame, misfit=misfit, damaged=damaged))

        for each in (*chirps, *guesses):
            look(each.start, each.offset, Hint.CHIRPS)
        for start, offset in known():
            for step in (1, -1, 2):
                look(start + step * FRAME, offset, Hint.NEIGHBOUR)
        self._last = sorted(known())[-1:]
        starts = [start for start, _ in known()]
        frames = [replace(each, damaged=each.damaged or _is_cut(each, starts)) for each in frames]
        return _each_once(self._without_drowned(_without_faint(frames), unit))

    def _without_drowned(self, frames: list[HeardFrame], unit: float) -> list[HeardFrame]:
        """Marks those that a burst covers from end to end, which only other frames can show."""

        def floor_of(frame: HeardFrame) -> _Floor:
            pilots = float(np.vdot(frame.channel, frame.channel).real)
            return _Floor(unit**2 * frame.noise, unit**2 * pilots, bool(frame.test_cells))

        def is_over(frame: HeardFrame, quiet: _Floor, times: float) -> bool:
            own = floor_of(frame)
            usual = quiet.noise * max(own.pilots / quiet.pilots, 1)  # the gain may have stepped
            usual *= 1 + frame.phase_noise / 2  # which differs from frame to frame
            matters = own.noise - usual > 3 * MATTERS * unit**2 * frame.rest
            return own.has_payload == quiet.has_payload and own.noise > times * usual and matters

        quiet = min((floor_of(frame) for frame in frames if not frame.damaged), default=None)
        references = [(each, LOUDER_THAN_EARLIER) for each in self._floors if each]
        references += [(quiet, LOUDER)] if quiet else []
        self._floors.append(quiet)
        return [
            replace(frame, damaged=frame.damaged or any(is_over(frame, *r) for r in references))
            for frame in frames
        ]


def _without_faint(frames: list[HeardFrame]) -> list[HeardFrame]:
    """Marks those that are much fainter than the others, in both their pilots and their signal.

    That is how a weak frame shows that it has lost samples. A null weakens only the signal.
    """

    def ratios(frame: HeardFrame) -> tuple[float, float]:
        pilots = float(np.vdot(frame.channel, frame.channel).real)
        return pilots / frame.noise, frame.signal / frame.rest

    sound = [ratios(frame) for frame in frames if frame.test_cells and not frame.damaged]
    if len(sound) < 3 or (usual := np.median(sound, axis=0))[1] < STEADY_SINR:
        return frames
    faint = (bool(f.test_cells and np.all(ratios(f) < FAINT * usual)) for f in frames)
    return [replace(f, damaged=f.damaged or it) for f, it in zip(frames, faint, strict=True)]


def _is_cut(frame: HeardFrame, starts: list[int] | list[float]) -> bool:
    """Whether another frame begins before its end."""
    return any(MARGIN < later - frame.start < FRAME - SAME_START for later in starts)


def _each_once(frames: list[HeardFrame]) -> list[HeardFrame]:
    """A frame that lost samples may have been found at both of its timings."""
    kept: list[HeardFrame] = []
    for frame in sorted(frames, key=lambda frame: frame.damaged):
        if all(abs(frame.start - other.start) > MARGIN for other in kept):
            kept.append(frame)
    return sorted(kept, key=lambda frame: frame.start)
