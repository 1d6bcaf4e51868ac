"""A survey and a transmission on a real autopilot, whose own true pose carries the antennas."""

import math
import subprocess
import threading
import time
from contextlib import closing

import numpy as np
import pymap3d
import pytest
import tomlkit
from scipy.spatial.transform import Rotation

from nullwing.compiler.kernels import load_kernels
from nullwing.config.load import load_scenario
from nullwing.controller.onboard.workers import one_thread
from nullwing.sim.serve import Server
from nullwing.sim.vehicle import Motion
from nullwing.sim.world import World
from tests.firmware.station import endpoint, read_until
from tests.harness.audit import read_log
from tests.helpers import NULLWING, eventually

TRUTH = {False: (108, "SIM_STATE"), True: (115, "HIL_STATE_QUATERNION")}  # by whether it is PX4
# An estimator soon learns its compass's bias from the survey's moves. It cannot learn of this one.
SKEW = Rotation.from_euler("z", -3, degrees=True)  # of the array's mount


def true_motion(message, site):
    if message.get_type() == "SIM_STATE":
        place = message.lat_int / 1e7, message.lon_int / 1e7, message.alt
        turn = Rotation.from_euler("xyz", [message.roll, message.pitch, message.yaw])
    else:
        place = message.lat / 1e7, message.lon / 1e7, message.alt / 1000
        turn = Rotation.from_quat(message.attitude_quaternion, scalar_first=True)
    attitude_rad = tuple((turn * SKEW).as_euler("xyz"))
    return Motion(
        tuple(pymap3d.geodetic2enu(*place, *site.values())), (0, 0, 0), attitude_rad, (0, 0, 0)
    )


def bias_the_compass(pilot):
    """By a wrong declination of 5°, in place of the one from ArduCopter's own table."""

    def off_deg():
        told = pilot.ask(
            "ATTITUDE", lambda: pilot.mav.command_long_send(1, 1, 512, 0, 30, *[0] * 6)
        )
        return math.remainder(math.degrees(told.yaw - pilot.latest["SIM_STATE"].yaw), 360)

    pilot.set("EK3_MAG_EF_LIM", 0)
    pilot.set("COMPASS_AUTODEC", 0)
    pilot.set("COMPASS_DEC", pilot.read("COMPASS_DEC").param_value + math.radians(5))
    eventually(lambda: off_deg() > 3, 90)


@pytest.mark.parametrize(("name", "least"), [(None, 7), ("far.toml", 2)])
def test_the_guarantee_holds_after_a_survey(tmp_path, pilot, request, name, least):
    one_thread()
    number, kind = TRUTH[pilot.px4]
    home = pilot.latest["HOME_POSITION"]
    scenario = load_scenario(name and request.getfixturevalue("reference") / "field" / name)
    site = {
        "latitude_deg": home.latitude / 1e7 + 5e-5,
        "longitude_deg": home.longitude / 1e7 + 1e-4,
        "altitude_msl_m": home.altitude / 1000,
    }
    pilot.period_s = 0.005
    eventually(lambda: pilot.command(511, number, 10_000) or kind in pilot.latest)
    if not pilot.px4:
        bias_the_compass(pilot)
    load_kernels()
    world, stop, on_air = World(scenario, 0), threading.Event(), {}
    world.vehicle.step = lambda *_: setattr(
        world.vehicle, "truth", true_motion(pilot.latest[kind], site)
    )

    def serve():
        start_s = time.monotonic()
        while not stop.wait(0.004):
            server.advance_to(time.monotonic() - start_s)
            if (radio := world.radio).weights[0].any():
                state = world.vehicle.truth, world.stages.positions_m(), radio.weights
                on_air.setdefault(round(radio.sent_s, 3), state)

    with closing(Server(world, tmp_path)) as server:
        tables = scenario.model_dump(exclude_unset=True) | {
            "site": site,
            "autopilot": {"link": endpoint("NULLWING_TEST_AUTOPILOT")},
            "stages": {"ports": [port.link for port in server.boards], "state_file": "stages.json"},
            "receivers": {"link": server.receivers.link},
            "operator": {"link": "off"},
        }
        tables["radio"]["link"] = server.radio.link
        (tmp_path / "rig.toml").write_text(tomlkit.dumps(tables))
        flags = "--takeoff", "--parked", "--uncalibrated", "--log", "t.mcap"
        thread = threading.Thread(target=serve)
        thread.start()
        with subprocess.Popen(
            [NULLWING, "run", "rig.toml", *flags], cwd=tmp_path, stdout=subprocess.PIPE, text=True
        ) as process:
            try:
                assert "survey-fitted" in read_until(process, " return ")
                process.terminate()  # the way down proves nothing more
                process.wait(60)
            finally:
                process.kill()
                stop.set()
                thread.join()
                pilot.command(511, number, -1)

    log, channel = read_log(tmp_path / "t.mcap"), world.true_channel(scenario)
    claims = {round(beam["time_s"], 3): beam["guaranteed_rate"] for beam in log["/beam"]}
    told = {round(pose["time_s"], 3): pose["attitude_deg"][2] for pose in log["/vehicle"]}
    true, claimed, yaw_deg = np.transpose(
        [
            (
                channel.secrecy_rate(channel.gains(motion, antennas_m), weights),
                claims[time_s],
                math.remainder(told[time_s] - math.degrees(motion.attitude_rad[2]), 360),
            )
            for time_s, (motion, antennas_m, weights) in on_air.items()
            if time_s in claims
        ]
    )
    on_s = 0.02 * sum(beam["transmitting"] for beam in log["/beam"])
    print(
        f"true {true.mean():.2f}, guaranteed {claimed.mean():.2f}, held in "
        f"{np.mean(true >= claimed):.2%} of {len(true)} steps, on for {on_s:.1f} s; "
        f"the heading was {yaw_deg.mean():+.1f}° off, give or take {yaw_deg.std():.1f}°"
    )
    assert np.mean(true >= claimed) >= 0.99 and claimed.mean() > least
    assert on_s > 45 and abs(yaw_deg.mean()) > 2
