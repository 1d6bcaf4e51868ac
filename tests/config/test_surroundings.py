import pytest

from nullwing.config.errors import InputError
from nullwing.config.load import load_scenario, parse_scenario
from tests.helpers import ROOT

PAPER = (ROOT / "config/scenarios/paper.toml").read_text()
TABLES = """
[surroundings]
clutter = "Built-up"

[[surroundings.wall]]
from_m = [-50, 65]
to_m = [50, 65]
height_m = 15
"""


def loaded(tmp_path, text):
    path = tmp_path / "site.toml"
    path.write_text(text)
    return load_scenario(path)


def test_left_out_it_is_a_field_with_no_walls():
    scenario = load_scenario()
    assert scenario.surroundings.clutter == "field"
    assert scenario.surroundings.wall == ()


def test_it_loads_and_is_saved_whole(tmp_path):
    scenario = loaded(tmp_path, PAPER + TABLES)
    (wall,) = scenario.surroundings.wall
    assert scenario.surroundings.clutter == "built-up"
    assert (wall.from_m, wall.to_m, wall.height_m) == ((-50, 65), (50, 65), 15)
    assert parse_scenario(scenario.model_dump(mode="json"), "log") == scenario


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"Built-up"', '"city"', "clutter: should be 'open', 'field' or 'built-up'"),
        ('"Built-up"', "-14", "clutter: should be 'open', 'field' or 'built-up'"),
        ("clutter", "cluter", "cluter: unknown key; did you mean clutter?"),
        (".wall]]", ".walls]]", "walls: unknown key; did you mean wall?"),
        ("[[surroundings.wall]]", "[surroundings.wall]", "under [[headings]]"),
        ("[50, 65]", "[-50, 65]", "wall[0].to_m: is within 0.1 m of from_m"),
        ("[50, 65]", "[50, 65, 15]", "wall[0].to_m: write 2 numbers"),
        ("[50, 65]", "[50, nan]", "wall[0].to_m[1]: write a finite number"),
        ("height_m = 15", "", "wall[0].height_m: missing"),
        ("height_m = 15", "height_m = 0", "wall[0].height_m: should be greater than 0"),
        ("= 15", "= 15\nreflection_db = 8", "wall[0].reflection_db: should be less than or equal"),
    ],
)
def test_a_bad_value_names_its_key_and_the_fix(tmp_path, old, new, expected):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, PAPER + TABLES.replace(old, new))
    assert "site.toml: surroundings." in str(caught.value)
    assert expected in str(caught.value)
