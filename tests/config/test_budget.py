"""A link budget, and other things that a config says as people know them."""

import pytest

from nullwing.config.errors import InputError
from nullwing.config.layout import antenna_bounds_m, smallest_gap_m
from nullwing.config.load import load_scenario, parse_scenario
from nullwing.config.reading import parse_toml
from nullwing.config.template import blank_config
from nullwing.solver.study.experiments import with_key
from tests.helpers import command

BLANK = blank_config()


def edited(*changes):
    text = BLANK
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return parse_scenario(parse_toml(text, "mine.toml"), "mine.toml")


def test_the_gain_is_friis_and_the_noise_is_ktb():
    channel = edited().channel  # 2 + 2 − 3 dB at 5.8 GHz; 0.75 MHz and 8 dB
    assert channel.reference_gain_db == pytest.approx(-47.72 + 1, abs=0.01)
    assert channel.noise_dbw == pytest.approx(-203.98 + 58.75 + 8, abs=0.01)
    assert channel.path_loss_exponent == 2


def test_the_path_loss_follows_a_swept_frequency_unless_it_is_stated():
    before = edited()
    after = with_key(before, "radio.frequency_hz", 11.6e9, "sweep")
    assert before.channel.reference_gain_db - after.channel.reference_gain_db == pytest.approx(
        6.02, abs=0.01
    )
    assert (
        with_key(before, "channel.reference_gain_db", -60, "sweep").channel.reference_gain_db == -60
    )
    paper = load_scenario()
    assert with_key(paper, "radio.frequency_hz", 20e9, "sweep").channel == paper.channel


def test_a_saved_scenario_has_both_forms_and_loads_again():
    assert parse_scenario(edited().model_dump(exclude_unset=True), "saved") == edited()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (
            "receive_gain_dbi = 2.0",
            "",
            "channel.receive_gain_dbi: missing; transmit_gain_dbi needs",
        ),
        ("losses_db = 3.0", "reference_gain_db = -30", "disagrees with the budget's -43.72"),
        ("0.75e6", "0.75", "channel.bandwidth_hz: write it in hertz"),
        ("noise_figure_db = 8.0", "noise_figure_db = -1", "channel.noise_figure_db: should be"),
    ],
)
def test_half_a_budget_or_a_contradicted_one_is_refused(old, new, expected):
    with pytest.raises(InputError, match=expected):
        edited((old, new))


def test_plan_prints_a_budget_that_adds_up_and_doubts_a_gain_far_above_free_space(tmp_path):
    (tmp_path / "mine.toml").write_text(BLANK)
    printed = command("plan", "mine.toml", "--time-budget", 0.3, cwd=tmp_path).stdout
    lines = printed.partition("Link budget")[2].splitlines()[:5]
    sent, antennas, path, noise, snr = (float(line.split()[0]) for line in lines)
    assert (sent, antennas, noise) == (3.0, 1.0, -107.2) and -85 < path < -76
    assert snr == pytest.approx(sent + antennas + path - noise, abs=0.15)
    assert "above free space" not in printed
    assert "above free space" in command("plan", "--time-budget", 0.3, cwd=tmp_path).stdout


def test_a_fixed_array_takes_half_a_wavelength_rounded_up_and_keeps_it():
    fixed = ('"fmm"', '"fpa"'), ("5.8e9", "2.4e9")
    scenario = edited(*fixed, ("= 0.026", "= 0.0625"))
    assert (
        smallest_gap_m(antenna_bounds_m(scenario.array, scenario.radio.wavelength_m)[0]) == 0.0625
    )
    with pytest.raises(InputError, match="half a wavelength apart"):
        edited(*fixed, ("= 0.026", "= 0.07"))


def test_a_probes_name_may_have_spaces_but_nothing_that_a_terminal_acts_on():
    def probe(name):
        return "[sim]", f'[[receivers.probe]]\nname = "{name}"\nposition_m = [1, 2]\n[sim]'

    assert "North gate" in edited(probe("North gate")).receivers.names
    with pytest.raises(InputError, match="from 1 to 40 printable characters"):
        edited(probe("a\\u001b[2J"))
