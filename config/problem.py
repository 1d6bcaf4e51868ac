"""The tables that pose the secrecy problem."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Count, Interval, Lowercase, Number, Point, Ring, Table, Triple
from nullwing.config.links import ZmqAddress

MAX_ANTENNAS = 64
MAX_REGION_M = 5000


class Aav(Table):
    altitude_m: Number = Field(ge=1, le=5000)
    x_range_m: Interval
    y_range_m: Interval
    heading_deg: Number = Field(default=0.0, ge=-360, le=360)


class Array(Table):
    mode: Annotated[Literal["fmm", "zmm", "fpa"], Lowercase]
    antennas: Count = Field(ge=1, le=MAX_ANTENNAS)
    side_m: Number = Field(gt=0, le=10)
    min_spacing_m: Number = Field(gt=0, le=10)
    offset_m: Triple = (0.0, 0.0, 0.0)  # right, forward and up from the autopilot's position
    rotation_deg: Triple = (0.0, 0.0, 0.0)  # roll, pitch and yaw on the airframe


class Radio(Table):
    wavelength_m: Number = Field(ge=1e-4, le=10)
    max_power_dbw: Number = Field(ge=-100, le=60)
    artificial_noise: bool = True
    max_antenna_power_dbw: Number | None = Field(default=None, ge=-100, le=60)
    link: ZmqAddress | None = None
    phase_bits: Count = Field(default=6, ge=0, le=24)
    gain_step_db: Number = Field(default=0.5, ge=0, le=6)

    @property
    def max_power_w(self) -> float:
        return float(10 ** (self.max_power_dbw / 10))

    @property
    def max_antenna_power_w(self) -> float:
        limit_dbw = self.max_antenna_power_dbw
        return math.inf if limit_dbw is None else float(10 ** (limit_dbw / 10))


class Channel(Table):
    reference_gain_db: Number = Field(ge=-150, le=30)
    path_loss_exponent: Number = Field(ge=1, le=6)
    noise_dbw: Number = Field(ge=-200, le=0)


class Bob(Table):
    position_m: Point


class Eve(Table):
    center_m: Point | None = None
    side_m: Number | None = Field(default=None, ge=0, le=MAX_REGION_M)
    radius_m: Number | None = Field(default=None, ge=0, le=MAX_REGION_M / 2)
    polygon_m: Ring | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        shapes = [
            key for key in ("side_m", "radius_m", "polygon_m") if getattr(self, key) is not None
        ]
        if not shapes:
            raise BadKeyError(
                "side_m", "missing; give side_m (0 for a known point), radius_m or polygon_m"
            )
        if len(shapes) > 1:
            raise BadKeyError(shapes[1], f"cannot be given with {shapes[0]}; remove one of them")
        if self.polygon_m is None and self.center_m is None:
            raise BadKeyError("center_m", f"missing; {shapes[0]} needs center_m = [x, y]")
        if self.polygon_m is not None and self.center_m is not None:
            raise BadKeyError("center_m", "cannot be given with polygon_m; remove it")
        return self
