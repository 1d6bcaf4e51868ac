"""What the trial tells a survey, and takes from it. The survey itself is a stand-in."""

import math
from dataclasses import replace
from unittest.mock import Mock, patch

import numpy as np
import pytest

from nullwing.controller.trial import recheck, trial
from nullwing.solver.motion.survey_route import SurveyRoute
from tests.quick import MOVABLE, QuickTrial, reason


def with_a_survey(**tables):
    survey = Mock(finished=False, overdue=False)
    with patch.object(trial, "SurveyFlight", return_value=survey):
        quick = QuickTrial(**tables).reach("take-off")
    route = SurveyRoute(np.array([[-7, -5, 5.0]]), 10.0, 0.0)
    quick.trial.current.proposal = replace(quick.trial.current.proposal, survey=route)
    return quick, survey


def test_it_is_judged_once_when_the_antennas_are_in_place_and_takes_none_of_a_legs_time():
    slow = {"array": MOVABLE, "stages": {"speed_m_per_s": 0.004}}
    quick, survey = with_a_survey(legs=[{"name": "a"}], **slow)
    assert quick.reach("place-antennas").time_until(lambda: quick.state == "survey") > 0.1
    assert [call.args[-1] for call in survey.is_due.call_args_list] == [math.inf]
    assert quick.trial.muted_by == "the survey"


@pytest.mark.parametrize("why", ["the operator", "gps-glitch"])
def test_a_mute_holds_it_up_and_stops_its_pilots(why):
    quick, survey = with_a_survey()
    assert not quick.reach("settle").run(0.5).world.radio.pilots_w
    assert (
        quick.reach("survey").run(0.1).world.radio.pilots_w
        and survey.step.call_args.kwargs["may_start"]
    )
    quick.order("mute") if why == "the operator" else quick.strike(why)
    assert not quick.run(0.5).world.radio.pilots_w and not survey.step.call_args.kwargs["may_start"]


def test_one_that_is_overdue_is_cancelled_and_ends_the_trial():
    quick, survey = with_a_survey()
    quick.reach("survey")
    survey.cancel.reset_mock()
    survey.overdue = True
    assert reason(quick.run(0.02)) == "timeout" and survey.cancel.called


def test_it_is_not_stepped_once_we_have_let_go():
    quick, survey = with_a_survey()
    quick.reach("survey").strike("pilot-takeover")
    quick.until(lambda: survey.step.reset_mock() or quick.trial.custody.holder.released)
    assert not quick.run(0.1).on_air and not survey.step.called


def test_its_route_is_checked_again_only_while_it_is_flown():
    quick, _ = with_a_survey()
    with patch.object(recheck, "leg_checks", return_value=[]) as checks:
        for state, height_cm in (("settle", 600), ("survey", 700)):
            quick.reach(state).world.autopilot.set_parameter("RTL_ALT", height_cm)
            assert quick.run(0.1) and checks.call_args.kwargs["survey"] == (state == "survey")
