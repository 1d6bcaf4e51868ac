from nullwing.controller.trial.preflight.verdict import PreflightVerdict
from nullwing.controller.trial.reporter import Reporter
from nullwing.drivers.checks import Check
from tests.helpers import ListedLog

GOOD, BAD, WAITING = Check("a", True, ""), Check("b", False, ""), Check("c", False, "", True)


def after(*rounds):
    """Each round is a time, and what the checks would say then."""
    log, lines = ListedLog(), []
    verdict = PreflightVerdict(Reporter(log, lines.append))
    for now_s, checks in rounds:
        verdict.step(100 + now_s, now_s, lambda checks=checks: checks)
    return (
        verdict.cleared,
        [c.name for c in verdict.failed],
        log.events,
        "waiting for: c" in "".join(lines),
    )


def test_it_clears_only_when_every_check_passes():
    assert after((0, [GOOD])) == (True, [], ["check-passed"], False)
    assert after((0, [GOOD, BAD])) == (False, ["b"], ["check-passed", "check-failed"], False)
    assert not after((0, [BAD]), (1, [GOOD]))[0]


def test_it_looks_again_for_a_minute_at_those_that_may_clear():
    assert after((0, [WAITING]), (0.2, [GOOD])) == (False, [], [], True)
    assert after((0, [WAITING]), (59, [WAITING]), (59.5, [GOOD]))[0]
    assert after((0, [WAITING]), (60, [WAITING]))[:2] == (False, ["c"])
