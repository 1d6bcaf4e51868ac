import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.config.geodesy import SiteFrame
from nullwing.config.rig import Site
from nullwing.config.scenario import SIMULATED_SITE
from nullwing.drivers.mavlink.autopilot import Autopilot, Reboot
from nullwing.drivers.mavlink.firmware import Mode
from nullwing.drivers.mavlink.modes import UnaskedChange
from nullwing.drivers.mavlink.wire import Signing, Wire
from nullwing.sim.autopilot import SimAutopilot
from nullwing.sim.faults import Injection
from tests.drivers.mavlink.scripted import (
    HEARTBEAT,
    KEY,
    Scripted,
    attitude,
    frame,
    framed,
    ready,
    sync,
)
from tests.helpers import ROOT, Bench, both, cable, degrees, low


def commands(bench, number):
    orders = [order for _, order in bench.world.autopilot.orders]
    return [order for order in orders if getattr(order, "command", None) == number]


@given(st.data())
def test_well_framed_nonsense_never_raises_or_becomes_a_pose(data):
    link = cable()
    autopilot = Autopilot(Wire(link, 1), SiteFrame(SIMULATED_SITE))
    link.send(frame(HEARTBEAT))
    autopilot.poll(0.0), autopilot.flush(listen_only=False)
    link.send(frame(mavlink.MAVLink_timesync_message(1, 0), sequence=1))
    kinds = [0, 1, 22, 24, 30, 33, 44, 47, 73, 77, 87, 111, 193, 242, 245, 253]
    shapes = [(k.id, k.crc_extra, k.unpacker.size) for k in map(mavlink.mavlink_map.get, kinds)]
    for step in range(12):
        kind_id, crc_extra, size = data.draw(st.sampled_from([*shapes, (410, 160, 53)]))
        content = data.draw(st.binary(min_size=size, max_size=size))
        autopilot.poll(step * 0.02)
        autopilot.flush(listen_only=False)
        link.send(framed(kind_id, crc_extra, content, step + 2))
    for sample in (autopilot.telemetry.attitude, autopilot.telemetry.position):
        assert sample is None or np.isfinite([sample.value, sample.rate]).all()


def test_only_the_configured_vehicles_autopilot_is_adopted():
    link = cable()
    autopilot = Autopilot(Wire(link, 1), SiteFrame(SIMULATED_SITE))
    gimbal = mavlink.MAVLink_heartbeat_message(26, 8, 0, 0, 4, 3)
    plane, unknown = (
        mavlink.MAVLink_heartbeat_message(*kind, 81, 4, 3, 3) for kind in ((1, 3), (2, 9))
    )
    link.send(frame(plane) + frame(unknown))
    link.send(frame(gimbal, 1, 154) + frame(gimbal, 255, 190) + frame(HEARTBEAT, 2))
    link.send(frame(mavlink.MAVLink_timesync_message(0, 0), 3))
    autopilot.poll(0.05)
    assert autopilot.session is None
    assert (autopilot.stranger, autopilot.stranger_s) == ("system 2, component 1", 0.05)
    assert autopilot.ground_station_s < 0
    link.send(frame(HEARTBEAT))
    autopilot.poll(0.1)
    autopilot.flush(listen_only=False)
    assert autopilot.session.target == (1, 1)
    ours = mavlink.MAVLink(None).decode(bytearray(link.take()[0]))
    assert (ours.get_srcSystem(), ours.get_srcComponent(), ours.type) == (1, 191, 18)


@both
def test_streams_are_requested_and_the_pose_carries_its_true_age(firmware):
    bench = ready(firmware)
    rates_hz = {
        s.name: hz for s, hz in bench.autopilot.session.streams.achieved_hz(bench.now_s).items()
    }
    assert rates_hz["ATTITUDE"] == pytest.approx(50, abs=1)
    assert bench.autopilot.telemetry.pose_age_s(bench.now_s) == pytest.approx(0.02, abs=0.002)
    estimate = bench.world.vehicle.estimate
    np.testing.assert_allclose(
        bench.autopilot.telemetry.position.value, estimate.position_m, atol=0.15
    )


def test_a_queue_that_builds_up_makes_the_pose_old_although_messages_keep_coming():
    bench = ready()
    link, send = bench.world.autopilot.cable, bench.world.autopilot.cable.send

    def delayed(data):
        link.latency_s = 0.3
        send(data)
        link.latency_s = 0.02

    link.send = delayed
    bench.run(6)
    assert bench.autopilot.telemetry.pose_age_s(bench.now_s) == pytest.approx(0.3, abs=0.01)


def test_a_lost_command_is_resent_with_its_confirmation_raised():
    bench = ready()
    bench.world.autopilot.cable.write = lambda data: None
    command = bench.autopilot.set_mode(Mode.COMPANION)
    bench.run(0.7)
    del bench.world.autopilot.cable.write
    bench.until(lambda: command.finished)
    assert [order.confirmation for order in commands(bench, 176)] == [2]
    assert bench.autopilot.mode is Mode.COMPANION


def test_in_progress_means_wait_longer_and_another_senders_ack_means_nothing():
    bench = ready()
    link = bench.world.autopilot.cable
    link.write = lambda data: None
    command = bench.autopilot.arm()
    bench.step()
    bench.world.autopilot._send(mavlink.MAVLink_command_ack_message(400, 0, 0, 0, 255, 190))
    bench.world.autopilot._send(mavlink.MAVLink_command_ack_message(400, 5, 0, 0, 1, 191))
    bench.run(2)
    assert (command.sends, command.finished) == (1, False)


@both
def test_a_request_that_was_lost_is_not_resent_over_the_pilots_switch(firmware):
    """Even while nobody has told the driver to stop commanding."""
    bench = ready(firmware)
    link = bench.world.autopilot.cable
    link.write = lambda data: None
    command = bench.autopilot.set_mode(Mode.LAND)
    bench.step()
    del link.write
    bench.stack.set_mode("pilot")
    assert bench.run(3).stack.mode == "pilot" and not commands(bench, 176) and command.finished


def test_a_command_is_given_up_after_ten_tries_and_a_cancelled_one_at_once():
    bench = ready()
    bench.drop(77)
    bench.stack.arm = lambda: False
    command = bench.autopilot.arm()
    assert bench.time_until(lambda: command.finished) == pytest.approx(4.1, abs=0.15)
    assert len(commands(bench, 400)) == 10 and command.result is None
    bench.autopilot.arm(), bench.autopilot.take_off(3), bench.autopilot.set_mode(Mode.LAND)
    bench.autopilot.cancel_commands()
    assert len(bench.run(1).orders(400, 22, 176)) == 10


def test_an_ack_that_comes_before_the_command_has_gone_is_an_old_one():
    bench = ready()
    bench.world.autopilot._send(mavlink.MAVLink_command_ack_message(400, 4, 0, 0, 1, 191))
    command = bench.autopilot.arm()
    assert bench.until(lambda: command.finished).stack.armed and command.result == 0


@both
def test_what_we_asked_for_is_no_surprise_and_all_else_is(firmware):
    bench = ready(firmware)
    bench.autopilot.set_mode(Mode.LAND)
    assert bench.run(0.5).surprises == [] and not bench.autopilot.in_manual_mode
    bench.stack.set_mode("pilot")
    assert bench.run(0.2).autopilot.in_manual_mode
    bench.autopilot.arm()
    assert len(bench.run(0.3).surprises) == 1
    bench.stack.disarm()
    bench.run(3.6).stack.arm()  # too long after our command to be its effect
    bench.run(0.2).stack.set_mode("hold")
    bench.run(0.2).stack.disarm()
    bench.stack.set_mode("land")
    bench.run(0.2).strike("autopilot-silence", 1.5)
    bench.stack.set_mode("pilot")
    manual, hold = {"px4": ("POSITION", "HOLD"), "ardupilot": ("LOITER", "BRAKE")}[firmware]
    assert bench.run(1.8).surprises == [
        UnaskedChange(manual, on_disarming=False, after_silence=False),
        UnaskedChange(f"armed in {manual}", on_disarming=False, after_silence=False),
        UnaskedChange(hold, on_disarming=False, after_silence=False),
        UnaskedChange("LAND", on_disarming=True, after_silence=False),
        UnaskedChange(manual, on_disarming=False, after_silence=True),
    ]


@pytest.mark.parametrize("request_was", ["never sent", "refused", "served already"])
def test_the_pilots_switch_into_a_mode_that_we_once_asked_for_is_a_surprise(request_was):
    bench, set_mode = ready(), SimAutopilot._set_mode
    if request_was == "never sent":
        bench.drop(0)
        bench.run(0.4)
    bench.world.autopilot._set_mode = lambda mode: (
        request_was != "refused" and set_mode(bench.world.autopilot, mode)
    )
    bench.autopilot.set_mode(Mode.LAND)
    if bench.run(0.2).stack.mode == "land":
        bench.autopilot.set_mode(Mode.HOLD)
    bench.run(0.2).stack.set_mode("land")
    bench.drop()
    assert [surprise.now for surprise in bench.run(0.3).surprises] == ["LAND"]


def test_a_setpoint_goes_out_once_and_says_what_it_should():
    bench = ready()
    bench.autopilot.aim_at(np.array([30.0, -40, 12]), 270.0)
    (order,) = bench.run(0.2).orders("setpoint")
    assert (order.lat_int / 1e7, order.lon_int / 1e7) == pytest.approx(degrees(30, -40), abs=2e-7)
    assert (order.coordinate_frame, order.type_mask, order.time_boot_ms) == (5, 2552, 4020)
    assert (order.alt, order.yaw) == pytest.approx((512, -math.pi / 2), abs=0.001)


def test_when_it_only_listens_it_sends_heartbeats_and_time_sync_at_their_rates_and_no_more():
    bench, sent = ready("px4"), []
    bench.world.autopilot.cable.write = lambda data: sent.append(data[7])
    bench.autopilot.arm()
    for _ in range(100):
        bench.autopilot.poll(bench.rig.next_step_s())
        bench.autopilot.stand_still()
        bench.autopilot.flush(listen_only=True)
    assert set(sent) == {0, 111} and sent.count(0) == 2 and sent.count(111) in (9, 10)


def test_a_mode_is_never_requested_blind():
    bench = ready(faults=(Injection("autopilot-silence", 4, 3, from_start=True),))
    bench.run(0.5)
    bench.world.stack.set_mode("pilot")
    bench.autopilot.set_mode(Mode.RETURN)
    bench.run(5)
    assert commands(bench, 176) == []
    assert bench.world.stack.mode == "pilot"


@both
def test_streams_are_requested_again_after_a_reboot(firmware):
    bench = ready(firmware)
    bench.world.stack.reboot()
    bench.run(20)
    assert bench.autopilot.reboots == 1 and bench.surprises == [Reboot()]
    assert bench.autopilot.telemetry.pose_age_s(bench.now_s) < 0.05


@pytest.mark.parametrize(("ours", "connects"), [(KEY, True), (KEY[::-1], False)])
def test_signing_needs_the_same_key(ours, connects):
    bench = Bench(low(), signing_key=KEY)
    link = bench.world.autopilot.cable
    bench.autopilot = Autopilot(Wire(link, 1, Signing(ours, 1.8e9)), SiteFrame(SIMULATED_SITE))
    bench.run(4)
    assert (bench.autopilot.telemetry.attitude is not None) == connects


def test_the_site_frame_matches_known_lengths_of_a_degree():
    site = SiteFrame(Site(latitude_deg=45, longitude_deg=179.9995, altitude_msl_m=0))
    np.testing.assert_allclose(
        site.to_site(45.001, -179.9995, 30), [78.846, 111.132, 30], atol=0.01
    )
    point_m = np.array([-900.0, 400, 120])
    np.testing.assert_allclose(site.to_site(*site.to_global(point_m)), point_m, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "firmware", "modes"),
    [
        ("arducopter-4.6.2", "ArduPilot", ["STABILIZE", "GUIDED", "RTL"]),
        ("px4-1.15.2", "PX4", ["HOLD", "OFFBOARD", "POSITION", "RETURN"]),
    ],
)
def test_a_real_flights_traffic_is_understood(reference, name, firmware, modes):
    data, link = (reference / f"captures/{name}.tlog").read_bytes(), cable()
    autopilot = Autopilot(Wire(link, 1), SiteFrame(SIMULATED_SITE))
    at, seen, healthy, flew = 0, {}, False, False
    while at < len(data):
        end = at + 8 + data[at + 9] + (12 if data[at + 8] == 0xFD else 8)
        link.send(data[at + 8 : end])
        autopilot.poll(int.from_bytes(data[at : at + 8]) / 1e6)
        at, telemetry = end, autopilot.telemetry
        if autopilot.session:
            seen[autopilot.session.firmware.mode_name(telemetry.custom_mode)] = True
            healthy |= telemetry.estimator_ok and telemetry.ready_to_arm and telemetry.gps_fix >= 3
            flew |= telemetry.airborne
    assert (autopilot.session.firmware.name, list(seen)) == (firmware, modes)
    assert healthy and flew and telemetry.on_ground and not telemetry.armed
    assert math.isfinite(telemetry.battery_v)


def test_before_any_heartbeat_nothing_is_known_and_nothing_fails():
    autopilot = Autopilot(Wire(cable(), 1), SiteFrame(SIMULATED_SITE))
    autopilot.stand_still()
    autopilot.cancel_commands()
    autopilot.flush(listen_only=False)
    assert not (
        autopilot.mode or autopilot.mode_known or autopilot.in_manual_mode or autopilot.needs_stream
    )
    assert [ready(firmware).autopilot.needs_stream for firmware in ("ardupilot", "px4")] == [
        False,
        True,
    ]


def test_a_pose_is_dated_only_by_an_answer_to_our_own_time_sync():
    script = Scripted()
    script.hears(1.0, HEARTBEAT)
    assert script.hears(1.1, sync(0, 1.0), sync(101.0, 1.05), attitude(101)).attitude is None
    assert script.hears(1.1, sync(101.05, 1.0), attitude(101)).attitude.time_s == pytest.approx(1)


def test_the_end_of_a_silence_is_remembered():
    script = Scripted().synced()
    autopilot = script.autopilot
    for now_s in (1.9, 3.0, 3.9):
        found = script.hears(now_s, attitude(100 + now_s), HEARTBEAT)
    assert (autopilot.heard_s, autopilot.heard_again_s, found.in_contact_s) == (3.9, 3.0, 3.0)


def test_a_request_that_has_not_gone_explains_no_change():
    script = Scripted().synced()
    script.autopilot.set_mode(Mode.LAND)
    script.hears(1.1, mavlink.MAVLink_heartbeat_message(2, 3, 81, 9, 3, 3))
    assert [surprise.now for surprise in script.surprises] == ["LAND"]


def test_a_signature_carries_the_time():
    script = Scripted(Signing(KEY, 1.8e9))
    script.hears(7.0)
    assert (
        int.from_bytes(script.link.take()[0][-12:-6], "little") == (1.8e9 + 7 - 1_420_070_400) * 1e5
    )


@both
def test_parameters_notices_a_standstill_and_the_share_lost(firmware):
    bench, name = ready(firmware), {"px4": "GF_ACTION", "ardupilot": "RTL_ALT"}[firmware]
    session = bench.autopilot.session
    session.parameters.want([name])
    bench.autopilot.tell_pilot("é" + "x" * 60)
    bench.autopilot.stand_still()
    assert bench.run(0.1).orders("setpoint")[0].type_mask == 3527
    assert session.parameters.values == {name: bench.stack.parameters[name]}
    assert list(bench.world.autopilot.texts) == ["nullwing: ?" + "x" * 39]
    bench.strike("packet-loss")
    assert session.loss.share(bench.run(2).now_s) == pytest.approx(0.3, abs=0.07)


def test_a_setpoint_that_cannot_be_encoded_does_not_hold_up_a_command():
    bench = ready()
    bench.autopilot.set_mode(Mode.LAND)
    bench.autopilot.aim_at(np.full(3, np.nan), 0)
    with pytest.raises(ValueError, match="NaN"):
        bench.step()
    assert bench.rig.next_step_s() and bench.stack.mode == "land"


def test_a_ground_station_a_gimbal_and_our_own_echo_are_no_strangers():
    script, kinds = Scripted().synced(), ((6, 8, 255, 190), (26, 8, 1, 154), (18, 3, 1, 191))
    beats = [
        frame(mavlink.MAVLink_heartbeat_message(t, a, 0, 0, 4, 3), s, c) for t, a, s, c in kinds
    ]
    script.hears(1.2, *beats[1:])
    assert script.autopilot.ground_station_s < 0
    script.hears(1.3, beats[0])
    assert (script.autopilot.stranger, script.autopilot.ground_station_s) == ("", 1.3)


@pytest.mark.parametrize(("urgent", "severity"), [(False, 4), (True, 2)])
def test_an_urgent_notice_is_one_that_ground_stations_read_aloud(urgent, severity):
    script = Scripted()
    script.autopilot.tell_pilot("x", urgent)
    assert mavlink.MAVLink(None).decode(bytearray(script.link.take()[0])).severity == severity


def test_the_docs_say_how_to_make_mission_planner_speak():
    text = (ROOT / "docs/hardware.md").read_text()
    assert "Enable Speech" in text and "Message Severity" in text
