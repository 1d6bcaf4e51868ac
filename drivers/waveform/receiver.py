"""Turns a stream of samples into readings, at least ten to the second."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nullwing.drivers.waveform.cells import Hint
from nullwing.drivers.waveform.demodulator import GAIN_TERMS, Demodulator, HeardFrame
from nullwing.drivers.waveform.finder import MARGIN, FrameFinder
from nullwing.drivers.waveform.frame import FRAME, NO_TIME, OCCUPANCY, Array
from nullwing.drivers.waveform.payload import FileBlock

READING_S = 0.1
MAX_FRAMES = 16  # in a reading
LOWEST_SINR = 1e-4
# A weak signal's SINR also draws on earlier readings that agree with it, until it is this exact.
WANTED_DB = 0.1
EARLIER_READINGS = 15
_DB = 10 / math.log(10)


@dataclass(frozen=True)
class Measurement:
    """Levels are in dB of a full-scale sample. Without a frame, only they and the flags are set."""

    time_s: float  # of its end, in the stream
    power_db: float
    noise_db: float
    damaged_frames: int
    clipping: bool = False  # for whoever has the samples as they were captured to say
    frames: int = 0
    sinr_db: float | None = None  # None for pilots alone
    sinr_error_db: float | None = None  # one standard deviation
    channel: Array | None = None  # None too if the pilots do not fit this many antennas
    offset_hz: float | None = None
    sent_s: tuple[float, ...] = ()
    bits: int = 0
    bit_errors: int = 0
    blocks: tuple[FileBlock, ...] = ()


@dataclass(frozen=True)
class _Sums:
    """Over some frames."""

    signal: float
    rest: float
    cells: int
    frames: int

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def sinr(self) -> float:
        return max(self.signal / self.rest, LOWEST_SINR)

    def deviation(self, sinr: float) -> float:
        """Of its SINR, if the true one is `sinr`."""
        return math.sqrt(
            (2 * sinr + sinr**2) / self.cells + GAIN_TERMS * self.frames / self.cells**2
        )


class FrameReceiver:
    def __init__(self, antennas: int, bits: int, test_seed: int, sample_rate_hz: float) -> None:
        self._rate_hz, self._finder = sample_rate_hz, FrameFinder()
        self._demodulator = Demodulator(antennas, bits, test_seed)
        self._frames = min(max(int(READING_S * sample_rate_hz / FRAME), 1), MAX_FRAMES)
        self._span = self._frames * FRAME
        self._needed = self._span + FRAME + 2 * MARGIN
        self._waiting: list[Array] = [np.zeros(2 * MARGIN, np.complex64)]
        self._count, self._done = 2 * MARGIN, 0
        self._last: list[tuple[float, float]] = []  # the latest frame's start and offset
        self._earlier: deque[_Sums] = deque(maxlen=EARLIER_READINGS)

    def feed(self, samples: Array) -> Iterator[Measurement]:
        """Finite complex64 samples, any number at a time. Raises `ForeignFrameError`."""
        self._waiting.append(samples)
        self._count += len(samples)
        while self._count >= self._needed:
            joined = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
            self._waiting, self._count = [joined[self._span :]], len(joined) - self._span
            yield self._measure(joined[: self._needed])

    def finish(self) -> Iterator[Measurement]:
        """The frames in what is left of the stream."""
        return (found for found in self.feed(np.zeros(self._needed, np.complex64)) if found.frames)

    def _measure(self, samples: Array) -> Measurement:
        peak = float(np.abs(samples.view(np.float32)).max()) or 1.0
        samples = (samples.view(np.float32) / peak).view(np.complex64)  # for single precision
        self._demodulator.damaged.clear()
        frames, damaged = self._find(samples), len(self._demodulator.damaged)
        self._done += self._span
        time_s = self._done / self._rate_hz

        def level_db(power: float) -> float:
            return _DB * math.log(max(power, 1e-30)) + 20 * math.log10(peak)

        if not frames:
            self._earlier.clear()
            power_db = level_db(OCCUPANCY * float(np.var(samples[: self._span])))
            return Measurement(time_s, power_db, power_db, damaged)
        sinr_db, error_db = self._sinr_db([frame for frame in frames if frame.test_cells], peak)
        sent_ms = {frame.header.sent_ms for frame in frames if frame.header} - {NO_TIME}
        misfit = all(map(_misfits, frames))
        channels = np.array([frame.channel for frame in frames], complex)
        return Measurement(
            time_s=time_s,
            power_db=level_db(float(np.mean([frame.power for frame in frames]))),
            noise_db=level_db(float(np.mean([frame.noise for frame in frames]))),
            damaged_frames=damaged,
            frames=len(frames),
            sinr_db=sinr_db,
            sinr_error_db=error_db,
            channel=None if misfit else peak * _mean_channel(channels),
            offset_hz=self._rate_hz * float(np.median([frame.offset for frame in frames])),
            sent_s=tuple(ms / 1000 for ms in sorted(sent_ms)),
            bits=sum(frame.bits for frame in frames),
            bit_errors=sum(frame.bit_errors for frame in frames),
            blocks=tuple(frame.block for frame in frames if frame.block),
        )

    def _find(self, samples: Array) -> list[HeardFrame]:
        """While clear frames follow one another, their chirps are not even looked for."""
        frames: list[HeardFrame] = []
        earlier = [(start - self._span, offset) for start, offset in self._last if start > -FRAME]
        taken, tried = [start for start, _ in earlier], list[tuple[Hint, float]]()

        def found(start: float, offset: float, hint: Hint) -> bool:
            within = MARGIN // 2 <= start < MARGIN * 3 // 2 + self._span
            free = within and all(abs(start - at) > FRAME - MARGIN for at in taken)
            others = [at for kind, at in tried if kind is hint]
            if (
                not free
                or len(others) > 3 * self._frames
                or any(abs(start - at) < 3 for at in others)
            ):
                return False
            tried.append((hint, start))
            if frame := self._demodulator.demodulate(samples, start, offset, hint):
                frames.append(frame)
                taken.append(frame.start)
            return frame is not None

        def each_known() -> Iterator[tuple[float, float]]:
            return itertools.chain(earlier, ((frame.start, frame.offset) for frame in frames))

        for start, offset in each_known():
            found(start + FRAME, offset, Hint.FOLLOWS)
        if not taken or max(taken) + FRAME < MARGIN * 3 // 2 + self._span:
            for start, offset in self._finder.candidates(samples, self._frames):
                found(start, offset, Hint.CHIRPS)
            for start, offset in each_known():
                for step in (1, -1, 2):
                    found(start + step * FRAME, offset, Hint.NEIGHBOUR)
        self._last = sorted(each_known())[-1:]
        return sorted(frames, key=lambda frame: frame.start)

    def _sinr_db(self, frames: list[HeardFrame], peak: float) -> tuple[float | None, float | None]:
        if not frames:
            self._earlier.clear()
            return None, None
        own = pooled = _Sums(
            peak**2 * sum(frame.signal for frame in frames),
            peak**2 * sum(frame.rest for frame in frames),
            sum(frame.test_cells for frame in frames),
            len(frames),
        )
        for earlier in self._earlier:
            sinr = (pooled + earlier).sinr
            scatter = math.hypot(pooled.deviation(sinr), earlier.deviation(sinr))
            exact = _DB * pooled.deviation(pooled.sinr) / pooled.sinr <= WANTED_DB
            if exact or abs(earlier.sinr - pooled.sinr) > 4 * scatter:
                break
            pooled += earlier
        self._earlier.appendleft(own)
        return _DB * math.log(pooled.sinr), _DB * pooled.deviation(pooled.sinr) / pooled.sinr


def _misfits(frame: HeardFrame) -> bool:
    """Whether its header is unread though strong, or its pilots seem noisier than its payload."""
    strong = np.mean(np.abs(frame.channel) ** 2) > 10 * frame.noise
    return frame.header is None and bool(strong or frame.noise > 2 * frame.rest)


def _mean_channel(channels: Array) -> Array:
    """Of (frames, N), each with a phase of its own. The first strong antenna's is made 0."""
    mean = np.linalg.svd(channels, full_matrices=False)[2][0]
    mean = np.mean(channels * np.exp(-1j * np.angle(channels @ mean.conj()))[:, None], axis=0)
    first = np.argmax(np.abs(mean) >= np.abs(mean).max() / 2)
    return np.asarray(mean * np.exp(-1j * np.angle(mean[first])))
