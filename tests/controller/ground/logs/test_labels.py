import pytest

from nullwing.controller.cli import log
from nullwing.controller.ground.logs import labels
from nullwing.controller.ground.logs.labels import trial_labels
from tests.controller.ground.logs.written import Written
from tests.helpers import low


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({}, {"array": {"mode": "fpa"}}, "Freely movable antennas; Fixed antennas"),
        ({}, {"flight": {"survey": True}}, "Without a survey; With a survey"),
        ({}, {"errors": {"yaw_deg": 2}}, "Assumed yaw error not set; Assumed yaw error 2°"),
        (
            {"radio": {"max_power_dbw": -40}, "sim": {"wind_m_per_s": 0}},
            {"radio": {"max_power_dbw": -10}, "sim": {"wind_m_per_s": 7.5}},
            "Transmit power −10 dBm, wind 0 m/s; Transmit power 20 dBm, wind 7.5 m/s",
        ),
        (
            {"radio": {"wavelength_m": 0.010707}},
            {"radio": {"wavelength_m": 0.009993}},
            "Carrier 28 GHz; Carrier 30 GHz",
        ),
        ({}, {}, "Flight 1; Flight 2"),
        ({}, {"autopilot": {"baud": 57600}}, "Flight 1; Flight 2"),
    ],
)
def test_flights_are_labelled_in_words_with_units_or_else_by_number(first, second, words):
    assert "; ".join(trial_labels([low(**first), low(**second)])) == words


def test_every_setting_that_has_words_exists():
    for key in labels._CHOICES | labels._QUANTITIES:
        table, name = key.split(".")
        assert labels._in_words(key, getattr(getattr(low(), table), name))


def test_an_exported_comparison_has_them_and_no_files_name(tmp_path):
    paths = [tmp_path / "trial-0001.mcap", tmp_path / "trial-0002.mcap"]
    for path, wind_m_per_s in zip(paths, (2, 8), strict=True):
        Written(path, low(sim={"wind_m_per_s": wind_m_per_s})).read()
    log.export(paths)
    table = (tmp_path / "comparison/comparison.tex").read_text()
    assert "trial-000" not in table and "Wind 2 m/s" in table and "Wind 8 m/s" in table
