"""What a capture's raw values say of the SDR's gain, whatever its full scale is.

Filtering would hide it, so these look at the samples as they were captured.
"""

import math

import numpy as np

from nullwing.modem.frame import Array

LEAST_SHARE = 1.2e-4  # at either rail; less costs under −45 dB
NEAR = 0.04  # of the peak
ROOMY_STEPS = 16  # rms; under this, even 8 bits leave room for more gain
COSTLY_SHARE = 0.08  # of all noise; it lowers an SINR by 0.36 dB
WRAPPED_SHARE = 0.2  # of the variance; a lone carrier's would be 0.45
LOOKED_AT = 4096


def clips(samples: Array) -> bool:
    """Whether values pile up at the very top, or the very bottom."""
    parts = samples.view(np.float32)
    for side in (parts, -parts) if parts.size else ():
        peak = side.max()
        near = side[side > (1 - NEAR) * peak]
        at_the_top = np.count_nonzero(near >= 0.9999 * peak)
        many = at_the_top >= max(8, LEAST_SHARE * parts.size)
        if many and 0 < len(near) - at_the_top < 2 * at_the_top:
            return True
    return False


def wraps(samples: Array) -> bool:
    """Whether values shun the middle, as when unsigned ones are read as signed, or the reverse."""
    parts = _some_parts(samples)
    unwrapped = parts - np.sign(parts) * np.abs(parts).max()
    return bool(0 < unwrapped.var() < WRAPPED_SHARE * parts.var() and parts.min() < 0 < parts.max())


def step_of(samples: Array) -> float:
    """The converter's step. It is infinite if the values never change."""
    return float(np.diff(np.unique(_some_parts(samples))).min(initial=math.inf))


def rms_steps(samples: Array) -> float:
    """Of I, about its mean."""
    return float(_some_parts(samples).std()) / step_of(samples)


def is_coarse(step: float, power: float, rest: float, band_share: float) -> bool:
    """Whether rounding spoils an SINR, where more gain would mend that.

    `power` and `rest` are those of a band that has this share of the capture's.
    """
    steps = math.sqrt(power / 2) / step
    rounding = band_share * step**2 / 6
    return steps < 1 or (steps < ROOMY_STEPS and rounding > COSTLY_SHARE * rest)


def _some_parts(samples: Array) -> Array:
    return samples[:: len(samples) // LOOKED_AT + 1].real.astype(float)
