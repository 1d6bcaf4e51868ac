"""A reading of each antenna's channel, and how it differs from its prediction."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from nullwing.compiler.kernels import kernel
from nullwing.config.arrays import Complexes, Complexes1, Floats
from nullwing.solver.model.frames import Pose


class Sounding(NamedTuple):
    time_s: float  # when its frames were sent
    receiver: int  # 0 is Bob
    pose: Pose  # as reported for then
    jumps: Floats  # (6,): the sum of the variances of all the estimate's jumps until then
    channel: Complexes  # (N,), over the calibration's chains, up to a common factor
    pilots_w: float  # the power that its pilots were sent with
    floor: float  # the receiver's noise, in the units of `channel` squared
    surveying: bool = False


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
    """D, (2N − 2, N): Helmert's orthonormal differences, and then those times −j.

    Re(D·ε) holds all of N values but what they have in common, and Dᴴ turns it back into them.
    """
    sizes = np.arange(1, count)[:, None]
    rows = np.tri(count - 1, count) - sizes * np.eye(count - 1, count, 1)
    return np.asarray(np.kron([[1], [-1j]], rows / np.sqrt(sizes * (sizes + 1))))
