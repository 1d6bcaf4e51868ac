"""`nullwing receive`: from a source's bytes to readings, with a word whenever something changes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from nullwing.config.errors import InputError
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.pipes import WAIT_S, DrainedPipe
from nullwing.controller.ground.link.complaints import COMPLAINTS
from nullwing.controller.ground.link.lost_bytes import LostBytes
from nullwing.controller.ground.link.no_lock import TRIED_FRAMES, LatestBytes, cause_of_no_lock
from nullwing.controller.ground.link.saved_file import SavedFile
from nullwing.controller.ground.link.sources import Decoder, SampleSource
from nullwing.modem.demodulator import ForeignFrameError
from nullwing.modem.frame import BITS_PER_CELL, FRAME, Array
from nullwing.modem.receiver import FrameReceiver, Measurement, Unsound
from nullwing.modem.tuner import MOST_FACTOR, SAME_RATE

STARVED_S = 2.0
REPEAT_S = 10.0  # of samples, before a complaint is made again
BLOCK_SINR_DB = {2: 13, 4: 20, 6: 26, 8: 32}  # at which most blocks of each modulation are intact


class GroundReceiver:
    def __init__(
        self,
        scenario: Scenario,
        source: SampleSource,
        rate_hz: float,
        saved: SavedFile | None,
        say: Callable[[str], object],
    ) -> None:
        radio = self._radio = scenario.radio
        if not 1 - SAME_RATE < rate_hz / radio.sample_rate_hz <= MOST_FACTOR:
            raise InputError(
                f"{source.name}: {rate_hz:g} samples a second do not suit radio.sample_rate_hz, "
                f"{radio.sample_rate_hz:g}; capture at that rate, or up to {MOST_FACTOR} times it"
            )
        self._source = source
        self._saved = saved
        self._say = say
        self._rate_hz = rate_hz
        self._decoder = Decoder(source.part)
        self._bits = BITS_PER_CELL[radio.modulation]
        self._new_receiver = partial(
            FrameReceiver,
            scenario.array.antennas,
            self._bits,
            radio.test_seed,
            radio.sample_rate_hz,
        )
        offset_hz = radio.frequency_hz - (source.centre_hz or radio.frequency_hz)
        self._receiver = self._new_receiver(rate_hz, offset_hz)
        self._lost_bytes = LostBytes(
            source.part,
            round(TRIED_FRAMES * FRAME * rate_hz / radio.sample_rate_hz),
            partial(self._locks, rate_hz=rate_hz),
        )
        self._offset_hz = offset_hz  # as it was last found
        self._totals: Counter[str] = Counter()
        self._file_sinr_db: float | None = None  # the highest at which a file was heard
        self._locked: bool | None = None
        self._said_s: dict[str, float] = {}
        self._latest = LatestBytes()
        self._examine_at_s = 1.0
        self._no_lock_cause: str | None = None
        self.stopped = False

    def stop(self) -> None:
        self.stopped = True

    def measurements(self, keep: Callable[[bytes], object] | None) -> Iterator[Measurement]:
        """Until the source ends, or `stop` is called."""
        # Once it has freed a block this big, glibc keeps smaller ones, and so spares page faults.
        np.empty(2**23, np.uint8)
        waits = 0
        try:
            for chunk in self._source.chunks:
                if self.stopped:
                    return
                waits = 0 if chunk else waits + 1
                if waits == round(STARVED_S / WAIT_S):
                    self._say(f"No samples come from {self._source.name}; is it running?")
                if keep is not None:
                    keep(chunk)
                self._latest.add(chunk)
                found = None
                for found in self._noted(self._receiver.feed(self._decoder.decode(chunk))):
                    yield found
                if found is not None:
                    is_sound = bool(found.frames and not found.unsound)
                    lost = self._lost_bytes.since_last(self._latest, is_sound)
                    self._decoder.left_over += bytes(lost)
            yield from self._noted(self._receiver.finish())
        except ForeignFrameError as error:
            raise InputError(f"{self._source.name}: {error}") from None

    def conclude(self) -> str | None:
        """Says what came. Returns why the work is not done, if it is not."""
        source, decoder, totals = self._source, self._decoder, self._totals
        seconds = decoder.samples / self._rate_hz
        losses = self._lost_bytes.count
        ends_inside = decoder.left_over and not losses
        if not self.stopped and (ends_inside or decoder.samples < source.promised):
            lacks = f"{source.promised - decoder.samples} samples are missing"
            how = lacks if decoder.samples < source.promised else "it ends inside a sample"
            self._say(f"{source.name} is cut short: {how}. It was read as far as it goes.")
        if decoder.unsound and not losses:
            self._say(f"{decoder.unsound} values were not numbers, and count as 0; check --format.")
        if not totals["frames"]:
            return f"{source.name}: no lock: {self._why_no_lock(seconds)}"
        said = f"{totals['frames']} frames in {seconds:.1f} s"
        if totals["bits"]:
            said += f", with a bit error rate of {totals['bit_errors'] / totals['bits']:.3g}"
        if totals["damaged_frames"]:
            said += f". {totals['damaged_frames']} were damaged, and left out"
        if losses:
            said += ". The stream lost bytes, and was put back in step"
        if totals["unsound"]:
            said += f". {totals['unsound']} readings were unsound"
        self._say(f"{said}.")
        if self._saved is not None and (shortfall := self._shortfall(self._saved)):
            return f"{self._saved.path}: {shortfall}"
        return None

    def _noted(self, measurements: Iterable[Measurement]) -> Iterator[Measurement]:
        for found in measurements:
            self._totals.update(
                frames=found.frames,
                damaged_frames=found.damaged_frames,
                unsound=found.unsound is not None,
            )
            if found.unsound is not Unsound.DAMAGED:
                self._totals.update(bits=found.bits, bit_errors=found.bit_errors)
            if found.offset_hz is not None and not found.unsound:
                self._offset_hz = found.offset_hz
            if found.file_frames and found.sinr_db is not None:
                self._file_sinr_db = max(found.sinr_db, self._file_sinr_db or found.sinr_db)
            if self._locked != (found.frames > 0):
                self._locked = found.frames > 0
                where = f"locked, {(found.offset_hz or 0) / 1e3:+.1f} kHz from the capture's centre"
                self._say(f"{found.time_s:.1f} s: {where if self._locked else 'no lock'}")
            for complaint in self._complaints(found):
                if found.time_s - self._said_s.get(complaint, -REPEAT_S) >= REPEAT_S:
                    self._said_s[complaint] = found.time_s
                    self._say(f"{found.time_s:.1f} s: {complaint}")
            for block in found.blocks:
                if self._saved is not None and (path := self._saved.add(block)):
                    self._say(f"Saved {path}: {block.file_bytes} bytes, intact")
            yield found

    def _complaints(self, found: Measurement) -> Iterator[str]:
        if found.unsound:
            yield COMPLAINTS[found.unsound]
        elif found.damaged_frames:
            yield "damaged frames are left out: a burst, lost samples, a step in gain or a mute"
        if isinstance(pipe := self._source.chunks, DrainedPipe):
            behind_s = pipe.waiting_bytes / (2 * self._source.part.itemsize * self._rate_hz)
            if found.time_s > REPEAT_S and behind_s > STARVED_S:
                yield "its input comes faster than it reads; if that is live, capture more slowly"
        if not self._totals["frames"] and found.time_s >= self._examine_at_s:
            self._examine_at_s += min(self._examine_at_s, REPEAT_S)
            if cause := self._examine():
                yield f"no lock: {cause}"

    def _locks(self, samples: Array, rate_hz: float) -> bool:
        receiver = self._new_receiver(rate_hz, self._offset_hz, most_frames=2)
        heard = *receiver.feed(samples), *receiver.finish()
        return any(found.frames and found.unsound in (None, Unsound.LOW_LEVEL) for found in heard)

    def _examine(self) -> str | None:
        latest = self._latest.last()
        cause = cause_of_no_lock(latest, self._source, self._rate_hz, self._radio, self._locks)
        self._no_lock_cause = cause or self._no_lock_cause
        return cause

    def _why_no_lock(self, seconds: float) -> str:
        if seconds < 2 * FRAME / self._radio.sample_rate_hz:
            return f"it is too short, at {seconds:.3g} s, to hold a frame"
        return (
            self._no_lock_cause
            or self._examine()
            or f"there is no nullwing frame in its {seconds:.3g} s; check that the radio was on, "
            f"and that it is tuned to {self._radio.frequency_hz / 1e6:.6g} MHz"
        )

    def _shortfall(self, saved: SavedFile) -> str | None:
        draft, sinr_db = saved.latest, self._file_sinr_db
        if draft is not None and draft.whole:
            return None
        cure = "give the flowgraph more --passes"
        if sinr_db is None:
            cure = "no frame carried one: give the flowgraph --send"
        elif sinr_db < (needed_db := BLOCK_SINR_DB[self._bits]):
            cure = (
                f"its SINR was {sinr_db:.0f} dB at best, and {self._radio.modulation} needs "
                f"{needed_db}: plan for more, or lower radio.modulation"
            )
        if draft is None:
            return f"not saved: no block of a file came intact; {cure}"
        return (
            f"the last file is not whole: {draft.held_bytes} of {draft.file_bytes} bytes came, and "
            f"are in {draft.path}; {cure}"
        )
