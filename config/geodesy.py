"""Between the site frame and WGS84."""

from functools import lru_cache

import numpy as np
import pymap3d

from nullwing.config.arrays import Floats
from nullwing.config.rig import Site


class SiteFrame:
    """Heights are above sea level on both sides; across one site the geoid is as good as flat."""

    def __init__(self, site: Site) -> None:
        self._origin = site.latitude_deg, site.longitude_deg, site.altitude_msl_m
        self.altitude_msl_m = site.altitude_msl_m
        self._origin_m = np.array(pymap3d.geodetic2ecef(*self._origin))
        self._axes = np.array(
            [pymap3d.enu2uvw(e, n, u, *self._origin[:2]) for e, n, u in np.eye(3)]
        )
        self._global_of = lru_cache(maxsize=1)(self._convert)  # it is slow, and a hover repeats it

    def to_site(self, latitude_deg: float, longitude_deg: float, altitude_msl_m: float) -> Floats:
        earth_m = np.array(pymap3d.geodetic2ecef(latitude_deg, longitude_deg, altitude_msl_m))
        return np.asarray(self._axes @ (earth_m - self._origin_m))

    def to_global(self, point_m: Floats) -> tuple[float, float, float]:
        return self._global_of(*point_m.tolist())

    def _convert(self, *point_m: float) -> tuple[float, float, float]:
        earth_m = self._origin_m + np.array(point_m) @ self._axes
        latitude, longitude, altitude = pymap3d.ecef2geodetic(*earth_m)
        return float(latitude), float(longitude), float(altitude)
