"""Value types that the tables share."""

from typing import Annotated

import numpy as np
import shapely
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

MAX_COORDINATE_M = 20_000
MAX_VERTICES = 1000


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    return value


def _of_length(count: int) -> BeforeValidator:
    def check(value: object) -> object:
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"write {count} numbers in brackets, as in {[1.5, 20.0, 0.0][:count]}")
        return value

    return BeforeValidator(check)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("write the lower limit first")
    return pair


def _simple(ring: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    ring = tuple(point for n, point in enumerate(ring) if point != ring[n - 1])
    if not 3 <= len(ring) <= MAX_VERTICES:
        raise ValueError(f"list from 3 to {MAX_VERTICES} different vertices")
    if not shapely.Polygon(ring).is_valid:
        raise ValueError("the outline crosses itself or has no area; list its vertices in order")
    return ring


Lowercase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
IsPair = _of_length(2)
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]
Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Point = Annotated[tuple[Coordinate, Coordinate], IsPair]
Triple = Annotated[tuple[Coordinate, Coordinate, Coordinate], _of_length(3)]
Ascending = AfterValidator(_ascending)
Interval = Annotated[Point, Ascending]
Ring = Annotated[tuple[Point, ...], AfterValidator(_simple)]
