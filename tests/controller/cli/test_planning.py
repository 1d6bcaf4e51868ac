"""What `plan` prints of the ideal plan and of the flight."""

import json

import pytest
import tomlkit

from nullwing.config.errors import InputError
from nullwing.controller.cli.planning import plan_and_show
from tests.helpers import low

UNSET = dict.fromkeys(("method", "out", "plot", "time_budget", "warm", "own", "leg"))


@pytest.fixture
def planned(tmp_path, capsys):
    def printed(scenario, legs=(), **flags):
        tables = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        (path := tmp_path / "s.toml").write_text(tomlkit.dumps(tables | {"leg": list(legs)}))
        plan_and_show(path, seed=0, **UNSET | flags)
        return capsys.readouterr().out

    return printed


def rows(printed):
    return {line[:22].strip(): line[22:] for line in printed.splitlines()}


def test_it_saves_the_ideal_plan_and_shows_the_flights_waypoint(planned, tmp_path):
    free = {"altitude_m": ..., "altitude_range_m": [4, 11]}  # errors make it worth climbing
    said = rows(planned(low(aav=free, flight={"survey": True}), out=tmp_path / "p.json"))
    saved = json.loads((tmp_path / "p.json").read_text())
    assert said["Secrecy rate"].startswith(f"{saved['secrecy_rate']:.3f}")
    assert saved["expected_guarantee"] is None and "NOT the one" in said["Ideal waypoint"]
    assert not said["Ideal waypoint"].startswith(said["Waypoint"])
    assert "receiver at Bob" in said["Flight"] and "aav.x_range_m" in said["May also go"]
    assert "Stop 0" in said and "3 stream(s)" in said["Artificial noise"]


def test_a_flight_that_would_not_take_off_is_told_with_its_cures(planned):
    said = rows(planned(low(safety={"min_rate": 20})))
    assert "none would take off" in said["Flight"] and "costs most" in said["Flight"]
    assert "Secrecy rate" in said and "Waypoint" not in said


def test_a_time_budget_leaves_the_flight_out(planned):
    said = rows(planned(low(), time_budget=0.1))
    assert said["Flight"].startswith("left out") and "Waypoint" not in said


def test_legs_are_ranked_by_their_expected_guarantees(planned):
    legs = [{"name": "weak", "radio": {"max_power_dbw": -60}}, {"name": "usual"}]
    *_, timetable, ranking = planned(low(), legs).splitlines()
    assert timetable.startswith("Legs: 2 in about")
    assert ranking.index("usual") < ranking.index("weak")


def test_the_link_budget_has_the_power_that_a_users_plan_sends(planned, tmp_path):
    full = rows(planned(low(), out=tmp_path / "p.json", time_budget=0.1))["Link budget"]
    louder = low(radio={"max_power_dbw": low().radio.max_power_dbw + 10})
    said = rows(planned(louder, own=tmp_path / "p.json"))["Link budget"]
    assert said == f"{full}, of the {louder.radio.max_power_dbw + 30:g} allowed"


def flown_in_a_leg(planned, folder, files_dbm, legs_dbm):
    planned(low(radio={"max_power_dbw": files_dbm - 30}), out=folder / "p.json", time_budget=0.1)
    return planned(low(), [{"name": "a", "plan": "p.json", "radio": {"max_power_dbm": legs_dbm}}])


def test_a_quieter_plan_file_in_a_leg_is_sent_at_its_own_power(planned, tmp_path):
    assert "+10.0 dBm sent, of the 20 allowed" in flown_in_a_leg(planned, tmp_path, 10, 20)


def test_a_louder_one_is_refused_with_both_powers(planned, tmp_path):
    with pytest.raises(InputError, match=r"\(20.0 dBm\), and .* allows .*\(10.0 dBm\)"):
        flown_in_a_leg(planned, tmp_path, 20, 10)
