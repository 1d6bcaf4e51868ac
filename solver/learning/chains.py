"""Estimates each radio chain's gain and phase from readings of the channel, or of power alone."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Complexes, Floats

QUARTERS = np.array([1, 1j, -1, -1j])  # which any beamformer of two bits or more has


@dataclass(frozen=True)
class ChainEstimate:
    chains: Complexes  # of unit mean power, with chain 0 at phase 0
    residual_rad: float  # the rms error to expect in the phases, from the scatter of the readings
    misfit: float  # the rms error of the fitted amplitudes, relative to the readings'


def sounding_patterns(antennas: int, rng: np.random.Generator) -> Complexes:
    """(9N − 4, N) weights of size 0 or 1, which together reveal every chain.

    Each antenna alone, then each against antenna 0 in four phases, then all in random phases.
    """
    alone = np.eye(antennas, dtype=complex)
    pairs = alone[0] + alone[1:, None] * QUARTERS[:, None]
    return np.vstack(
        [alone, pairs.reshape(-1, antennas), rng.choice(QUARTERS, (4 * antennas, antennas))]
    )


def estimate_chains(fields: Complexes, powers: Floats) -> ChainEstimate:
    """The (N,) chains c that minimise Σₘ(|Σₙ fieldsₘₙ·cₙ| − √powersₘ)², up to a common factor.

    Row m of (M, N) `fields` is sounding pattern m times the array's response at the receiver.
    `powers` is (M,), in any linear unit.
    """
    from scipy.optimize import least_squares  # it loads slowly, and a flight has no use for it

    count = fields.shape[1]
    fields, amplitudes = fields / np.abs(fields).max(), np.sqrt(powers / powers.mean())
    # The first two groups of patterns give each chain in closed form, so the fit starts close.
    gains = np.maximum(amplitudes[:count] / np.abs(fields[:count].diagonal()), 1e-6)
    phases = np.zeros(count)
    for antenna in range(1, count):
        rows = slice(count + 4 * (antenna - 1), count + 4 * antenna)
        beats = fields[rows, 0] * fields[rows, antenna].conj()
        phases[antenna] = np.angle(beats @ (amplitudes[rows] ** 2 - np.mean(amplitudes[rows] ** 2)))

    def chains(x: Floats) -> Complexes:
        return np.asarray(np.exp(x[:count] + 1j * np.append(0.0, x[count:])))

    def misfits(x: Floats) -> Floats:
        return np.asarray(np.abs(fields @ chains(x)) - amplitudes)

    fit = least_squares(misfits, np.append(np.log(gains), phases[1:]))
    variance = 2 * fit.cost / (len(powers) - len(fit.x))
    jacobian = np.asarray(fit.jac)
    covariance = variance * np.linalg.inv(jacobian.T @ jacobian + 1e-12 * np.eye(len(fit.x)))
    # A phase common to all chains does no harm, so take the errors about their mean.
    centring = (np.eye(count) - 1 / count)[:, 1:]
    spread = np.trace(centring @ covariance[count:, count:] @ centring.T) / count
    found = chains(fit.x)
    return ChainEstimate(
        found / np.sqrt(np.mean(np.abs(found) ** 2)), math.sqrt(spread), math.sqrt(variance)
    )


def chains_from_channels(measured: Complexes, expected: Complexes) -> ChainEstimate:
    """The (N,) chains c for which each row of `measured` is c · `expected`, up to a factor.

    Both are (M, N), with a row for each reading. Rows far from the rest are left out, if few.
    """
    ratios = measured / expected
    ratios /= np.sqrt(np.mean(np.abs(ratios) ** 2, axis=1, keepdims=True)) + 1e-300
    likeness = np.abs(ratios @ ratios.conj().T)
    typical = ratios[np.median(likeness, axis=1).argmax()]
    ratios *= np.exp(-1j * np.angle(ratios @ typical.conj()))[:, None]
    apart = np.linalg.norm(ratios - typical, axis=1)
    ratios = ratios[apart <= 3 * np.median(apart)]
    found = ratios.mean(axis=0)
    scatter = np.sum(np.abs(ratios - found) ** 2, axis=0) / max(len(ratios) - 1, 1)
    phase_variances = scatter / 2 / len(ratios) / (np.abs(found) ** 2 + 1e-12)
    found *= np.exp(-1j * np.angle(found[0])) / (np.sqrt(np.mean(np.abs(found) ** 2)) + 1e-300)
    return ChainEstimate(found, math.sqrt(phase_variances.mean()), math.sqrt(scatter.mean()))
