"""Measures one frame, by fitting a model of the link to the cells whose values are known.

    open cell     = turn · response(subcarrier) · channel(antenna) · pilot + noise
    weighted cell = turn · gain(subcarrier) · symbol + everything else

`turn` is the oscillators' phase in that symbol, and the slope that a clock's error adds to it. The
gain is fitted apart from the channel, since an echo is not nulled along with the direct path.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from nullwing.drivers.waveform.cells import EARLY, FineSearch, cells_at, unit_phasors
from nullwing.drivers.waveform.frame import (
    ALWAYS_TEST,
    FFT_SIZE,
    FRAME_VERSION,
    HEADER_BITS,
    IS_HEADER,
    OPEN,
    PREFIX,
    SUBCARRIERS,
    SYMBOL,
    SYMBOLS,
    WEIGHTED,
    Array,
    Content,
    FrameHeader,
    constellation,
    nearest_labels,
    open_cells,
)
from nullwing.drivers.waveform.payload import FileBlock, labels_of_test_data

GAIN_TERMS = 18  # enough for any paths that the prefix holds, to −60 dB
PHASE_SNR = 200.0  # symbols are averaged until their phase is known this well
CLOCK_ERROR = 50e-6  # the prior's deviation
ROUNDS = 2
_TINY = 1e-14  # of a window's peak power, which is 1
_TIMES = np.arange(SYMBOLS) - (SYMBOLS - 1) / 2
_PER_CLOCK_ERROR = (math.tau * SYMBOL / FFT_SIZE * np.outer(_TIMES, SUBCARRIERS)).astype("f")


class ForeignFrameError(Exception):
    """A frame that this receiver is not set up for."""


@dataclass(frozen=True)
class HeardFrame:
    """Powers are those of a cell, in the samples' units."""

    start: float
    offset: float  # cycles a sample
    header: FrameHeader | None  # None if it was too weak to read
    channel: Array  # (N,) the pilots' amplitudes
    noise: float
    power: float  # of the weighted cells, in all
    signal: float  # free of bias, so below 0 at times
    rest: float
    test_cells: int  # 0 for pilots alone
    bits: int
    bit_errors: int
    block: FileBlock | None


@dataclass(frozen=True)
class _TestCells:
    known: Array  # a mask of the weighted cells
    labels: Array
    values: Array  # 0 where they are not known
    roots: Array  # of each column's energy
    basis: Array  # (columns, GAIN_TERMS), orthonormal; the first is a flat gain


@cache
def _test_cells(seed: int, bits: int, content: Content) -> _TestCells:
    known = ALWAYS_TEST | (content is not Content.FILE)
    labels = labels_of_test_data(seed, bits)
    values = constellation(bits)[labels] * known
    roots = np.linalg.norm(values, axis=0)
    delays = np.linspace(-EARLY, PREFIX - EARLY, 65)
    paths = roots[:, None] * np.exp(
        -2j * np.pi * np.outer(SUBCARRIERS[WEIGHTED], delays) / FFT_SIZE
    )
    flat = roots[:, None] / np.linalg.norm(roots)
    others = np.linalg.svd(paths - flat @ (flat.T @ paths))[0][:, : GAIN_TERMS - 1]
    return _TestCells(known, labels, values, roots, np.hstack([flat, others]).astype(np.complex64))


def _believed(deviations: Array, noise_energy: float) -> float:
    """The share of some deviations from flat that is not just noise."""
    return max(0.0, 1 - 1.5 * noise_energy / (_energy(deviations) + 1e-30))


def _energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


class _PilotFit:
    def __init__(self, cells: Array, pilots: Array, antenna: Array, antennas: int) -> None:
        """`pilots` is 0 where a cell is not known."""
        matched, known = cells * pilots.conj(), pilots != 0

        def channel_for(response: Array) -> Array:
            sums, weights = (matched * response.conj()).ravel(), known * np.abs(response) ** 2
            real, imaginary, total = (
                np.bincount(antenna.ravel(), part, antennas)
                for part in (sums.real, sums.imag, weights.ravel())
            )
            return np.asarray((real + 1j * imaginary) / (total + 1e-30), np.complex64)

        through = channel_for(np.ones(len(OPEN), np.complex64))[antenna] * known
        energies = np.sum(np.abs(through) ** 2, axis=0) + 1e-30
        response = np.sum(matched * through.conj(), axis=0) / energies
        noise = _energy(matched - through * response) / known.sum()
        ripple = (response - 1) * np.sqrt(energies)
        self.response = 1 + (response - 1) * _believed(ripple, noise * len(OPEN))
        self.channel = channel_for(self.response)
        self.model = self.channel[antenna] * self.response * pilots
        self.residual = (cells - self.model) * known
        self.noise = _energy(self.residual) / float(known.sum() - antennas) + _TINY


class _SignalFit:
    def __init__(self, cells: Array, test: _TestCells) -> None:
        terms = (np.sum(cells * test.values.conj(), axis=0) / test.roots) @ test.basis.conj()
        self.residual = (cells - (test.basis @ terms / test.roots) * test.values) * test.known
        self.rest = _energy(self.residual) / float(test.known.sum() - GAIN_TERMS) + _TINY
        self.signal = (_energy(terms) - GAIN_TERMS * self.rest) / _energy(test.roots)
        terms[1:] *= _believed(terms[1:], self.rest * (GAIN_TERMS - 1))
        self.gain = test.basis @ terms / test.roots
        self.model = self.gain * test.values


class Demodulator:
    def __init__(self, antennas: int, bits: int, test_seed: int) -> None:
        """`bits` is a first guess. The frames' headers have the last word."""
        self._antennas, self._bits, self._seed = antennas, bits, test_seed
        self._open, self._search = open_cells(antennas), FineSearch(antennas)
        self._pilots = self._open.value.astype(np.complex64)
        self.damaged = 0  # frames that began well, and then broke off

    def demodulate(
        self, samples: Array, start: int, offset: float, expected: bool
    ) -> HeardFrame | None:
        """None if there is no whole frame near `start`. Raises `ForeignFrameError`.

        Less proof is asked of one that is `expected`, or only the luckier weak frames would count.
        """
        everything = _test_cells(self._seed, self._bits, Content.TEST_DATA).values
        found = self._search.refine(cells_at(samples, start, offset)[0], everything, expected)
        if found is None:
            return None
        exact, offset = start + found[0], offset + found[1]
        cells, constant = cells_at(samples, exact, offset)
        pilots = self._pilots * ~IS_HEADER
        header = self._header(cells[:, OPEN], self._fit_pilots(cells, pilots))
        if header is not None:
            signs = np.where(IS_HEADER, 1 - 2.0 * header.to_bits()[self._open.header_bit], 1)
            pilots, self._bits = self._pilots * signs.astype(np.float32), header.bits
        content = header.content if header else self._likely_content(cells[:, WEIGHTED])
        test = _test_cells(self._seed, self._bits, content)
        for last in (False,) * ROUNDS + (True,):
            pilot, signal = self._fit_pilots(cells, pilots), _SignalFit(cells[:, WEIGHTED], test)
            if not last:
                cells, constant = _corrected(cells, constant, pilot, signal)
        if _breaks_off(pilot):
            self.damaged += 1
            return None
        weighted, sent = cells[:, WEIGHTED], content is not Content.PILOTS
        labels = nearest_labels(weighted / (signal.gain + np.float32(1e-20)), self._bits)
        test_cells = int(test.known.sum()) * sent
        in_file = content is Content.FILE
        # Where the pilots are weak, the signal has chosen the delay and offset that flatter it.
        flattery = 1 / (
            _energy(signal.model) / signal.rest + _energy(pilot.model) / pilot.noise + 1
        )
        return HeardFrame(
            start=exact,
            offset=offset,
            header=header,
            channel=pilot.channel * math.sqrt(np.mean(np.abs(pilot.response) ** 2)),
            noise=pilot.noise,
            power=_energy(weighted) / weighted.size,
            signal=signal.signal * (1 - flattery),
            rest=signal.rest,
            test_cells=test_cells,
            bits=test_cells * self._bits,
            bit_errors=int(np.bitwise_count(labels ^ test.labels)[test.known].sum()) * sent,
            block=FileBlock.from_labels(labels[~ALWAYS_TEST], self._bits) if in_file else None,
        )

    def _fit_pilots(self, cells: Array, pilots: Array) -> _PilotFit:
        return _PilotFit(cells[:, OPEN], pilots, self._open.antenna, self._antennas)

    def _header(self, cells: Array, fit: _PilotFit) -> FrameHeader | None:
        matched = cells * (fit.channel[self._open.antenna] * fit.response * self._pilots).conj()
        phases = np.convolve(np.sum(matched * ~IS_HEADER, axis=1), np.hanning(11), "same")
        votes = (matched * phases.conj()[:, None]).real[IS_HEADER]
        bits = np.bincount(self._open.header_bit[IS_HEADER], votes, HEADER_BITS) < 0
        header = FrameHeader.from_bits(bits)
        if header is not None and header.version != FRAME_VERSION:
            raise ForeignFrameError(f"its frames are version {header.version}: upgrade nullwing")
        if header is not None and header.antennas != self._antennas:
            raise ForeignFrameError(f"it is from {header.antennas} antennas: set array.antennas")
        return header

    def _likely_content(self, weighted: Array) -> Content:
        """Test data if the cells that might hold a file agree with those that never do."""
        matched = weighted * _test_cells(self._seed, self._bits, Content.TEST_DATA).values.conj()
        sure, unsure = matched[ALWAYS_TEST].mean(), matched[~ALWAYS_TEST].mean()
        return Content.TEST_DATA if abs(unsure) > 0.4 * abs(sure) else Content.FILE


def _corrected(
    cells: Array, constant: Array, pilot: _PilotFit, signal: _SignalFit
) -> tuple[Array, Array]:
    """Both grids, with the turn undone, and the cells with the receiver's DC offset taken out."""

    def joined(open_part: Array, weighted_part: Array) -> Array:
        grid = np.empty_like(cells)
        grid[:, OPEN], grid[:, WEIGHTED] = open_part, weighted_part
        return grid

    model, residual = joined(pilot.model, signal.model), joined(pilot.residual, signal.residual)
    trust = np.full(len(SUBCARRIERS), 1 / signal.rest, np.float32)
    trust[OPEN] = 1 / pilot.noise
    seen = constant * (model != 0) * trust
    level = np.vdot(seen, residual) / (np.vdot(seen, constant).real + float(trust.min()))
    cells = cells - np.complex64(level) * constant
    matched, snrs = cells * model.conj() * trust, np.abs(model) ** 2 * trust
    width = min(PHASE_SNR * SYMBOLS / (snrs.sum() + 1e-9), 1e4)
    smoothing = np.maximum(1 - np.abs(_TIMES[:, None] - _TIMES) / max(width, 1), 0)
    phases_rad = np.angle(smoothing @ matched.sum(axis=1))[:, None].astype(np.float32)
    matched *= unit_phasors(-phases_rad)
    clock_error = np.vdot(matched.imag, _PER_CLOCK_ERROR) / (
        np.vdot(snrs, _PER_CLOCK_ERROR**2) + 0.5 / CLOCK_ERROR**2
    )
    turn = unit_phasors(-phases_rad - clock_error * _PER_CLOCK_ERROR)
    return cells * turn, constant * turn


def _breaks_off(fit: _PilotFit) -> bool:
    """Whether the last pilots are missing, as after a mute or lost samples."""
    matched = np.cumsum(np.sum(fit.residual * fit.model.conj(), axis=1).real[::-1])
    energies = np.cumsum(np.sum(np.abs(fit.model) ** 2, axis=1)[::-1])
    doubt = 5 * np.sqrt(energies * fit.noise / 2)
    return bool(np.any(-matched > np.maximum(0.3 * energies, doubt)))
