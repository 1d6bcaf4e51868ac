import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor

import pytest

from nullwing.config.errors import InputError
from nullwing.config.geodesy import SiteFrame
from nullwing.config.scenario import SIMULATED_SITE
from nullwing.controller.ground.link.gpsd import Gpsd
from nullwing.drivers.reported_place import reported_place
from tests.helpers import degrees, eventually, free_port

FRAME = SiteFrame(SIMULATED_SITE)


def report(east_m, made_s, **keys):
    stamp = datetime.fromtimestamp(made_s, UTC).isoformat().replace("+00:00", "Z")
    place = dict(zip(("lat", "lon"), degrees(east_m, 5), strict=True))
    return (
        json.dumps({"class": "TPV", "mode": 3, "time": stamp, **place, **keys}).encode() + b"\r\n"
    )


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
                rubbish = b'{"class":"SKY"}\n[\n' + report(9, 50, mode=1) + report(9, 60, lat=None)
                first.sendall(report(1, 100, epx=3, epy=4) + rubbish + report(2, 100)[:30])
                found = eventually(lambda: hears(1, 1))
                assert (found.position_m[1], found.error_m) == pytest.approx((5, 2), abs=0.01)
                first.sendall(report(2, 100)[30:])
                found = eventually(lambda: hears(2, 3))
                assert (found.age_s, found.error_m) == (2.2, 3)
            eventually(lambda: gpsd.place(9) and gpsd._tried_s == 9)
            with server.accept()[0] as second:
                second.sendall(report(3, 109, eph=1))
                assert eventually(lambda: hears(3, 10)).age_s == 0.2
                second.sendall(report(4, 110, eph=1))  # this one is held up
                assert eventually(lambda: hears(4, 12)).age_s == 1.2
    assert ["no fix" in text for text in said] == [True, False, True, False]


def nmea(made_s):
    """One cycle of an RTK receiver, whose fix is good to 1.2 cm."""
    made = datetime.fromtimestamp(made_s, UTC)
    clock, place = f"{made:%H%M%S.%f}"[:9], "4723.86452,N,00832.73564,E"
    sentences = (
        f"GNRMC,{clock},A,{place},0.0,0.0,{made:%d%m%y},,,R",
        f"GNGGA,{clock},{place},4,12,0.6,488.0,M,47.0,M,1.0,0000",
        f"GNGST,{clock},0.5,0.014,0.010,30.0,0.012,0.011,0.02",
    )
    return b"".join(b"$%b*%02X\r\n" % (s, reduce(xor, s)) for s in map(str.encode, sentences))


@pytest.mark.skipif(not shutil.which("gpsd"), reason="gpsd is not installed")
def test_real_gpsd_gives_an_rtk_fix_its_true_error_and_its_true_age():
    port, (receiver, device) = free_port(), os.openpty()
    with ExitStack() as cleanup:
        words = ["gpsd", "-N", "-n", "-b", "-S", str(port), os.ttyname(device)]
        cleanup.callback(cleanup.enter_context(subprocess.Popen(words)).terminate)

        def connected():
            with suppress(InputError):
                return cleanup.enter_context(closing(Gpsd(f"127.0.0.1:{port}", print)))

        def stated():
            os.write(receiver, nmea(made_s := time.time() - 0.9))
            sent_s.append(made_s)
            place = gpsd.place(now_s := time.time())
            return place.get("position_error_m") == 0.012 and now_s - place["position_age_s"]

        gpsd, sent_s = eventually(connected), []
        made_s = eventually(stated)
    assert min(abs(made_s - each) for each in sent_s) < 0.02 and made_s <= sent_s[-1] + 0.02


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
