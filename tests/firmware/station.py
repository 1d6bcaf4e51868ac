"""The pilot's ground station, and a run of nullwing, for real firmware on simulated hardware.

These arm and fly whatever answers, so they accept only loopback addresses.
"""

import os
import socket
import struct
import subprocess
import threading
import time
from collections import deque
from contextlib import closing, contextmanager
from functools import partial

import pytest
import tomlkit
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.config.links import network_address
from nullwing.drivers.clock import RealClock
from nullwing.drivers.links import open_link
from tests.helpers import NULLWING, eventually, free_port, low


def endpoint(name):
    link = os.environ.get(name) or pytest.skip(f"set {name} to test against real firmware")
    assert network_address(link).host == "127.0.0.1"
    return link


class GroundStation:
    """The pilot's hand, on a second MAVLink port."""

    def __init__(self, link):
        self.link, self.latest, self.sticks = link, {}, True
        self.notices, self.changed, self.to_upload = [], {}, []
        self.period_s = 0.1
        self.mav = mavlink.MAVLink(link, 255, 190)
        self.mav.robust_parsing = True
        self.stop, self.lock = threading.Event(), threading.Lock()

    def listen(self):
        spoke_s = 0.0
        while not self.stop.wait(self.period_s):
            with self.lock:
                for message in self.mav.parse_buffer(self.link.read()) or []:
                    if message.get_srcComponent() == 1:
                        self._hear(message)
                    elif message.get_type() == "STATUSTEXT":
                        self.notices.append(message.text)
                if time.monotonic() - spoke_s < 0.1:
                    continue
                spoke_s = time.monotonic()
                self.mav.heartbeat_send(6, 8, 0, 0, 4)
                if (
                    self.sticks and self.latest.get("HEARTBEAT") and self.px4
                ):  # centred, which holds the position in a manual mode
                    self.mav.manual_control_send(1, 0, 0, 500, 0, 0)

    def command(self, number, *values):
        with self.lock:
            self.mav.command_long_send(1, 1, number, 0, *values, *[0] * (7 - len(values)))

    def _hear(self, message):
        kind = message.get_type()
        self.latest[getattr(message, "param_id", kind)] = message
        if kind in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
            frame, number, size, *place = self.to_upload[message.seq]
            fields = message.seq, frame, number, 0, 0, size, 0, 0, 0, *place, message.mission_type
            self.mav.mission_item_int_send(1, 1, *fields)

    def ask(self, key, send):
        """Until a message of that type, or that parameter, has come."""
        self.latest.pop(key, None)
        for _ in range(20):
            with self.lock:
                send()
            time.sleep(0.5 + 0.2 * len(self.to_upload) * (key == "MISSION_ACK"))
            if key in self.latest:
                return self.latest[key]
        raise AssertionError(f"no {key} came")

    def read(self, name):
        return self.ask(name, lambda: self.mav.param_request_read_send(1, 1, name.encode(), -1))

    def set(self, name, value):
        """It is put back after the test."""
        old = self.read(name)
        self.changed.setdefault(name, old)
        if self.px4 and old.param_type == mavlink.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack("<f", struct.pack("<i", value))
        self.ask(name, lambda: self.mav.param_set_send(1, 1, name.encode(), value, old.param_type))

    def restore(self):
        while self.changed:
            name, old = self.changed.popitem()
            fields = name.encode(), old.param_value, old.param_type
            self.ask(name, partial(self.mav.param_set_send, 1, 1, *fields))

    def upload(self, kind, items):
        """Each item is its frame, command, first parameter, latitude, longitude and height."""
        self.to_upload = items
        done = self.ask("MISSION_ACK", lambda: self.mav.mission_count_send(1, 1, len(items), kind))
        assert done.type == mavlink.MAV_MISSION_ACCEPTED

    @property
    def calls(self):
        return sum("TAKE OVER" in text for text in self.notices)

    @property
    def px4(self):
        return self.latest["HEARTBEAT"].autopilot == 12

    @property
    def armed(self):
        return bool(self.latest["HEARTBEAT"].base_mode & 128)

    def number(self, mode):
        modes = {"ours": (4, 6, 0), "hold": (17, 4, 3), "return": (6, 4, 5), "manual": (5, 3, 0)}
        ardupilot, main, sub = modes[mode]
        return (main, sub) if self.px4 else (ardupilot,)

    def is_in(self, mode):
        custom = self.latest["HEARTBEAT"].custom_mode
        return self.number(mode) == ((custom >> 16 & 255, custom >> 24) if self.px4 else (custom,))

    def select(self, mode):
        self.command(176, 1, *self.number(mode))
        eventually(lambda: self.is_in(mode))


@contextmanager
def ground_station():
    with closing(open_link(RealClock(), endpoint("NULLWING_TEST_PILOT"), 0)) as link:
        station = GroundStation(link)
        thread = threading.Thread(target=station.listen)
        thread.start()
        try:
            eventually(lambda: "HEARTBEAT" in station.latest)
            eventually(lambda: station.command(512, 242) or "HOME_POSITION" in station.latest, 90)
            yield station
            station.sticks = True
            station.restore()
            if station.armed:
                station.command(176, 1, *station.number("return"))
                eventually(lambda: not station.armed, 120)
            station.select("hold" if station.px4 else "manual")  # it would not arm in a return
        finally:
            station.stop.set()
            thread.join()


def write_rig(folder, pilot, link=None, **changes):
    """A second run in a folder keeps the first one's config, although home may have moved."""
    home = pilot.latest["HOME_POSITION"]
    tables = low(**changes).model_dump(exclude_unset=True) | {
        "fence": {},
        "site": {  # some metres from home, in height too
            "latitude_deg": home.latitude / 1e7 + 5e-5,
            "longitude_deg": home.longitude / 1e7 + 1e-4,
            "altitude_msl_m": home.altitude / 1000 + 2,
        },
        "autopilot": {"link": link or endpoint("NULLWING_TEST_AUTOPILOT")},
        "stages": {"ports": ["sim"] * 4},
        "operator": {"link": "off"},
    }
    tables["radio"]["link"] = "sim"
    if not (folder / "rig.toml").exists():
        (folder / "rig.toml").write_text(tomlkit.dumps(tables))


@contextmanager
def running(folder, pilot, *flags, log="t.mcap", **changes):
    write_rig(folder, pilot, **changes)
    words = [NULLWING, "run", "rig.toml", "--log", log, *flags]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    seen = ""
    while text not in seen:
        line = process.stdout.readline()
        assert line, seen
        seen += line
        print(line, end="")
    return seen


class Relay:
    """Stands between nullwing and the autopilot, as a router does, and can spoil what passes."""

    def __init__(self):
        clock = RealClock()
        self.link = f"udpout://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
        self._near = open_link(clock, self.link.replace("udpout", "udpin"), 0)
        self._far = open_link(clock, endpoint("NULLWING_TEST_AUTOPILOT"), 0)
        self.cut, self.repeat_s, self.inject, self.lost = False, 0.0, deque(), set()
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._pump)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._near.close(), self._far.close()

    def _pump(self):
        parser, again = mavlink.MAVLink(None), deque()
        parser.robust_parsing = True
        while not self._stop.wait(0.003):
            up, now_s = self._near.read(), time.monotonic()
            messages = parser.parse_buffer(self._far.read()) or []
            down = [bytes(m.get_msgbuf()) for m in messages if m.get_msgId() not in self.lost]
            again.extend((now_s + self.repeat_s, frame) for frame in down if self.repeat_s)
            while again and again[0][0] <= now_s:
                down.append(again.popleft()[1])
            while self.inject:
                up += self.inject.popleft()
            for link, data in [(self._far, up), *((self._near, frame) for frame in down)]:
                if data and not self.cut:
                    link.write(data)
