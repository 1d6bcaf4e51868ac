from types import SimpleNamespace

import pytest

from nullwing.compiler import kernels
from nullwing.controller.onboard import step_timing
from nullwing.controller.onboard.step_timing import step_check


def checked(monkeypatch, refit_ms=1, learning_ms=2, drivers_ms=0.5, stretch=1, cores=4):
    monkeypatch.setattr(step_timing, "core_count", lambda: cores)
    spent_s = []
    clock = SimpleNamespace(
        thread_time=lambda: sum(spent_s), perf_counter=lambda: stretch * sum(spent_s)
    )
    monkeypatch.setattr(step_timing, "time", clock)
    hover = SimpleNamespace(
        refit=lambda: spent_s.append(refit_ms / 1000),
        learn=lambda: spent_s.append(learning_ms / 1000),
    )
    check = step_check(hover, drivers_ms / 1000)
    assert stretch * sum(spent_s) < 6
    return check


@pytest.mark.parametrize(
    ("times", "passes", "warns"),
    [
        ({}, True, False),
        ({"stretch": 3}, True, False),
        ({"stretch": 5}, True, True),
        ({"stretch": 9}, True, True),
        ({"stretch": 11}, False, False),
        ({"refit_ms": 6, "learning_ms": 70}, True, False),
        ({"refit_ms": 11, "learning_ms": 70}, True, True),
        ({"cores": 1}, True, False),
        ({"cores": 1, "stretch": 3}, True, True),
        ({"cores": 1, "stretch": 5}, False, False),
        ({"learning_ms": 210}, False, False),
        ({"drivers_ms": 10}, False, False),
        ({"refit_ms": 900}, False, False),
    ],
)
def test_a_computer_that_cannot_keep_up_fails(monkeypatch, times, passes, warns):
    check = checked(monkeypatch, **times)
    assert (check.passed, bool(check.advice)) == (passes, warns)
    assert passes or "faster computer" in check.text


def test_so_does_one_that_would_compile_at_every_start(monkeypatch):
    monkeypatch.setattr(kernels, "unsaved", {"_paths"})
    check = checked(monkeypatch)
    assert not check.passed and "NUMBA_CACHE_DIR" in check.text
