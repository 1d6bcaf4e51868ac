"""`nullwing receive`: from a source's bytes to readings, with a word whenever something changes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from nullwing.config.errors import InputError
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.link.saved_file import SavedFile
from nullwing.controller.ground.link.sources import WAIT_S, Decoder, SampleSource
from nullwing.drivers.waveform.clipping import clips
from nullwing.drivers.waveform.demodulator import ForeignFrameError
from nullwing.drivers.waveform.frame import BITS_PER_CELL, FRAME, Array
from nullwing.drivers.waveform.receiver import FrameReceiver, Measurement

STARVED_S = 2.0


class GroundReceiver:
    def __init__(
        self,
        scenario: Scenario,
        source: SampleSource,
        rate_hz: float,
        saved: SavedFile | None,
        say: Callable[[str], object],
    ) -> None:
        radio = scenario.radio
        self._source, self._saved, self._say, self._rate_hz = source, saved, say, rate_hz
        self._decoder, self._frame_s = Decoder(source.part), FRAME / radio.sample_rate_hz
        self._resample = _resampling(source.name, rate_hz, radio.sample_rate_hz)
        bits = BITS_PER_CELL[radio.modulation]
        self._receiver = FrameReceiver(
            scenario.array.antennas, bits, radio.test_seed, radio.sample_rate_hz
        )
        self._frames = self._damaged = self._bits = self._bit_errors = 0
        self._locked: bool | None = None
        self._captured: list[Array] = []  # since the last reading
        self._clipping = self._misfit = False
        self.stopped = False

    def stop(self) -> None:
        self.stopped = True

    def measurements(self) -> Iterator[Measurement]:
        """Until the source ends, or `stop` is called."""
        waits = 0
        try:
            for chunk in self._source.chunks:
                if self.stopped:
                    return
                waits = 0 if chunk else waits + 1
                if waits == round(STARVED_S / WAIT_S):
                    self._say(f"No samples come from {self._source.name}; is it running?")
                if (samples := self._decoder.decode(chunk)).size:
                    self._captured.append(samples)
                    yield from self._noted(self._receiver.feed(self._resample(samples)))
            yield from self._noted(self._receiver.finish())
        except ForeignFrameError as error:
            raise InputError(f"{self._source.name}: {error}") from None

    def conclude(self) -> str | None:
        """Says what came. Returns why the work is not done, if it is not."""
        source, decoder = self._source, self._decoder
        seconds = decoder.samples / self._rate_hz
        if not self.stopped and (decoder.left_over or decoder.samples < source.promised):
            lacks = f"{source.promised - decoder.samples} samples are missing"
            how = lacks if decoder.samples < source.promised else "it ends inside a sample"
            self._say(f"{source.name} is cut short: {how}. It was read as far as it goes.")
        if decoder.unsound:
            self._say(f"{decoder.unsound} values were not numbers, and count as 0; check --format.")
        if not self._frames:
            if seconds < 2 * self._frame_s:
                return (
                    f"{source.name}: no lock: it is too short, at {seconds:.3g} s, to hold a frame"
                )
            return (
                f"{source.name}: no lock: there is no nullwing frame in its {seconds:.3g} s; check "
                "the frequency, --format, --sample-rate, array.antennas and that the radio was on"
            )
        errors = (
            f", with a bit error rate of {self._bit_errors / self._bits:.3g}" if self._bits else ""
        )
        broken = f" {self._damaged} more broke off." * bool(self._damaged)
        self._say(f"{self._frames} frames in {seconds:.1f} s{errors}.{broken}")
        if self._saved is not None and not self._saved.whole:
            return f"{self._saved.path}: not saved: {self._saved.shortfall}"
        return None

    def _noted(self, measurements: Iterable[Measurement]) -> Iterator[Measurement]:
        for found in measurements:
            clipped, misfit = self._clipping, self._misfit
            if self._captured:
                self._clipping, self._captured = clips(np.concatenate(self._captured)), []
            self._misfit |= found.frames > 0 and found.channel is None
            self._frames += found.frames
            self._damaged += found.damaged_frames
            self._bits += found.bits
            self._bit_errors += found.bit_errors
            if self._locked != (found.frames > 0):
                self._locked = found.frames > 0
                self._say(f"{found.time_s:.1f} s: {'locked' if self._locked else 'no lock'}")
            if self._misfit and not misfit:
                self._say(f"{found.time_s:.1f} s: the pilots do not fit; check array.antennas")
            if self._clipping and not clipped:
                self._say(f"{found.time_s:.1f} s: the input clips; lower the receiver's gain")
            for block in found.blocks:
                if self._saved is not None and self._saved.add(block):
                    self._say(f"Saved {self._saved.path}: {block.file_bytes} bytes, intact")
            yield replace(found, clipping=self._clipping)


def _resampling(name: str, from_hz: float, to_hz: float) -> Callable[[Array], Array]:
    if abs(from_hz / to_hz - 1) < 1e-4:
        return lambda samples: samples
    from nullwing.controller.ground.link.resampler import Resampler  # scipy.signal loads slowly

    try:
        return Resampler(from_hz, to_hz).resample
    except ValueError:
        raise InputError(
            f"{name}: {from_hz:g} samples a second do not suit radio.sample_rate_hz, {to_hz:g}; "
            "capture at that rate, or at a round one up to 100 times higher"
        ) from None
