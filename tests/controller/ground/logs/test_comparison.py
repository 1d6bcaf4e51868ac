import csv
from dataclasses import replace

import matplotlib
import pytest

from nullwing.controller.ground.logs.comparison import (
    cells_of,
    compare,
    comparison_csv,
    comparison_latex,
    notes_on,
)
from nullwing.controller.ground.logs.comparison_plot import draw_comparison
from tests.controller.ground.logs.written import Written
from tests.helpers import low, with_legs


@pytest.fixture
def two_legs(tmp_path):
    def entries(bases=("measured",) * 500, failing=()):
        probe = {"name": "$a_b^$", "position_m": [12, 9], "teach": True}
        scenario = with_legs(low(receivers={"probe": [probe]}), {"name": "a"}, {"name": "b"})
        log = Written(tmp_path / "log.mcap", scenario)
        events = {0.0: "fly", 1.0: "transmit", 2.0: "note", 5.0: "leg", 6.0: "fly", 7.0: "transmit"}
        for event in events.items():
            log.event(*event)
        log.plan(0.0, leg="a")
        for step, basis in enumerate(bases):
            on = 200 <= step < 250 or step >= 360
            log.beam(step, on=on, basis=basis, leg="ab"[step // 250])
            if on:
                log.truth(step + 1, 11, 5 if step in failing else 1)
            if step == 220:
                log.reception([step], probe["name"], 1)
                log.write("/secrecy", 4.6, measured_rate=9, probe=probe["name"], probes=1)
        return compare([log.read()])

    return entries


def rows_of(entries):
    return list(csv.DictReader(comparison_csv(entries).decode().splitlines()))


def test_a_leg_that_was_often_muted_says_so(two_legs):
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
def test_each_guarantee_is_marked_with_the_weakest_that_it_rested_on(two_legs, basis, stars, note):
    entries = two_legs(["measured"] * 490 + [basis] * 10)
    assert [row[3].lstrip("0123456789.± ") for row in cells_of(entries)[1:]] == ["", stars]
    assert f"No star: A guarantee resting on measurement. {note}" in comparison_latex(entries)
    assert [row["basis"] for row in rows_of(entries)] == ["measured", basis]


def test_each_leg_says_how_often_its_own_guarantee_held(two_legs):
    entries = two_legs(failing=range(245, 250))
    assert [row[-1] for row in cells_of(entries)] == ["Held", "ONLY 90%", "100%"]
    found = [(row["held_share"], row["bob_gap"], row["eve_gap"]) for row in rows_of(entries)]
    assert found == [("0.9", "1", "0.6"), ("1", "1", "1")]


def test_the_notes_say_what_qualifies_each_rate(two_legs):
    entries = two_legs()
    notes = " ".join(notes_on(entries))
    assert cells_of(entries)[1][:3:2] == ["a‡", "9.00†"]
    assert "† Measured in a: no probe measures in eve[1]." in notes
    assert "‡ $a_b^$ trained the beam" in notes and "do not rank by Planned" in notes
    assert comparison_latex(entries).isascii() and draw_comparison(entries, "png")


def test_a_log_that_does_not_say_rests_on_assumption(two_legs):
    assert [entry.basis for entry in two_legs([""] * 500)] == ["assumed"] * 2


def test_the_figure_explains_its_dagger(two_legs):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawn = draw_comparison(two_legs(), "svg").decode()
    assert "†" in drawn and "† Measured in a: no probe measures" in drawn


def test_a_legs_name_stays_text_in_the_table(two_legs):
    entries = [replace(two_legs()[1], label="d < λ | 2")]
    assert r"d $<$ $\lambda$ $|$ 2" in comparison_latex(entries)
