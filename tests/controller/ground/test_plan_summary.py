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
        ([{"antennas": 3}, {"gain_db": 6}], "with at most 3 antennas, +6 dB over Bob's"),
    ],
)
def test_it_says_whom_the_rates_hold_against(eves, words):
    regions = low().model_copy(update={"eve": [Eve(**HERE | keys) for keys in eves]})
    assert adversary(regions).endswith(words)
