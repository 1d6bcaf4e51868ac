from types import SimpleNamespace

import pytest

from nullwing.controller.onboard import step_timing
from nullwing.controller.onboard.step_timing import step_check


@pytest.mark.parametrize(
    ("refit_ms", "learning_ms", "drivers_ms", "stretch", "passes", "warns"),
    [
        (1, 2, 0.4, 1, True, False),
        (1, 2, 0.4, 4, True, False),
        (1, 2, 0.4, 6, True, True),
        (1, 2, 0.4, 8, False, False),
        (1, 50, 0.4, 1, False, False),
        (1, 2, 7, 1, False, False),
        (900, 2, 0.4, 1, False, False),
    ],
)
def test_a_computer_that_cannot_keep_up_fails(
    monkeypatch, refit_ms, learning_ms, drivers_ms, stretch, passes, warns
):
    spent_s = []
    clock = SimpleNamespace(
        thread_time=lambda: sum(spent_s), perf_counter=lambda: stretch * sum(spent_s)
    )
    monkeypatch.setattr(step_timing, "time", clock)
    check = step_check(
        lambda n: spent_s.append((refit_ms + learning_ms * (n % 5 == 0)) / 1000), drivers_ms / 1000
    )
    assert (check.passed, bool(check.advice)) == (passes, warns)
    assert passes or "faster computer" in check.text
    assert stretch * sum(spent_s) < 6
