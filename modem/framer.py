"""Makes each antenna's samples for a frame. Their mean square is that antenna's power in watts."""

import math
import os
from collections.abc import Callable

import numpy as np

from nullwing.modem.frame import (
    ALWAYS_TEST,
    CHIRP,
    FFT_SIZE,
    FRAME,
    IS_HEADER,
    NO_TIME,
    OCCUPANCY,
    OPEN,
    PREFIX,
    SUBCARRIERS,
    SYMBOLS,
    SYNC,
    UP_CHIRP,
    WEIGHTED,
    Array,
    Content,
    FrameHeader,
    constellation,
    open_cells,
)
from nullwing.modem.payload import FileBlocks, labels_of_test_data

Entropy = Callable[[int], bytes]


def secret_noise(shape: tuple[int, ...], entropy: Entropy = os.urandom) -> Array:
    """Complex Gaussian, of unit power. Noise that an Eve could regenerate would mask nothing."""
    words = np.frombuffer(entropy(8 * math.prod(shape)), np.uint32).reshape(2, *shape)
    size, turn = (words + 0.5) / 2**32
    return np.asarray(np.sqrt(-np.log(size)) * np.exp(2j * np.pi * turn))


class Framer:
    def __init__(
        self,
        antennas: int,
        bits: int,
        test_seed: int,
        max_antenna_power_w: float = math.inf,
        file: FileBlocks | None = None,
        entropy: Entropy = os.urandom,
    ) -> None:
        self._antennas = antennas
        self._bits = bits
        self._test_seed = test_seed
        self._max_antenna_power_w = max_antenna_power_w
        self._file = file
        self._entropy = entropy
        self._frames = 0

    def pilots(self, power_w: float, sent_ms: int = NO_TIME) -> Array:
        """(N, FRAME), with pilots as strong as beside a payload of `power_w`."""
        header = FrameHeader(Content.PILOTS, self._bits, self._antennas, self._test_seed, sent_ms)
        return self._frame(header, power_w, np.zeros((1, 1, 1)))

    def payload(self, weights: Array, sent_ms: int = NO_TIME) -> Array:
        """(N, FRAME), for (N, S) weights in √W. Signal and noise are in the very same cells."""
        labels, content = labels_of_test_data(self._test_seed, self._bits), Content.TEST_DATA
        if self._file is not None and self._file.left:
            labels, content = labels.copy(), Content.FILE
            labels[~ALWAYS_TEST] = self._file.next_block().to_labels(self._bits)
        noise = secret_noise((weights.shape[1] - 1, *labels.shape), self._entropy)
        streams = np.concatenate([constellation(self._bits)[labels][None], noise])
        header = FrameHeader(content, self._bits, self._antennas, self._test_seed, sent_ms)
        power_w = float(np.sum(np.abs(weights) ** 2))
        return self._frame(header, power_w, np.einsum("ns,stk->ntk", weights, streams))

    def payload_has_left(self) -> None:
        """The last one went out whole. One that a mute cuts short is sent again."""
        if self._file is not None and self._file.left:
            self._file.left -= 1

    def _frame(self, header: FrameHeader, power_w: float, weighted: Array) -> Array:
        count, cells = self._antennas, open_cells(self._antennas)
        power_w = min(power_w, count * self._max_antenna_power_w)
        signs = np.where(IS_HEADER, 1.0 - 2 * header.to_bits()[cells.header_bit], 1.0)
        grid = np.zeros((count, SYMBOLS, FFT_SIZE), complex)
        grid[:, :, SUBCARRIERS[WEIGHTED]] = weighted
        at = cells.antenna, np.arange(SYMBOLS)[:, None], SUBCARRIERS[OPEN]
        grid[at] = math.sqrt(power_w) * signs * cells.value
        symbols = np.fft.ifft(grid, norm="ortho") / math.sqrt(OCCUPANCY)
        frame = np.zeros((count, FRAME), np.complex64)
        frame[:, SYNC:] = np.dstack([symbols[..., -PREFIX:], symbols]).reshape(count, -1)
        chirp = math.sqrt(min(power_w, self._max_antenna_power_w)) * UP_CHIRP
        frame[2 * self._frames % count, : 2 * CHIRP] = np.r_[chirp, chirp.conj()]
        frame[(2 * self._frames + 1) % count, 2 * CHIRP : SYNC] = np.r_[chirp.conj(), chirp]
        self._frames += 1
        return frame
