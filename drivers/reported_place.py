"""Where a reading says that its receiver is."""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from nullwing.config.fields import MAX_COORDINATE_M, Point
from nullwing.config.geodesy import SiteFrame

PLAIN_GPS_M = 3.0  # for a hand-held receiver that does not say


@dataclass(frozen=True)
class ReportedPlace:
    position_m: tuple[float, float]  # in the site frame
    error_m: float  # one deviation, along each axis
    age_s: float  # as the reading left


class _PlaceKeys(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    position_m: Point | None = None
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    position_error_m: Annotated[float, Field(ge=0, le=1e4)] | None = None
    position_age_s: Annotated[float, Field(ge=0, le=1e6)] | None = None


def reported_place(fields: dict[str, object], frame: SiteFrame | None) -> ReportedPlace | None:
    """Raises `ValueError`."""
    if fields.get("position_m") is None and fields.get("latitude_deg") is None:
        return None
    keys = _PlaceKeys.model_validate(fields)
    if (position_m := keys.position_m) is None:
        if frame is None or keys.latitude_deg is None or keys.longitude_deg is None:
            raise ValueError("degrees need both keys, and [site]")
        point_m = frame.to_site(keys.latitude_deg, keys.longitude_deg, frame.altitude_msl_m)
        if math.hypot(*point_m) > MAX_COORDINATE_M:
            raise ValueError("it is far from the site")
        position_m = float(point_m[0]), float(point_m[1])
    error_m = PLAIN_GPS_M if keys.position_error_m is None else keys.position_error_m
    return ReportedPlace(position_m, error_m, keys.position_age_s or 0.0)
