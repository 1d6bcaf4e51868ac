import numpy as np
import pymap3d
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.geodesy import SiteFrame
from nullwing.config.rig import Site

NEAR = st.floats(-0.1, 0.1)


@given(st.floats(-84, 84), st.floats(-179, 179), NEAR, NEAR, st.floats(-400, 5000))
def test_a_place_is_where_pymap3d_has_it(latitude, longitude, north_deg, east_deg, altitude_m):
    site = Site(latitude_deg=latitude, longitude_deg=longitude, altitude_msl_m=300)
    place = latitude + north_deg, longitude + east_deg, altitude_m
    expected_m = pymap3d.geodetic2enu(*place, latitude, longitude, 300)
    np.testing.assert_allclose(SiteFrame(site).to_site(*place), expected_m, atol=1e-6)
