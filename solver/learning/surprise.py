"""How far a reading is from its prediction, and what that says.

A `miss` is that difference as real numbers, and `inverse` is S⁻¹, for its covariance S.
"""

import cmath
import math

import numpy as np

from nullwing.config.arrays import Complexes, Complexes1, Complexes2, Floats, Floats1, Floats2
from nullwing.config.kernels import kernel
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.model.channel import Sight

ADAPTING, RESTORING, SCALES = 0.015, 0.2, (0.1, 30.0)


@kernel
def log_ratios(heard: Complexes1, expected: Complexes1) -> Complexes:
    """ln(heard/expected), (N,), less what all antennas have in common."""
    logs, common, mean = np.empty(len(heard), np.cdouble), 0j, 0j
    for n in range(len(logs)):
        size, phase = np.log(abs(heard[n]) / abs(expected[n])), cmath.phase(heard[n])
        logs[n] = complex(size, phase - cmath.phase(expected[n]))
        common += complex(math.cos(logs[n].imag), math.sin(logs[n].imag))
    for n in range(len(logs)):
        turn = logs[n].imag - cmath.phase(common)
        logs[n] = complex(logs[n].real, turn - 2 * math.pi * np.rint(turn / (2 * math.pi)))
        mean += logs[n] * (1 / len(logs))
    for n in range(len(logs)):
        logs[n] -= mean
    return logs


def contrasts(count: int) -> Complexes:
    """(2N − 2, N): Helmert's orthonormal differences, and then those times −j.

    The real part of their product with N values has all of them but what they have in common.
    """
    sizes = np.arange(1, count)[:, None]
    rows = np.tri(count - 1, count) - sizes * np.eye(count - 1, count, 1)
    return np.asarray(np.kron([[1], [-1j]], rows / np.sqrt(sizes * (sizes + 1))))


@kernel
def as_measured(
    slopes: Complexes2, noises: Floats1, differences: Complexes2, tilt: int, jitter: float
) -> tuple[Floats, Floats]:
    """H and the noise's covariance, for the `contrasts` of logs with (N, D) slopes and (N,) noises.

    The state's entry `tilt`, and the next, have a white noise of that variance.
    """
    apart, size = np.ascontiguousarray(differences), len(differences)
    by_state = (apart @ np.ascontiguousarray(slopes)).real.copy()
    noise = ((apart * noises) @ np.conj(apart).T).real / 2
    for i, k in np.ndindex(size, size):
        for axis in range(tilt, tilt + 2):
            noise[i, k] += jitter * by_state[i, axis] * by_state[k, axis]
    return by_state, noise


def level_of(sounding: Sounding, seen: Sight, fields: Complexes) -> float:
    """The pilots' power, over what the link budget gives for those (N,) fields."""
    return sounding.snr_per_w * float(
        seen.noise_w()[0] * len(fields) / np.vdot(fields, fields).real
    )


@kernel
def is_wild(miss: Floats1, inverse: Floats2) -> bool:
    """Whether its χ² is far beyond what even a rough noise model would give."""
    squared = 0.0
    for i, k in np.ndindex(inverse.shape):
        squared += float(miss[i] * inverse[i, k] * miss[k])
    return squared > 5 * len(miss) + 10


@kernel
def adapted(scale: float, slopes: Floats2, inverse: Floats2, miss: Floats1) -> float:
    """A step up the likelihood of a noise that enters by H: ‖Hᵀ·S⁻¹·miss‖² against its mean."""
    weighted = np.ascontiguousarray(inverse) @ np.ascontiguousarray(slopes)
    pulled, usual = 0.0, 1e-300
    for column in range(slopes.shape[1]):
        pull = 0.0
        for i in range(len(miss)):
            pull += float(miss[i] * weighted[i, column])
            usual += float(slopes[i, column] * weighted[i, column])
        pulled += pull**2
    step = min(pulled / usual - 1, 8.0) - RESTORING * math.log(scale)
    return min(max(scale * math.exp(ADAPTING * step), SCALES[0]), SCALES[1])


@kernel
def across(by_tilt: Floats2, inverse: Floats2) -> Floats:
    """I − H·(Hᵀ·S⁻¹·H)⁺·Hᵀ·S⁻¹: columns that span the surprises which no turn, by H, explains.

    H's columns are taken out in turn. One that the others all but make up is passed over.
    """
    size = len(inverse)
    rest = np.eye(size)
    for column in range(by_tilt.shape[1]):
        new, weighted = np.zeros(size), np.zeros(size)
        length = whole = 0.0
        for i, k in np.ndindex(size, size):
            new[i] += rest[i, k] * by_tilt[k, column]
            whole += by_tilt[i, column] * inverse[i, k] * by_tilt[k, column]
        for i, k in np.ndindex(size, size):
            weighted[i] += inverse[i, k] * new[k]
            length += float(new[i] * inverse[i, k] * new[k])
        if length > 1e-12 * whole:
            for i, k in np.ndindex(size, size):
                rest[i, k] -= new[i] * weighted[k] / length
    return rest
