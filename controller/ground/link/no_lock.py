"""Why a capture gives no lock, found by reading its latest bytes in the other likely ways."""

from collections.abc import Callable, Iterator

import numpy as np

from nullwing.config.problem import RadioConfig
from nullwing.controller.ground.link.complaints import COMPLAINTS
from nullwing.controller.ground.link.sources import FORMATS, Decoder, SampleSource, part_of
from nullwing.modem import levels
from nullwing.modem.frame import FRAME, Array
from nullwing.modem.receiver import Unsound
from nullwing.modem.tuner import MOST_FACTOR, is_inside

# Those that the usual SDRs and their programs offer, in millions of samples a second.
USUAL_RATES = (
    *(0.25, 0.5, 1, 1.024, 1.25, 1.4, 1.8, 1.92, 2, 2.048, 2.4, 2.5, 2.56, 2.88, 3, 3.2),
    *(4, 5, 6, 8, 10, 12.5, 16, 20),
)
KEPT_BYTES = 2**22
TRIED_FRAMES = 3
FEW_STEPS = 2.0  # rms
Locks = Callable[[Array, float], bool]  # whether these samples, at this rate, hold a frame


class LatestBytes:
    """The end of a stream, from the start of a sample of any format."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def add(self, chunk: bytes) -> None:
        self._bytes += chunk
        del self._bytes[: max(len(self._bytes) - KEPT_BYTES, 0) // 16 * 16]

    def last(self, count: int = KEPT_BYTES) -> bytes:
        return bytes(self._bytes[max(len(self._bytes) - count, 0) // 16 * 16 :])


def cause_of_no_lock(
    latest: bytes, source: SampleSource, rate_hz: float, radio: RadioConfig, locks: Locks
) -> str | None:
    """With its cure. None if nothing is amiss that the capture shows."""
    samples = Decoder(source.part).decode(latest)
    if not samples.size:
        return None
    samples = samples / np.float32(np.abs(samples.view(np.float32)).max() or 1)
    if samples.real.min() == samples.real.max():
        return "its samples never change; check the capture tool, and --format"
    for cause, other, other_hz in _other_readings(latest, samples, source, rate_hz, radio):
        if locks(other[-round(TRIED_FRAMES * FRAME * other_hz / radio.sample_rate_hz) :], other_hz):
            return cause
    factor = rate_hz / radio.sample_rate_hz
    if source.centre_hz is not None:
        offset_hz = radio.frequency_hz - source.centre_hz
        if not is_inside(offset_hz / radio.sample_rate_hz, factor):
            return (
                f"it is tuned to {source.centre_hz / 1e6:.6g} MHz, so it does not hold the carrier "
                f"at {radio.frequency_hz / 1e6:.6g} MHz; tune nearer, or capture at a higher rate"
            )
    if levels.clips(samples):
        return COMPLAINTS[Unsound.CLIPPING]
    if levels.rms_steps(samples) < FEW_STEPS:
        return "its samples span only a step or two of the converter; raise the receiver's gain"
    return None


def _other_readings(
    latest: bytes, samples: Array, source: SampleSource, rate_hz: float, radio: RadioConfig
) -> Iterator[tuple[str, Array, float]]:
    yield "its I and Q are swapped; swap them in the capture tool", samples.conj(), rate_hz
    for kind in FORMATS:
        if (part := part_of(kind, source.name)) != source.part:
            other = Decoder(part).decode(latest)
            yield f"its samples are {kind}; give --format {kind}", other, rate_hz
    for other_hz in dict.fromkeys([radio.sample_rate_hz, *np.multiply(USUAL_RATES, 1e6)]):
        if other_hz != rate_hz and 1 <= other_hz / radio.sample_rate_hz <= MOST_FACTOR:
            cause = (
                f"its frames fit {other_hz:g} samples a second; give --sample-rate {other_hz:g}, "
                "or check that radio.sample_rate_hz is the transmitter's"
            )
            yield cause, samples, other_hz
