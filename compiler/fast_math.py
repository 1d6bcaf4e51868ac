"""Arithmetic for kernels, in forms that a processor can do on several numbers at once."""

import math
from typing import Any

import numpy as np

from nullwing.compiler.kernels import helper

# Taylor's series of sin(π·r)/r and cos(π·r) in r², highest power first. For |r| ≤ ½, these
# lengths are as good as double and single precision.
Series = tuple[tuple[Any, ...], ...]
DOUBLE_SERIES: Series = tuple(
    tuple((-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in range(last, -1, -2))
    for last in (21, 20)
)
SINGLE_SERIES: Series = tuple(tuple(map(np.float32, terms[-6:])) for terms in DOUBLE_SERIES)


@helper
def cos_and_sin(cycles: Any, series: Series) -> tuple[Any, Any]:
    """Of 2π·cycles, in the precision of both arguments, from those of half the angle."""
    rest = cycles - np.rint(cycles)
    sine, cosine = series[0][0], series[1][0]
    for k in range(1, len(series[0])):
        sine, cosine = sine * (rest * rest) + series[0][k], cosine * (rest * rest) + series[1][k]
    sine *= rest
    return cosine * cosine - sine * sine, (sine + sine) * cosine


@helper
def phasor(cycles: float) -> complex:
    """exp(j·2π·cycles)."""
    cosine, sine = cos_and_sin(cycles, DOUBLE_SERIES)
    return complex(cosine, sine)


@helper
def power_of(field: complex) -> float:
    """|field|², without the root that `abs` takes."""
    return field.real * field.real + field.imag * field.imag
