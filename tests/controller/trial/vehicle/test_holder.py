"""The rule is small enough to try every case of it."""

from itertools import product

import pytest

from nullwing.controller.trial.vehicle.holder import (
    Holder,
    HolderEvent,
    VehicleView,
    next_holder,
    unattended,
)
from nullwing.drivers.mavlink.firmware import Mode

OUR_MODE = VehicleView(
    Mode.COMPANION, airborne=True, grounded=False, coming_down=False, piloted=False
)
STICKS = OUR_MODE._replace(mode=None, piloted=True)
ON_THE_GROUND = OUR_MODE._replace(airborne=False, grounded=True)
VIEWS = [VehicleView(*v) for v in product([None, *Mode], *[(False, True)] * 4)]
EVERY_CHANGE = [
    (holder, event, view, after)
    for holder, event, view in product(Holder, HolderEvent, VIEWS)
    if (after := next_holder(holder, event, view)) is not holder
]


def names(holders):
    return " ".join(holder.name for holder in Holder if holder in set(holders))


def holders_after(*steps):
    holder, seen = Holder.PILOT, []
    for name, view in (step if isinstance(step, tuple) else (step, OUR_MODE) for step in steps):
        holder = next_holder(holder, HolderEvent[name], view)
        seen.append(holder.name)
    return " ".join(seen)


def test_what_each_holder_allows():
    assert names([h for h in Holder if h.released]) == "NEVER_OURS PILOT_AGAIN AUTOPILOT NOBODY"
    assert names([h for h in Holder if h.guided]) == "US HANDING_BACK"
    assert (
        names([h for h in Holder if h.takes_setpoints])
        == "OFFERED AWAITING_SWITCH TAKING US HANDING_BACK"
    )
    assert (
        names([h for h in Holder if not h.has_been_ours])
        == "PILOT OFFERED AWAITING_SWITCH RESERVED NEVER_OURS"
    )


def test_a_launch_and_a_return():
    assert (
        holders_after("RESERVE", "LAUNCH", "GUIDE", "HAND_BACK", "HANDED_BACK")
        == "RESERVED TAKING US HANDING_BACK RETURNING"
    )
    assert holders_after("RESERVE", "LAUNCH", "HAND_BACK") == "RESERVED TAKING HANDING_BACK"


def test_a_handover_is_a_switch_into_our_mode_in_the_air_after_our_offer():
    look = "LOOK_FOR_HANDOVER"
    assert holders_after((look, STICKS), look) == "PILOT PILOT"
    assert holders_after("OFFER", look, look) == "OFFERED OFFERED OFFERED"
    assert holders_after("OFFER", (look, STICKS), look) == "OFFERED AWAITING_SWITCH TAKING"
    assert holders_after("OFFER", (look, STICKS), (look, ON_THE_GROUND), look).endswith(
        "AWAITING_SWITCH OFFERED OFFERED"
    )
    assert holders_after("OFFER", "HAND_BACK", "HANDED_BACK") == "OFFERED OFFERED PILOT"


def test_there_are_only_two_ways_to_come_by_the_vehicle():
    ways = {
        (holder.name, event.name)
        for holder, event, _, after in EVERY_CHANGE
        if after.has_been_ours and not holder.has_been_ours
    }
    assert ways == {("RESERVED", "LAUNCH"), ("AWAITING_SWITCH", "LOOK_FOR_HANDOVER")}


def test_nothing_undoes_letting_go_or_forgets_that_it_was_ours():
    for holder, _, _, after in EVERY_CHANGE:
        assert after.released >= holder.released and after.has_been_ours >= holder.has_been_ours


def test_a_surprise_ends_any_claim_of_ours_and_nothing_else():
    for holder, view in product(Holder, VIEWS):
        unclaimed = holder in (Holder.PILOT, Holder.OFFERED, Holder.AWAITING_SWITCH)
        after = next_holder(holder, HolderEvent.SURPRISE, view)
        assert after is holder if unclaimed else after.released
        left = next_holder(holder, HolderEvent.LET_GO, view)
        assert left.released and left.has_been_ours == holder.has_been_ours


@pytest.mark.parametrize(
    ("view", "left_to"),
    [
        (STICKS, Holder.PILOT_AGAIN),
        (STICKS._replace(piloted=False), Holder.NOBODY),  # a failsafe's choice
        (STICKS._replace(mode=Mode.HOLD), Holder.PILOT_AGAIN),
        (OUR_MODE._replace(mode=Mode.RETURN, coming_down=True), Holder.AUTOPILOT),
        (STICKS._replace(mode=Mode.LAND, coming_down=True), Holder.AUTOPILOT),
        (OUR_MODE._replace(mode=Mode.HOLD), Holder.NOBODY),
        (OUR_MODE, Holder.NOBODY),
        (ON_THE_GROUND, Holder.AUTOPILOT),
    ],
)
def test_whom_we_leave_it_to(view, left_to):
    for holder, event in product((Holder.US, Holder.NOBODY), ("LET_GO", "SURPRISE")):
        assert next_holder(holder, HolderEvent[event], view) is left_to


def test_in_the_air_it_is_ours_or_a_persons_or_coming_down_or_else_unattended():
    for holder, view in product(Holder, VIEWS):
        ours = holder.name in ("TAKING", "US", "HANDING_BACK")
        ours |= holder is Holder.AWAITING_SWITCH and view.mode is Mode.COMPANION  # in this step
        assert unattended(holder, view) != (
            ours or view.piloted or view.coming_down or view.grounded
        )
