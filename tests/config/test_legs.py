import json
import tomllib

import pytest
import tomlkit

from nullwing.config.errors import InputError
from nullwing.config.load import legs_of, load_scenario, parse_scenario
from nullwing.config.scenario import Scenario
from tests.harness.audit import LOW
from tests.helpers import ROOT, degrees, low, with_legs

SITE = "[site]\nlatitude_deg = 47\nlongitude_deg = 8\naltitude_msl_m = 500\n"


def load(folder, text):
    (folder / "legs.toml").write_text(LOW.read_text() + SITE + text)
    return load_scenario(folder / "legs.toml")


def test_each_leg_changes_only_its_own_keys_and_the_rig_stays(tmp_path):
    latitude, longitude = degrees(3, -4)
    scenario = load(
        tmp_path,
        f"""
        [[leg]]
        name = "fixed"
        array.mode = "FPA"
        "radio.max_power_dbm" = "11"
        radio.artificial_noise = false
        [[leg]]
        waypoint_m = [-4, 2, 8]
        eve.side_m = 2
        eve.count = 1
        [[leg]]
        plan = "mine.json"
        [[leg.eve]]
        latitude_deg = {latitude}
        longitude_deg = {longitude}
        radius_m = 1
        """,
    )
    fixed, second, third = (legs := legs_of(scenario)).values()
    assert list(legs) == ["fixed", "leg 2", "leg 3"] and scenario.full_power_dbw == -19
    assert (fixed.array.mode, fixed.radio.streams, fixed.radio.max_power_dbw) == ("fpa", 1, -19)
    assert all(leg.mounts == scenario.mounts and leg.full_power_dbw == -19 for leg in legs.values())
    assert (second.radio.max_power_dbw, second.aav.x_range_m, second.drop_m) == (-25, (-4, -4), 8)
    assert [(eve.center_m, eve.side_m) for eve in second.eve] == [((12, 9), 2)]
    assert third.eve[0].center_m == pytest.approx((3, -4), abs=0.01) and len(third.eve) == 1
    assert scenario.leg[2].plan == str(tmp_path / "mine.json")
    # As a log's header has it, and as `sim` writes it.
    saved = tomlkit.dumps(scenario.model_dump(exclude_unset=True, exclude_none=True))
    for again in (
        Scenario.model_validate(json.loads(scenario.model_dump_json())),
        parse_scenario(tomllib.loads(saved), "rig.toml"),
    ):
        assert [s.model_dump() for s in legs_of(again).values()] == [
            s.model_dump() for s in legs.values()
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array.antennas = 6", "leg[0].array.antennas: cannot change in flight"),
        ("radio.frequency_hz = 5e9", "radio.frequency_hz: cannot change in flight"),
        ("fence.ceiling_m = 99", "leg[0].fence.ceiling_m: cannot change in flight"),
        ("bob.position_m = [1, 1]", "cannot change in flight"),
        ("safety.return_battery_percent = 0", "cannot change in flight"),
        ("sim.wind_m_per_s = 0", "cannot change in flight"),
        ("mode = 'fpa'", "leg[0].mode: unknown key; did you mean array.mode?"),
        ("duration = 5", "did you mean duration_s?"),
        ("array = 3", "leg[0].array: unknown key"),
        ("array.mode = 'fixed'", "leg[0] (leg 1): array.mode: should be"),
        ("radio.max_power_dbw = 'loud'", "leg[0].radio.max_power_dbw: write a finite number"),
        ("aav.altitude_m = 30", "aav.altitude_m: lower it to 11"),
        ("eve.count = 9", "eve.count: give a whole number from 1 to 2"),
        ("eve = []", "give from 1 to 200"),
        ("duration_s = 0", "leg[0].duration_s: should be greater than 0"),
        ("method = 'mine.py'", "leg[0].method: a config never loads code"),
        ("plan = 'mine.py'", "leg[0].plan: a config never loads code"),
        ("plan = 'a.json'\nmethod = 'joint'", "leg[0].method: cannot be given with plan"),
        ("waypoint_m = [1, 1, 8]\naav.altitude_m = 9", "cannot be given with aav.altitude_m"),
        ("name = 'a'\n[[leg]]\nname = 'a'\ntracking = false", "an earlier, different leg has it"),
        ("name = ''", "leg[0].name: write from 1 to 40"),
    ],
)
def test_a_bad_leg_names_the_file_the_key_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=r"legs\.toml") as refusal:
        load(tmp_path, f"[[leg]]\n{text}\n")
    assert message in str(refusal.value)


@pytest.mark.parametrize(("built", "mode"), [("fpa", "fmm"), ("fpa", "zmm"), ("zmm", "fmm")])
def test_a_leg_cannot_have_more_freedom_than_the_stages(built, mode):
    with pytest.raises(InputError, match=f"built for {built} cannot become {mode}"):
        with_legs(low(array={"mode": built}), {"array": {"mode": mode}})


def test_a_fixed_grid_must_lie_in_the_zones_of_a_zoned_rig():
    fixed = {"array": {"mode": "fpa"}}
    assert with_legs(low(array={"mode": "zmm"}), fixed).leg
    with pytest.raises(InputError, match="outside the stages' zones"):
        with_legs(low(array={"mode": "zmm", "antennas": 6}), fixed)


def test_repeats_need_legs_and_the_example_loads():
    with pytest.raises(InputError, match=r"flight\.repeats"):
        low(flight={"repeats": 2})
    assert len(legs_of(load_scenario(ROOT / "examples/three_legs.toml"))) == 3
