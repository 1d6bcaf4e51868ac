import numpy as np
import pytest

from nullwing.controller.ground.logs.comparison import (
    _entry,
    cells_of,
    comparison_csv,
    comparison_latex,
)


def two_legs(bases=("measured",) * 500):
    times_s = np.arange(500) * 0.02
    events = {0.0: "fly", 1.0: "transmit", 2.0: "note", 5.0: "leg", 6.0: "fly", 7.0: "transmit"}
    on = (times_s >= 4) & (times_s < 5) | (times_s >= 7.2)
    empty = {"leg": [], "measured_rate": np.empty(0), "secrecy_rate": np.empty(0)}
    tables = dict.fromkeys(("secrecy", "readings", "truth"), empty) | {
        "plans": {"leg": [], "rate_at_attitude": np.empty(0)},
        "events": {"time_s": np.array([*events]), "name": [*events.values()]},
        "beam": {
            "time_s": times_s,
            "leg": ["a"] * 250 + ["b"] * 250,
            "transmitting": on,
            "guaranteed_rate": 8.0 * on,
            "basis": list(bases),
        },
    }
    return [_entry("log", leg, leg, tables) for leg in "ab"]


def test_a_leg_that_was_often_muted_says_so():
    entries = two_legs()
    assert [row[1] for row in cells_of(entries)[1:]] == ["1.0 s (muted 75%)", "2.8 s"]
    assert b"log,a,1.00,4.00," in comparison_csv(entries)


@pytest.mark.parametrize(
    ("basis", "stars", "note"),
    [
        ("partly-measured", "*", "* A guarantee resting partly on assumption."),
        ("assumed", "**", "** A guarantee resting on assumption."),
    ],
)
def test_each_guarantee_is_marked_with_the_weakest_that_it_rested_on(basis, stars, note):
    entries = two_legs(["measured"] * 490 + [basis] * 10)
    assert [row[2].lstrip("0123456789.± ") for row in cells_of(entries)[1:]] == ["", stars]
    assert f"No star: A guarantee resting on measurement. {note}" in comparison_latex(entries)
    ends = [line.rpartition(",")[2] for line in comparison_csv(entries).decode().splitlines()]
    assert ends == ["basis", "measured", basis]


def test_a_log_that_does_not_say_rests_on_assumption():
    assert [entry.basis for entry in two_legs([""] * 500)] == ["assumed"] * 2
