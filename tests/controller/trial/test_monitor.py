"""Each fault is named when the devices show it, and only then."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.controller.trial.monitor import Monitor
from nullwing.controller.trial.preflight.failsafes import parameter_names
from nullwing.controller.trial.states import CHECKING, UNDER_WAY, State
from nullwing.controller.trial.vehicle.custody import Custody
from nullwing.controller.trial.vehicle.holder import HolderEvent
from nullwing.drivers.mavlink.firmware import ARDUPILOT
from nullwing.drivers.stages import BoardStatus, Failure, StagesStatus
from nullwing.solver.motion.airspace import Airspace
from tests.helpers import Bench
from tests.quick import quick


class Watched(Bench):
    def __init__(self, **tables):
        super().__init__(quick(**tables))
        self.custody, self.telemetry = Custody(self.autopilot), self.autopilot.telemetry
        self.monitor = Monitor(self.scenario, self.autopilot, self.custody, self.rig.radio)
        self.run(0.1).autopilot.session.parameters.want(*parameter_names(ARDUPILOT))
        self.run(1.9)

    def step(self):
        self.custody.listen(self.rig.next_step_s())
        self.custody.speak()

    def found(self, state=State.PLAN, boards=(), operator=None):
        return self.monitor.evidence(state, self.now_s, StagesStatus(boards, None), operator)


@pytest.mark.parametrize(
    ("lost", "fault", "after_s"),
    [
        ((0,), "autopilot-silence", 2.0),
        (tuple(range(256)), "autopilot-silence", 0.6),
        ((30,), "pose-stale", 0.15),
        ((33,), "pose-stale", 0.15),
        ((24,), "gps-loss", 2.05),
        ((193,), "gps-loss", 2.05),
    ],
)
def test_a_message_that_stops_coming_is_missed_in_time(lost, fault, after_s):
    bench = Watched()
    assert bench.found() == {}
    bench.drop(*lost)
    assert bench.time_until(lambda: fault in bench.found(), 3) == pytest.approx(after_s, abs=0.11)
    bench.drop()
    assert bench.time_until(lambda: fault not in bench.found()) < 0.15


def test_a_silence_on_a_sound_link_has_no_detail():
    bench = Watched()
    bench.strike("autopilot-silence")
    assert bench.run(1).found()["autopilot-silence"] == ""


def test_a_silence_names_the_links_problem_and_is_no_gps_loss_even_as_it_ends():
    bench = Watched()
    bench.world.autopilot.cable.unplugged = True
    assert bench.run(3).found() == {"autopilot-silence": "disconnected", "pose-stale": ""}
    bench.world.autopilot.cable.unplugged = False
    bench.drop(24)
    assert "gps-loss" not in bench.run(1).found()


@pytest.mark.parametrize(
    ("reported", "found"),
    [
        ({"gps_fix": 2}, {"gps-loss": "no 3-D fix"}),
        ({"estimator_ok": False}, {"gps-loss": "no trusted position"}),
        ({"gps_glitch": True}, {"gps-glitch": ""}),
        ({"battery_percent": 31, "battery_v": 14.1}, {}),
        ({"battery_percent": 30}, {"low-battery": "30%"}),
        ({"battery_percent": None, "battery_v": 14.0}, {"low-battery": "14.0 V"}),
        ({"battery_percent": None, "battery_v": None}, {}),
    ],
)
def test_health_and_charge(reported, found):
    bench = Watched(safety={"return_battery_v": 14.0})
    vars(bench.telemetry).update(reported)
    assert bench.found() == found


@pytest.mark.parametrize(
    ("at_m", "breach", "way_home"),
    [
        ((8.9, 0, 13.9), False, True),  # the margin is for planning, and no breach
        ((9.1, 0, 5), True, True),
        ((0, 0, 14.1), True, True),
        ((2, -8, 5), True, True),  # in the keep-out area
        ((7, -9, 5), False, False),  # behind it
    ],
)
def test_the_fence_is_watched_while_we_fly(at_m, breach, way_home):
    bench = Watched()
    bench.telemetry.position.value[:], bench.telemetry.armed = at_m, True
    states = {state for state in State if "fence-breach" in bench.found(state)}
    assert states == (UNDER_WAY if breach else set())
    assert bench.monitor.way_home_clear() == way_home


@pytest.mark.parametrize("unknown", ["position", "home_m"])
def test_with_no_position_or_home_the_return_is_left_to_the_autopilot(unknown):
    bench = Watched()
    bench.telemetry.position.value[:] = np.array([7, -9, 5])
    setattr(bench.telemetry, unknown, None)
    assert bench.monitor.way_home_clear() and "fence-breach" not in bench.found(State.FLY)


@pytest.mark.parametrize("seed", range(3))
def test_a_breach_is_seen_in_its_first_step_however_slowly_it_is_reached(seed):
    bench, rng = Watched(), np.random.default_rng(seed)
    airspace, seen = Airspace(bench.scenario, 0.0), []
    corners_m = rng.uniform([-30, -30, 0], [30, 30, 1.3 * airspace.ceiling_m], (12, 3))
    for at_m in np.vstack([np.linspace(*leg, 80) for leg in pairwise(corners_m)]):
        bench.telemetry.position.value[:] = at_m
        seen.append("fence-breach" in bench.found(State.FLY))
        assert seen[-1] != airspace.contains(at_m)
    assert np.count_nonzero(np.diff(seen)) >= 2


def test_disarming_counts_only_once_under_way():
    bench = Watched()
    assert {state for state in State if "disarmed" in bench.found(state)} == UNDER_WAY
    bench.telemetry.armed = True
    assert bench.found(State.FLY) == {}


@pytest.mark.parametrize("name", ["packet-loss", "foreign-heartbeat"])
def test_a_poor_or_shared_link_is_named_while_it_lasts(name):
    bench = Watched()
    bench.strike(name, 1.5)
    assert name in bench.run(1.5).found() and name not in bench.run(2.2).found()


def test_reset_rates_stay_one_warning_that_names_the_likely_cause():
    bench = Watched()
    bench.strike("stream-rates", 0.1)
    assert "--streamrate=-1" in bench.run(19).found()["stream-rates"] and not bench.run(2).found()


@pytest.mark.parametrize("path", ["ground-station", "operator"])
def test_a_ground_station_is_missed_only_while_the_autopilot_is_heard_and_it_is_the_path(path):
    bench = Watched(safety={"call_pilot_on": path})
    bench.strike("no-ground-station"), bench.strike("link-cut", 6)
    assert "no-ground-station" not in bench.run(10.5).found()
    assert ("no-ground-station" in bench.run(1).found()) == (path == "ground-station")


def test_what_is_no_longer_looked_for_is_known():
    bench = Watched()
    assert not bench.monitor.unwatched(State.FLY)
    assert "solver-stall" in bench.monitor.unwatched(State.RETURN)
    assert "gps-loss" not in bench.monitor.unwatched(State.RETURN)
    bench.custody.tell(HolderEvent.LET_GO)
    assert {"gps-loss", "solver-stall"} <= bench.monitor.unwatched(State.RELEASED)


def test_a_return_that_would_climb_through_the_ceiling_is_not_clear():
    bench = Watched()
    bench.strike("home-moved")
    assert not bench.run(0.1).monitor.way_home_clear()


@pytest.mark.parametrize("released", [False, True])
def test_a_reboot_counts_once_preflight_has_passed_or_if_it_cost_us_the_vehicle(released):
    bench = Watched()
    if released:
        bench.custody.tell(HolderEvent.RESERVE)
    bench.run(1).stack.reboot()
    bench.until(lambda: bench.autopilot.reboots)
    assert "autopilot-reboot" in bench.found(State.REJOIN)
    assert ("autopilot-reboot" in bench.found(State.PREFLIGHT)) == released
    assert ("autopilot-reboot" in bench.found(State.FLY)) == released


def test_after_a_takeover_the_vehicle_is_no_longer_ours_to_judge_but_the_payload_is():
    bench = Watched()
    bench.custody.tell(HolderEvent.RESERVE)
    bench.autopilot.wire.mav.set_mode_send(1, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, 5)
    bench.strike("gps-loss")
    bench.strike("radio-unplug")
    found = bench.run(0.5).found(operator="deaf")
    assert found == {
        "pilot-takeover": "it is now LOITER",
        "radio-unplug": "disconnected",
        "operator-link": "deaf",
    }


@pytest.mark.parametrize(("latency_s", "age_s"), [(0.02, 0.15), (0.08, 0.15), (0.14, 0.09)])
def test_the_radios_latency_counts_in_the_time_to_mute(latency_s, age_s):
    bench = Watched(radio={"latency_s": latency_s})
    bench.strike("autopilot-silence")
    bench.until(lambda: "pose-stale" in bench.found())
    assert age_s < bench.telemetry.pose_age_s(bench.now_s) <= age_s + 0.021


@pytest.mark.parametrize(
    ("board", "found"),
    [
        ({}, {}),
        ({"link_problem": "gone", "in_doubt": True}, {"stage-unplug": "board 1: gone"}),
        (
            {"in_doubt": True, "noisy": True},
            dict.fromkeys(["stage-unconfirmed", "stage-noise"], "board 1"),
        ),
        (
            {"failure": (Failure.ALARM, "is locked"), "in_doubt": True},
            {"stage-alarm": "board 1 is locked"},
        ),
    ],
)
def test_each_boards_trouble_is_named_and_in_preflight_only_a_lost_position(board, found):
    bench, boards = Watched(), (BoardStatus(), BoardStatus(**board))
    assert bench.found(boards=boards) == found
    for state in CHECKING:
        assert bench.found(state, boards, "deaf") == (found if "failure" in board else {})


def test_a_return_that_would_not_land_is_not_clear():
    bench = Watched()
    bench.world.autopilot.set_parameter("RTL_ALT_FINAL", 300)
    assert not bench.run(0.1).monitor.way_home_clear()


def test_a_call_for_the_pilot_is_a_fault_too():
    bench = Watched()
    bench.custody.return_refused = True
    assert bench.found() == {"nobody-holds": ""}


@pytest.mark.parametrize("returning", [False, True])
@pytest.mark.parametrize("landed_state", [1, 2])
def test_a_failsafe_joins_only_our_return_in_the_air_and_once_it_has_changed_no_mode(
    returning, landed_state
):
    bench = Watched()
    for event in ("RESERVE", "LAUNCH", "HAND_BACK", "HANDED_BACK")[: 3 + returning]:
        bench.custody.tell(HolderEvent[event])

    def joined():
        vars(bench.telemetry).update(armed=True, landed_state=landed_state)
        return bench.found(State.RETURN).get("failsafe-in-return")

    assert joined() is None
    text = SimpleNamespace(kind="STATUSTEXT", text="Battery Failsafe")
    bench.autopilot.modes.signs.absorb(text, bench.now_s)
    assert joined() is None
    bench.run(2)
    assert joined() == ('"Battery Failsafe"' if returning and landed_state == 2 else None)
