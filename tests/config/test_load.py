import codecs
import re
import tomllib
import typing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.errors import InputError
from nullwing.config.fields import Table
from nullwing.config.layout import antenna_bounds_m, smallest_gap_m, widest_packing_m
from nullwing.config.load import load_scenario, parse_scenario, with_changes
from nullwing.config.problem import Listener
from nullwing.config.scenario import Scenario
from tests.helpers import CASES, ROOT, paper, square

PAPER = (ROOT / "config/scenarios/paper.toml").read_text()
EVE = "center_m = [57.5734, 75.5166]\nside_m = 5.0"


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_every_case_loads_whole(path):
    loaded = load_scenario(path).model_dump(mode="json", exclude_unset=True)
    assert loaded == tomllib.loads(path.read_text())


def test_the_default_is_the_papers_scenario():
    papers = load_scenario(ROOT / "tests/cases/paper-fmm.toml")
    assert load_scenario() == with_changes(
        papers, "", sim={"world": "field"}, flight={"survey": True}
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("altitude_m", "altitude", "aav.altitude: unknown key; did you mean altitude_m?"),
        ("[bob]", "[Bob]", "Bob: unknown key; did you mean bob?"),
        ("[bob]", "[bob]\nwavelength_m = 1", "did you mean to put it under [radio]?"),
        ("[bob]", "[bob]\nzzz = 1", "bob.zzz: unknown key; remove it, or use one of: height_m"),
        ("altitude_m = 100.0", "altitude_m = nan", "aav.altitude_m: write a finite number"),
        ("altitude_m = 100.0", "altitude_m = -5", "aav.altitude_m: should be greater"),
        ("altitude_m = 100.0", "altitude_m = true", "aav.altitude_m: write a number"),
        ("altitude_m = 100.0", "", "aav.altitude_m: missing"),
        ("altitude_m = 100.0", "altitude_m = 100,5", "altitude_m = 100,5"),
        ("[0.0, 0.0]", "[inf, 0.0]", "bob.position_m[0]: write a finite number"),
        ("[0.0, 0.0]", "[1.0]", "bob.position_m: write 2 numbers"),
        ("x_range_m = [-150.0, 150.0]", "x_range_m = [5, -5]", "aav.x_range_m: write the lower"),
        ('"fmm"', '"fm"', "array.mode: should be 'fmm', 'zmm' or 'fpa'"),
        ("antennas = 4", "antennas = 4.5", "array.antennas: should be a valid integer"),
        ("min_spacing_m = 0.005", "min_spacing_m = 0.041", "array.antennas: 4 antennas do not fit"),
        ("side_m = 0.04", "side_m = 4", "array.side_m: is over 200 times"),
        (EVE, "center_m = [1, 2]", "eve[0].side_m: missing"),
        (EVE, f"{EVE}\nradius_m = 2", "eve[0].radius_m: cannot be given with side_m"),
        (EVE, "polygon_m = [[0,9],[5,15],[5,9],[0,15]]", "eve[0].polygon_m: the outline crosses"),
        ("[bob]", "[bob]\nheight_m = 99.5", "aav.altitude_m: raise it to 1 m above"),
        ("antennas = 4", "antennas = 65", "array.antennas: should be less than or equal to 64"),
        (EVE, "polygon_m = [[0,9],[6000,9],[0,15]]", "eve[0].polygon_m: spans over 5000 m"),
        ('"fmm"', '"zmm"\nzones_m = [[[0,0],[0,0]]]', "array.zones_m: needs mode"),
        ('"fmm"', f'"zmm"\nzones_m = {[[[0, 0], [0.01, 0.01]]] * 4}', "zones_m[0]: move it"),
        ("[aav]", "format = 2\n[aav]", "format: this nullwing reads format 1"),
        ("[aav]", '[autopilot]\nlink = "copter.elf"\n[aav]', "autopilot.link: write a serial port"),
        ("[aav]", '[stages]\nports = ["sim"]\n[aav]', "stages.ports: list one port for each of"),
        ("[aav]", "[fence]\nceiling_m = 101\n[aav]", "aav.altitude_m: lower it to 98"),
        ("[aav]", "[fence]\nkeep_in_m = [[200,0],[300,0],[300,50]]\n[aav]", "fence: leaves no"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_fix(tmp_path, old, new, expected):
    path = tmp_path / "bad.toml"
    path.write_text(PAPER.replace(old, new, 1))
    with pytest.raises(InputError) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + PAPER.encode(),
        PAPER.encode("utf-16"),
        PAPER.replace("\n", "\r\n").encode(),
        PAPER.replace('"fmm"', '"FMM"').replace("= 100.0", '= "100"').encode(),
    ],
    ids=["bom", "utf16", "crlf", "case-and-quotes"],
)
def test_files_as_people_save_them_load_the_same(tmp_path, raw):
    (tmp_path / "saved.toml").write_bytes(raw)
    assert load_scenario(tmp_path / "saved.toml") == load_scenario()


@pytest.mark.parametrize("name", ["missing.toml", "."])
def test_an_unreadable_path_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match="cannot read it"):
        load_scenario(tmp_path / name)


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


@given(st.data())
def test_any_value_under_any_key_loads_or_names_its_table(data):
    tables = load_scenario().model_dump(mode="json")
    name = data.draw(st.sampled_from([name for name in tables if isinstance(tables[name], dict)]))
    tables[name][data.draw(st.sampled_from(sorted(tables[name])))] = data.draw(VALUES)
    try:
        assert parse_scenario(tables, "fuzz.toml").format == 1
    except InputError as error:
        assert str(error).startswith("fuzz.toml: ")


@pytest.mark.parametrize(("count", "gap"), [(2, 2**0.5), (4, 1), (5, 0.5**0.5), (9, 0.5)])
def test_packings_match_the_known_optima(count, gap):
    assert smallest_gap_m(widest_packing_m(square(count, 1.0))) == pytest.approx(gap)


def test_zones_fill_the_square_with_x_counting_fastest():
    scenario = paper(array={"mode": "zmm", "antennas": 6})
    low_m, high_m = antenna_bounds_m(scenario.array, 0.01)
    np.testing.assert_allclose(low_m[[0, 1, 3]], [[-0.02, -0.02], [-0.005, -0.02], [-0.02, 0.0025]])
    np.testing.assert_allclose(high_m[5], [0.02, 0.02])


@pytest.mark.parametrize(
    ("mount", "expected"),
    [
        ({"home_m": [0.0, 0.0]}, r"antenna\[1\].home_m: a stage cannot pass its home"),
        ({"board": 0}, r"antenna\[1\].axes: X moves another antenna"),
        ({"axes": "AB"}, "grbl has only the axes XYZ"),
        ({"board": 5}, "without gaps"),
    ],
)
def test_impossible_mounts_are_refused(mount, expected):
    first = {"board": 0, "direction": [1, 1], "home_m": [0.02, 0.02]}
    with pytest.raises(InputError, match=expected):
        paper(array={"antennas": 2}, stages={"antenna": [first, first | {"board": 1} | mount]})


def test_a_probe_teaches_only_when_told_to_and_at_most_three_may():
    def teaching(count):
        probes = [{"name": f"p{n}", "position_m": [n, 9]} for n in range(5)]
        told = [probe | {"teach": True} for probe in probes[:count]]
        return paper(receivers={"probe": told + probes[count:]}).receivers.teaching

    assert teaching(0) == []
    assert teaching(3) == ["p0", "p1", "p2"]
    with pytest.raises(InputError, match=r"receivers\.probe: let at most 3 of them teach"):
        teaching(4)


@pytest.mark.parametrize(
    ("antennas", "stated", "streams"), [(1, None, 1), (4, None, 3), (16, None, 8), (4, 2, 2)]
)
def test_by_default_noise_streams_fill_all_that_bob_cannot_hear(antennas, stated, streams):
    radio = {"noise_streams": stated} if stated else {}
    scenario = paper(array={"mode": "fpa", "antennas": antennas}, radio=radio)
    assert scenario.noise_streams == streams


def test_the_docs_list_every_key():
    def keys(table, prefix):
        for name, field in table.model_fields.items():
            kinds = field.annotation, *typing.get_args(field.annotation)
            inner = [k for k in kinds if isinstance(k, type) and issubclass(k, Table)]
            documented_once = f"{prefix}{name}" == "sim.errors"
            yield from (
                keys(inner[0], f"{prefix}{name}.")
                if inner and not documented_once
                else [prefix + name]
            )

    page = (ROOT / "docs/scenario.md").read_text()
    listener = "|".join(Listener.model_fields)
    shared = [
        re.sub(rf"(bob|eve|receivers.probe)\.({listener})", r"\2", key)
        for key in keys(Scenario, "")
    ]
    assert [key for key in shared if f"`{key}`" not in page] == ["format"]
