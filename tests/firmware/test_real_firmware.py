"""Against real firmware on simulated hardware. docs/testing.md says how to set it up.

These tests arm and fly whatever answers, so they accept only loopback addresses.
"""

import os
import re
import signal
import struct
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import groupby

import numpy as np
import pytest
import tomli_w
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.audit import read_log
from nullwing.config.links import network_address
from nullwing.drivers.clock import RealClock
from nullwing.drivers.links import open_link
from nullwing.drivers.stages.grbl.stages import GrblStages
from tests.helpers import NULLWING, command, eventually, low, paper

HOUSEKEEPING = {"HEARTBEAT", "TIMESYNC", "STATUSTEXT", "PARAM_REQUEST_READ", 511, 512}


def endpoint(name):
    link = os.environ.get(name) or pytest.skip(f"set {name} to test against real firmware")
    assert network_address(link).host == "127.0.0.1"
    return link


class GroundStation:
    """The pilot's hand, on a second MAVLink port."""

    def __init__(self, link):
        self.link, self.latest, self.sticks = link, {}, False
        self.mav = mavlink.MAVLink(link, 255, 190)
        self.mav.robust_parsing = True
        self.stop, self.lock = threading.Event(), threading.Lock()

    def listen(self):
        while not self.stop.wait(0.1):
            with self.lock:
                for message in self.mav.parse_buffer(self.link.read()) or []:
                    if message.get_srcComponent() == 1:
                        self.latest[message.get_type()] = message
                self.mav.heartbeat_send(6, 8, 0, 0, 4)
                if self.sticks:  # centred, which holds the position in a manual mode
                    self.mav.manual_control_send(1, 0, 0, 500, 0, 0)

    def command(self, number, *values):
        with self.lock:
            self.mav.command_long_send(1, 1, number, 0, *values, *[0] * (7 - len(values)))

    def set_px4_integer(self, name, value):
        (as_float,) = struct.unpack("<f", struct.pack("<i", value))
        with self.lock:
            self.mav.param_set_send(1, 1, name.encode(), as_float, mavlink.MAV_PARAM_TYPE_INT32)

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


@pytest.fixture
def pilot():
    with closing(open_link(RealClock(), endpoint("NULLWING_TEST_PILOT"), 0)) as link:
        station = GroundStation(link)
        thread = threading.Thread(target=station.listen)
        thread.start()
        try:
            eventually(lambda: "HEARTBEAT" in station.latest)
            eventually(lambda: station.command(512, 242) or "HOME_POSITION" in station.latest, 90)
            yield station
            if station.armed:
                station.select("return")
                eventually(lambda: not station.armed, 120)
                if station.px4 and station.is_in("return"):  # it had just landed, and would not arm
                    station.select("hold")
        finally:
            station.stop.set()
            thread.join()


@contextmanager
def running(folder, pilot, *flags, log="t.mcap", **changes):
    """A second run in a folder keeps the first one's config, although home may have moved."""
    home = pilot.latest["HOME_POSITION"]
    tables = low(**changes).model_dump(exclude_unset=True) | {
        "fence": {},
        "site": {  # some metres from home, in height too
            "latitude_deg": home.latitude / 1e7 + 5e-5,
            "longitude_deg": home.longitude / 1e7 + 1e-4,
            "altitude_msl_m": home.altitude / 1000 + 2,
        },
        "autopilot": {"link": endpoint("NULLWING_TEST_AUTOPILOT")},
        "stages": {"ports": ["sim"] * 4},
        "operator": {"link": "off"},
    }
    tables["radio"]["link"] = "sim"
    if not (folder / "rig.toml").exists():
        (folder / "rig.toml").write_text(tomli_w.dumps(tables))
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


def read_tlog(path):
    with closing(mavutil.mavlink_connection(str(path))) as tlog:
        return list(iter(tlog.recv_msg, None))


def test_the_pilot_hands_over_and_the_trial_runs_to_landing(tmp_path, pilot):
    with running(tmp_path, pilot) as process:
        read_until(process, "await-handover")
        assert not pilot.armed
        pilot.select("hold" if pilot.px4 else "ours")
        pilot.command(400, 1)
        eventually(lambda: pilot.armed)
        height_m = pilot.latest["HOME_POSITION"].altitude / 1000 * pilot.px4 + 5
        pilot.command(22, *([np.nan] * 6 if pilot.px4 else [0] * 6), height_m)
        time.sleep(12)
        pilot.select("hold")
        pilot.select("ours")
        read_until(process, "Trial complete")
    log = read_log(tmp_path / "t.mcap")
    last_s = max(beam["time_s"] for beam in log["/beam"] if beam["transmitting"])
    (pose,) = [pose for pose in log["/vehicle"] if pose["time_s"] == last_s]
    np.testing.assert_allclose(pose["position_m"], log["/plan"][0]["waypoint_m"], atol=1.5)
    assert pose["attitude_deg"][2] == pytest.approx(40, abs=10)


def test_a_takeover_latches(tmp_path, pilot):
    with running(tmp_path, pilot, "--takeoff", "--duration", "600") as process:
        read_until(process, "guaranteeing")
        pilot.select("hold")
        read_until(process, "released")
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        read_until(process, "Trial aborted: pilot-takeover")
        assert pilot.is_in("hold")


def test_sigterm_leaves_it_returning(tmp_path, pilot):
    with running(tmp_path, pilot, "--takeoff", "--duration", "600") as process:
        read_until(process, "guaranteeing")
        process.terminate()
        read_until(process, "Trial aborted: interrupt")
        eventually(lambda: pilot.is_in("return"))
    assert read_log(tmp_path / "t.mcap")["/vehicle"][-1]["mode"] in ("RTL", "RETURN")


def test_after_a_kill_in_the_air_a_second_run_waits_for_a_new_handover(tmp_path, pilot):
    fixed = {"mode": "fpa"}  # simulated stages would restart with the process, and be lost
    if pilot.px4:
        pilot.set_px4_integer("COM_OBL_RC_ACT", 5)  # hold, so that it is still up there
    with running(tmp_path, pilot, "--takeoff", "--duration", "600", array=fixed) as process:
        read_until(process, "guaranteeing")
        pilot.sticks = True
        time.sleep(2)
        process.kill()
    left_in = "hold" if pilot.px4 else "ours"
    eventually(lambda: pilot.is_in(left_in))

    with running(tmp_path, pilot, "--takeoff", log="again.mcap") as process:
        read_until(process, "await-handover")
        time.sleep(8)
        assert pilot.armed and pilot.is_in(left_in)
        pilot.select("manual")
        time.sleep(3)  # PX4 offers OFFBOARD only once it has had setpoints
        pilot.select("ours")
        read_until(process, "Trial complete")

    log = read_log(tmp_path / "again.mcap")
    events = [event["name"] for event in log["/event"]]
    assert "rejoin" in events and "take-off" not in events
    changes = [next(poses) for _, poses in groupby(log["/vehicle"], lambda pose: pose["mode"])]
    modes = ["HOLD", "POSITION", "OFFBOARD"] if pilot.px4 else ["GUIDED", "LOITER", "GUIDED"]
    assert [pose["mode"] for pose in changes[:3]] == modes
    manual_s, handover_s = changes[1]["time_s"], changes[2]["time_s"]
    assert min(beam["time_s"] for beam in log["/beam"] if beam["transmitting"]) > handover_s

    def orders_before(time_s):
        outputs = (output["sent"] for output in log["/output"] if output["time_s"] < time_s)
        data = bytes.fromhex(
            "".join(part for sent in outputs for part in sent.get("autopilot", ()))
        )
        kinds = {
            getattr(m, "command", m.get_type()) for m in mavlink.MAVLink(None).parse_buffer(data)
        }
        return kinds - HOUSEKEEPING

    assert not orders_before(manual_s)
    assert orders_before(handover_s) == ({"SET_POSITION_TARGET_GLOBAL_INT"} if pilot.px4 else set())

    for name in ("t", "again"):
        replayed = command("log", "replay", f"{name}.mcap", cwd=tmp_path)
        assert replayed.returncode == 0 and "No decision differs" in replayed.stdout
        messages = read_tlog(tmp_path / f"{name}.tlog")
        assert "BAD_DATA" not in {message.get_type() for message in messages}
        assert {message.get_srcComponent() for message in messages} >= {1, 191}
        # A simulated GPS drifts from the computer's clock, so compare with what the autopilot said.
        told = next(m for m in messages if m.get_type() == "SYSTEM_TIME")
        began_s = told.time_unix_usec / 1e6 - (told._timestamp - messages[0]._timestamp)
        summary = command("log", "summary", f"{name}.mcap", cwd=tmp_path).stdout
        (began,) = re.findall(r"(\S+ \S+) UTC, by GPS", summary)
        assert datetime.fromisoformat(f"{began}Z").timestamp() == pytest.approx(began_s, abs=10)


@pytest.mark.parametrize(("firmware", "antennas"), [("grbl", 1), ("grblhal", 4)])
def test_a_real_board_homes_moves_and_reports_its_reset(firmware, antennas):
    name = f"NULLWING_TEST_{firmware.upper()}"
    port = os.environ.get(name) or pytest.skip(f"set {name} to test against real firmware")
    scenario = paper(
        array={"antennas": antennas}, stages={"firmware": firmware, "backlash_m": 1e-4}
    )
    clock, homes_m = RealClock(), np.array([mount.home_m for mount in scenario.mounts])
    with closing(open_link(clock, port, 115_200)) as link:
        stages = GrblStages(scenario, [link])

        def until(condition):
            eventually(lambda: stages.poll(clock.now_s()) or condition(), 60)

        until(lambda: stages.status.greeted)
        assert all(check.passed for check in stages.checks())
        stages.home(0)
        for share in (0.4321, 0.8, 1.0):
            until(lambda: stages.status.still)
            stages.move(homes_m * share)
            until(lambda: stages.status.still)
            np.testing.assert_allclose(
                stages.status.positions_m, homes_m * share, atol=3e-6, rtol=0
            )
        link.write(b"\x18")
        until(lambda: stages.status.failed)
