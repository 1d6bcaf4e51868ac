"""Tells whether a capture clips, whatever its full scale is."""

import numpy as np

from nullwing.drivers.waveform.frame import Array

LEAST_SHARE = 1.2e-4  # at either rail; less costs under −45 dB


def clips(samples: Array) -> bool:
    """Whether values pile up at the very top, or the very bottom. Filtering would hide that."""
    parts = samples.view(np.float32)
    for side in (parts, -parts) if parts.size else ():
        near = side[side > 0.96 * (peak := side.max())]
        at_the_top = np.count_nonzero(near >= 0.9999 * peak)
        many = at_the_top >= max(8, LEAST_SHARE * parts.size)
        if many and 0 < len(near) - at_the_top < 2 * at_the_top:
            return True
    return False
