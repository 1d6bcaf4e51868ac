import pytest

from nullwing.solver.motion.homing import homing_order
from tests.helpers import paper


def test_a_shared_square_never_homes_from_unknown_positions():
    assert homing_order(paper(), parked=True) == [[0, 1, 2, 3]]
    assert homing_order(paper(), parked=False) is None


def test_zones_home_from_anywhere_if_the_neighbours_go_first():
    assert homing_order(paper(array={"mode": "zmm"}), parked=False) == [[3], [1, 2], [0]]
    one_board = paper(array={"mode": "zmm"}, stages={"firmware": "grblhal"})
    assert homing_order(one_board, parked=False) is None


def test_a_fixed_array_has_nothing_to_home():
    assert homing_order(paper(array={"mode": "fpa"}), parked=False) == []


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("apart_m", "order"), [(0.0071, [[0, 1]]), (0.0069, [[0], [1]]), (0.0059, None)]
)
def test_a_parked_antenna_may_stand_a_pull_off_short_of_its_home(sign, apart_m, order):
    """Two homes in a row, 1 mm from their switches. With its clearance, the spacing is 5.085 mm."""
    mounts = [
        {"board": n, "direction": [sign, sign], "home_m": [sign * x_m, sign * 0.03]}
        for n, x_m in enumerate((0.03 + apart_m, 0.03))
    ]
    assert homing_order(paper(array={"antennas": 2}, stages={"antenna": mounts}), True) == order
