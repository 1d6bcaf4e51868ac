import pytest

from benchmarks.audit import LOW
from nullwing.config.errors import InputError
from nullwing.config.load import load_scenario
from nullwing.controller.ground.page.edits import DrawnPlaces, EditedConfig

TABLES = "[bob]", "[[eve]]", "[fence]", "[flight]"


def moved(tmp_path, text):
    (path := tmp_path / "site.toml").write_text(text)
    layers = EditedConfig(path).opened()["layers"]
    return path, layers | {"bob": {"x": [1.5], "y": [-2]}}


def test_the_comment_above_each_table_stays_above_it(tmp_path):
    text = LOW.read_text()
    for table in TABLES:
        text = text.replace(table, f"# about {table}\n{table}", 1)
    path, layers = moved(tmp_path, text)
    saved = EditedConfig(path, DrawnPlaces(**layers)).save_as(tmp_path, "new")
    lines = [line for line in saved.read_text().splitlines() if line]
    assert [lines[lines.index(f"# about {table}") + 1] for table in TABLES] == list(TABLES)
    before, after = load_scenario(path), load_scenario(saved)
    assert after.bob.position_m == (1.5, -2)
    assert (after.eve, after.fence) == (before.eve, before.fence)


def test_a_site_with_no_region_left_is_not_saved(tmp_path):
    path, layers = moved(tmp_path, LOW.read_text())
    places = DrawnPlaces(**layers | {"regions": {"xs": [], "ys": []}})
    with pytest.raises(InputError, match="eve"):
        EditedConfig(path, places).save_as(tmp_path, "new")
    assert not (tmp_path / "new.toml").exists()
