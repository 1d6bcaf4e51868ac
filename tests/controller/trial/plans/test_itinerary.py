import math

import pytest

from nullwing.controller.formats.options import EVERY_LEG, TrialOptions
from nullwing.controller.trial.plans.itinerary import Brief, Itinerary, briefs_of
from nullwing.solver.model.plan import BarePlan, Method
from tests.helpers import low, with_legs

LEGS = with_legs(low(flight={"duration_s": 0.1}), {"name": "a", "duration_s": 0.06}, {"name": "b"})


def flown(itinerary, on_air, hopeless=lambda step: False):
    legs = []
    for step in range(99):
        itinerary.step(0.02 * step, hopeless(step))
        if itinerary.over:
            return legs, step
        if on_air(step):
            itinerary.note_on_air()
            legs.append(itinerary.leg)
    return legs, None


def test_without_legs_the_time_runs_from_the_first_transmission_and_through_a_mute():
    itinerary = Itinerary(low(flight={"duration_s": 1}))
    assert itinerary.remaining_s == math.inf
    assert flown(itinerary, lambda step: step in (5, 9), lambda _: True) == ([None] * 2, 55)
    assert itinerary.remaining_s == 0 and itinerary.cut_short == []


def test_a_legs_clock_runs_only_on_the_air_and_repeats_are_interleaved():
    scenario = LEGS.model_copy(update={"flight": LEGS.flight.model_copy(update={"repeats": 2})})
    itinerary = Itinerary(scenario)
    assert (itinerary.remaining_s, itinerary.leg_remaining_s) == (pytest.approx(0.32), math.inf)
    legs, steps = flown(itinerary, lambda step: step % 3 == 0)
    assert ("".join(legs), steps, itinerary.cut_short) == ("aaabbbbb" * 2, 46, [])
    assert not itinerary.step(9, hopeless=True) and itinerary.cut_short == []


def test_a_hopeless_leg_gives_way():
    itinerary = Itinerary(LEGS)
    assert "".join(flown(itinerary, bool, lambda step: step == 2)[0]) == "abbbbb"
    assert itinerary.cut_short == ["a"]


def test_a_legs_own_keys_come_before_the_flags_and_only_our_plans_follow_the_wind():
    legs = {"name": "flag"}, {"name": "ours", "method": "paper", "tracking": True}, {"name": "file"}
    usual, own = (BarePlan(None, None, None, source=name) for name in ("usual", "own"))
    options = TrialOptions(tracking=False, plans={EVERY_LEG: usual, "file": own})
    briefs = briefs_of(with_legs(low(), *legs), options).values()
    assert [(b.source, b.tracking, b.follows_wind, b.follows_bob) for b in briefs] == [
        (usual, False, False, False),
        (Method.PAPER, True, True, True),
        (own, False, False, False),
    ]
    (planner,) = briefs_of(low(), TrialOptions(method=Method.OWN)).values()
    (still,) = briefs_of(
        low(flight={"replan": False, "follow_bob": False}), TrialOptions()
    ).values()
    assert [(b.follows_wind, b.follows_bob) for b in (planner, still)] == [
        (False, True),
        (False, False),
    ]


def test_only_our_own_tracked_plan_drifts_after_bob():
    cases = (Method.JOINT, True), (Method.JOINT, False), (Method.PAPER, True)
    assert [Brief(None, LEGS, *case).may_drift for case in cases] == [True, False, False]


def test_a_leg_is_named_in_its_messages():
    assert [Brief(name, LEGS).titled("late") for name in (None, "a")] == ["late", "a: late"]
    assert Itinerary(LEGS).place == "1 of 2: a, for 0.06 s on the air"


def test_only_a_leg_that_has_another_after_it_begins_one_and_the_last_is_cut_short_once():
    itinerary = Itinerary(LEGS)
    assert [itinerary.step(0, hopeless=True) for _ in range(3)] == [True, False, False]
    assert itinerary.cut_short == ["a", "b"]
