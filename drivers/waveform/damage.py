"""Tells a frame that was damaged: by lost samples, a step in gain, a burst, a spur or a mute.

What a sound frame's fit leaves over is steady white noise. Each test here looks for one way in
which it is not, and by enough to matter. The true signal at an Eve wanders with the vehicle's
vibration, and so does the artificial noise at Bob. So those two are never taken as evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from nullwing.drivers.waveform.frame import SYMBOLS, Array

SURE = 5.0  # standard deviations
MATTERS = 0.04  # a share of the signal, or of the rest; it moves an SINR by 0.17 dB
MISSING = 0.3  # of the pilots' amplitude, at one end of the frame
LAG = 4  # symbols between the cells of a column that are always known
# Each row marks a run of symbols: of 1, 2, 4 … 32, at each place.
_RUNS = np.array(
    [
        (np.arange(SYMBOLS) >= first) & (np.arange(SYMBOLS) < first + length)
        for length in 2 ** np.arange(6)
        for first in range(SYMBOLS - length + 1)
    ],
    np.float32,
)


class FittedCells(NamedTuple):
    """Each array is (symbols, columns), and 0 where a cell's value is not known."""

    model: Array
    residual: Array
    noise: float  # the residual's power in a cell


def is_damaged(pilots: FittedCells, signal: FittedCells, phase_noise: float) -> bool:
    """`phase_noise` is the share of the pilots' noise that the oscillators cause."""
    pilot_power = _power(pilots.model)
    # A fault of the receiver spoils all cells in proportion, so the stronger ones suffer more.
    harm = max(1.0, _power(signal.model) / pilot_power)
    return bool(
        _breaks_off(pilots)
        or tone_in(signal.residual, signal.model != 0, np.ones(1, np.float32)).any()
        or _changing_power(pilots) > MATTERS * pilot_power
        or _changing_power(signal) > MATTERS * signal.noise
        or harm * _burst_power(pilots, phase_noise)
        > MATTERS * min(signal.noise, harm * pilot_power)
    )


def tone_in(residual: Array, known: Array, trust: Array) -> Array:
    """The cells of a spur, or zeros if there is none that matters. `trust` weighs each column.

    Wherever a steady tone lies, what leaks of it turns at one rate from symbol to symbol.
    """
    counts = np.maximum(known.sum(axis=0), 1).astype(np.float32)
    spectra = fft.fft(residual, 2 * SYMBOLS, axis=0)
    powers = (spectra.real**2 + spectra.imag**2) @ (trust / counts)
    usual = float(powers.mean())
    total = usual * float(counts.mean())
    least = max(MATTERS * total, 2 * SURE * usual / len(counts) ** 0.5)
    if powers.max() - usual <= least:
        return np.zeros_like(residual)
    rates = (powers.argmax() + np.linspace(-0.5, 0.5, 65)) / len(powers)
    turns = np.exp(2j * np.pi * np.outer(rates, np.arange(SYMBOLS))).astype(np.complex64)
    sums = turns.conj() @ residual
    best = np.argmax(np.abs(sums) ** 2 @ (trust / counts))
    return np.asarray(np.outer(turns[best], sums[best] / counts))


def _breaks_off(fit: FittedCells) -> bool:
    """Whether the first or the last pilots are missing. It sees that even when they are weak."""
    lacking = -np.sum(fit.residual * fit.model.conj(), axis=1).real
    energies = np.sum(np.abs(fit.model) ** 2, axis=1)
    for order in (1, -1):
        energy = np.cumsum(energies[::order])
        doubt = SURE * np.sqrt(energy * fit.noise / 2 * (1.01 - energy / energy[-1]))
        if np.any(np.cumsum(lacking[::order]) > np.maximum(MISSING * energy, doubt)):
            return True
    return False


def _changing_power(fit: FittedCells) -> float:
    """The residual's power that is a change of the link: it stays alike from symbol to symbol."""
    errors = fit.residual * fit.model.conj()
    weights = np.abs(fit.model) ** 2
    pairs = weights[LAG:] * weights[:-LAG]
    total = float(pairs.sum()) + 1e-30
    alike = float(np.vdot(errors[:-LAG], errors[LAG:]).real)
    is_sure = alike > SURE * fit.noise * (total / 2) ** 0.5
    return alike / total * _power(fit.model) if is_sure else 0.0


def _burst_power(fit: FittedCells, phase_noise: float) -> float:
    """The residual's power that is owed to one run of symbols, as a mean over the frame."""
    energies = np.sum(np.abs(fit.residual) ** 2, axis=1)
    cells = int(np.count_nonzero(fit.model)) / SYMBOLS
    lengths = _RUNS.sum(axis=1)
    inside = _RUNS @ energies / lengths + 1e-30
    outside = (1 - _RUNS) @ energies / (SYMBOLS - lengths) + 1e-30
    # Twice the log-likelihood ratio of two noise powers against one.
    shares = lengths / SYMBOLS
    apart = np.log(energies.mean() + 1e-30) - shares * np.log(inside)
    apart -= (1 - shares) * np.log(outside)
    # Phase noise makes each symbol's energy scatter as if it had only a cell or two.
    steadiness = 1 / (1 / max(cells, 1) + phase_noise**2)
    is_sure = 2 * steadiness * SYMBOLS * apart > (SURE + 0.5) ** 2  # since many runs are tried
    return float(np.max(is_sure * shares * (inside - outside))) / max(cells, 1)


def _power(cells: Array) -> float:
    return float(np.vdot(cells, cells).real) / max(int(np.count_nonzero(cells)), 1) + 1e-30
