"""Between the site frame and WGS84."""

import math
import operator
from functools import lru_cache

import numpy as np
import pymap3d

from nullwing.config.arrays import Floats
from nullwing.config.rig import Site

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


class SiteFrame:
    """Heights are above sea level on both sides; across one site the geoid is as good as flat."""

    def __init__(self, site: Site) -> None:
        self._origin = site.latitude_deg, site.longitude_deg, site.altitude_msl_m
        self.altitude_msl_m = site.altitude_msl_m
        self._origin_m = [float(m) for m in pymap3d.geodetic2ecef(*self._origin)]
        self._axes = np.array(
            [pymap3d.enu2uvw(e, n, u, *self._origin[:2]) for e, n, u in np.eye(3)]
        ).tolist()
        self._global_of = lru_cache(maxsize=1)(self._convert)  # it is slow, and a hover repeats it

    def to_site(self, latitude_deg: float, longitude_deg: float, altitude_msl_m: float) -> Floats:
        """Every step needs this, and pymap3d is slow over one point."""
        latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
        sine = math.sin(latitude)
        normal_m = _WGS84.semimajor_axis / math.sqrt(1 - (_WGS84.eccentricity * sine) ** 2)
        out_m = (normal_m + altitude_msl_m) * math.cos(latitude)
        up_m = (normal_m * (1 - _WGS84.eccentricity**2) + altitude_msl_m) * sine
        earth_m = out_m * math.cos(longitude), out_m * math.sin(longitude), up_m
        x, y, z = map(operator.sub, earth_m, self._origin_m)
        return np.array([a * x + b * y + c * z for a, b, c in self._axes])

    def to_global(self, point_m: Floats) -> tuple[float, float, float]:
        return self._global_of(*point_m.tolist())

    def _convert(self, *point_m: float) -> tuple[float, float, float]:
        earth_m = np.array(point_m) @ self._axes + self._origin_m
        latitude, longitude, altitude = pymap3d.ecef2geodetic(*earth_m)
        return float(latitude), float(longitude), float(altitude)
