"""How far a reading is from its prediction, and what that says.

A `miss` is that difference as real numbers, and `inverse` is S⁻¹, for its covariance S.
"""

import math

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.model.channel import Sight

ADAPTING, RESTORING, SCALES = 0.015, 0.2, (0.1, 30.0)


def log_ratios(heard: Complexes, expected: Complexes) -> Complexes:
    """ln(heard/expected), (N,), less what all antennas have in common."""
    ratios = heard / expected
    logs = np.log(ratios * np.exp(-1j * np.angle(np.sum(ratios / np.abs(ratios)))))
    return np.asarray(logs - logs.mean())


def level_of(sounding: Sounding, seen: Sight, fields: Complexes) -> float:
    """The pilots' power, over what the link budget gives for those (N,) fields."""
    return sounding.snr_per_w * float(seen.noise_w()[0] / np.mean(np.abs(fields) ** 2))


def is_wild(miss: Floats, inverse: Floats) -> bool:
    """Whether its χ² is far beyond what even a rough noise model would give."""
    return bool(miss @ inverse @ miss > 5 * len(miss) + 10)


def adapted(scale: float, slopes: Floats, inverse: Floats, miss: Floats) -> float:
    """A step up the likelihood of a noise that enters by H: ‖Hᵀ·S⁻¹·miss‖² against its mean."""
    weighted = inverse @ slopes
    ratio = float(np.sum((miss @ weighted) ** 2) / (np.sum(slopes * weighted) + 1e-300))
    step = min(ratio - 1, 8) - RESTORING * math.log(scale)
    return min(max(scale * math.exp(ADAPTING * step), SCALES[0]), SCALES[1])


def across(by_tilt: Floats, inverse: Floats) -> Floats:
    """Columns that span the surprises which no turn explains."""
    weighted = inverse @ by_tilt
    return np.asarray(
        np.eye(len(inverse)) - by_tilt @ np.linalg.pinv(by_tilt.T @ weighted) @ weighted.T
    )
