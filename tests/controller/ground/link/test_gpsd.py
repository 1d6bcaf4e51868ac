import json
import socket
from contextlib import closing

import pytest

from nullwing.config.errors import InputError
from nullwing.config.geodesy import SiteFrame
from nullwing.config.scenario import SIMULATED_SITE
from nullwing.controller.ground.link.gpsd import Gpsd
from nullwing.drivers.reported_place import reported_place
from tests.helpers import degrees, eventually, free_port

FRAME = SiteFrame(SIMULATED_SITE)


def report(east_m, time, **keys):
    place = dict(zip(("lat", "lon"), degrees(east_m, 5), strict=True))
    return json.dumps({"class": "TPV", "mode": 3, "time": time, **place, **keys}).encode() + b"\r\n"


def test_fixes_are_passed_on_with_their_age_and_error_across_a_restart_of_gpsd():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        said = []
        with closing(Gpsd(f"127.0.0.1:{server.getsockname()[1]}", said.append)) as gpsd:

            def hears(east_m, now_s):
                found = reported_place(gpsd.place(now_s), FRAME)
                return found and abs(found.position_m[0] - east_m) < 0.01 and found

            with server.accept()[0] as first:
                assert gpsd.place(0) == {} and b'"json":true' in first.recv(99)
                rubbish = (
                    b'{"class":"SKY"}\n[\n' + report(9, "z", mode=1) + report(9, "y", lat=None)
                )
                first.sendall(report(1, "a", epx=3, epy=4) + rubbish + report(2, "a")[:30])
                found = eventually(lambda: hears(1, 1))
                assert (found.position_m[1], found.error_m) == pytest.approx((5, 2), abs=0.01)
                first.sendall(report(2, "a")[30:])
                found = eventually(lambda: hears(2, 3))
                assert (found.age_s, found.error_m) == (2.2, 3)
            eventually(lambda: gpsd.place(9) and gpsd._tried_s == 9)
            with server.accept()[0] as second:
                second.sendall(report(3, "b", eph=1))
                assert eventually(lambda: hears(3, 10)).age_s == 0.2
    assert ["no fix" in text for text in said] == [True, False, True, False]


def test_no_gpsd_is_bad_input():
    for address, message in ((f"127.0.0.1:{free_port()}", "start gpsd"), ("a b", "write HOST")):
        with pytest.raises(InputError, match=message):
            Gpsd(address, print)


@pytest.mark.parametrize(
    ("keys", "frame"),
    [
        ({"latitude_deg": 47, "longitude_deg": 8}, None),
        ({"latitude_deg": 47}, FRAME),
        ({"latitude_deg": 0, "longitude_deg": 0}, FRAME),
        ({"position_m": [0, float("nan")]}, None),
        ({"position_m": [0, 0], "position_error_m": -1}, None),
        ({"position_m": [0, 0], "position_age_s": -1}, None),
    ],
)
def test_an_unsound_place_is_refused(keys, frame):
    with pytest.raises(ValueError, match=r"\w"):
        reported_place(keys, frame)
