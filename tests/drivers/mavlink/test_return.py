"""What the driver knows of the autopilot's return, and how it keeps that up to date."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.drivers.mavlink.scripted import Scripted, attitude, heartbeat, parameter
from tests.helpers import degrees

LOITER, RTL, LAND = 5, 6, 9
_SITE = [round(angle * 1e7) for angle in degrees(0, 0)]
HOME = mavlink.MAVLink_home_position_message(*_SITE, 500_000, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)


def flying(mode, armed=True, final_cm=0):
    """At 1.5 s, when it has just told us the return's parameters."""
    script = Scripted().synced()
    script.autopilot.session.parameters.want(["RTL_ALT_FINAL", "RTL_ALT"])
    script.hears(1.1, attitude(101.1), heartbeat(mode, armed))
    values = parameter("RTL_ALT_FINAL", final_cm), parameter("RTL_ALT", 1500)
    script.hears(1.5, attitude(101.5), heartbeat(mode, armed), *values)
    return script


def test_before_any_heartbeat_nothing_is_known_of_a_return():
    autopilot = Scripted().autopilot
    assert autopilot.settings is None and autopilot.return_lands
    assert not (autopilot.coming_down or autopilot.return_unproved or autopilot.has_our_target)
    assert not autopilot.heard_of_return_since(0)


@pytest.mark.parametrize(
    ("mode", "final_cm", "comes_down"),
    [(RTL, 0, True), (RTL, 500, False), (LAND, 500, True), (LOITER, 0, False)],
)
def test_a_return_that_ends_in_a_hover_is_not_coming_down(mode, final_cm, comes_down):
    autopilot = flying(mode, final_cm=final_cm).autopilot
    assert (autopilot.coming_down, autopilot.return_lands) == (comes_down, not final_cm)


@pytest.mark.parametrize(
    ("mode", "armed", "unproved"), [(RTL, True, True), (RTL, False, False), (LAND, True, False)]
)
def test_a_return_in_the_air_is_unproved_once_its_parameters_are_old(mode, armed, unproved):
    script = flying(mode, armed)
    assert not script.autopilot.return_unproved
    script.hears(2.2)
    assert script.autopilot.return_unproved == unproved


def test_it_has_heard_of_the_return_only_when_home_and_every_parameter_have_come_again():
    script = flying(RTL)
    assert not script.autopilot.heard_of_return_since(1.4)
    script.hears(1.7, HOME, parameter("RTL_ALT", 1500))
    assert script.autopilot.heard_of_return_since(1.4)
    assert not script.autopilot.heard_of_return_since(1.6)


def test_the_settings_wait_for_home_and_then_change_with_a_parameter():
    script = flying(LOITER)
    assert script.autopilot.settings is None
    script.hears(1.55, HOME)
    before = script.autopilot.settings
    assert before is not None and script.autopilot.settings == before
    script.hears(1.6, parameter("RTL_ALT", 3000))
    assert script.autopilot.settings != before


@pytest.mark.parametrize(
    ("mode", "listen_only", "asked"),
    [
        (RTL, True, {"RTL_ALT_FINAL"}),
        (RTL, False, {"RTL_ALT_FINAL", "RTL_ALT"}),
        (LOITER, True, set()),
    ],
)
def test_in_a_return_it_goes_on_asking_whether_it_lands_even_after_letting_go(
    mode, listen_only, asked
):
    script = flying(mode)
    script.autopilot.session.parameters.ask = lambda *_: None  # the slow round of all of them
    script.link.take()
    for now_s in (2.0, 2.02):
        script.autopilot.poll(now_s)
        script.autopilot.flush(listen_only=listen_only)
    sent = mavlink.MAVLink(None).parse_buffer(b"".join(script.link.take()))
    assert {m.param_id for m in sent if m.get_type() == "PARAM_REQUEST_READ"} == asked
