from nullwing.controller.trial.reporter import Reporter
from tests.helpers import ListedLog


def reported(causes, due=True):
    log = ListedLog()
    reporter = Reporter(log, len)
    for step, cause in enumerate(causes):
        reporter.mute(step / 50, cause, due)
    return log


def test_a_flickering_gate_is_logged_in_full_but_makes_few_events():
    log = reported((["gate"] * 15 + [None] * 10) * 60)
    assert len(log.topics["/mute"]) == 120 and log.events == ["muted"] * 3


def test_a_long_mute_is_told_once_and_one_that_is_brief_or_not_due_never():
    assert reported(["the operator"] * 3000).events == ["muted"]
    assert reported(["gate"] * 10 + [None] * 100).events == []
    assert reported(["the survey"] * 500, due=False).events == []
