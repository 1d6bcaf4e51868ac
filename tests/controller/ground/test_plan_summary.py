import pytest

from nullwing.config.problem import Eve
from nullwing.controller.ground.plan_summary import adversary
from tests.helpers import low

HERE = {"center_m": [12, 9], "side_m": 1}


@pytest.mark.parametrize(
    ("eves", "words"),
    [
        ([{}, {}], "with one antenna like Bob's"),
        ([{"antennas": 2, "gain_db": 20}], "with 2 antennas, +20 dB over Bob's"),
        (
            [{"antennas": 2}, {"name": "gate"}, {"antennas": 2}],
            ": in eve[0] and eve[2], 2 antennas like Bob's; in gate, one antenna like Bob's",
        ),
        (
            [{"gain_db": 6, "noise_dbw": -105}, {"noise_dbw": -110, "path_loss_exponent": 2}],
            ": in eve[0], one antenna, +6 dB over Bob's; in eve[1], one antenna like Bob's, "
            "noise of -110 dBW, a path-loss exponent of 2",
        ),
    ],
)
def test_it_says_whom_the_rates_hold_against(eves, words):
    assert against(eves).endswith(words)


def test_two_hundred_unlike_regions_are_told_briefly_and_by_their_range():
    words = against([{"antennas": 1 + n % 3, "gain_db": n / 10} for n in range(200)])
    assert len(words) < 300
    assert words.endswith("194 more, each her own of 1 to 3 antennas, +0.3 to +19.9 dB over Bob's")


def against(eves):
    return adversary(low().model_copy(update={"eve": [Eve(**HERE | keys) for keys in eves]}))
