from nullwing.solver.motion.homing import homing_order
from tests.helpers import paper


def test_a_shared_square_never_homes_from_unknown_positions():
    assert homing_order(paper(), parked=True) == [[0, 1, 2, 3]]
    assert homing_order(paper(), parked=False) is None


def test_zones_home_from_anywhere_if_the_neighbours_go_first():
    assert homing_order(paper(array={"mode": "zmm"}), parked=False) == [[3], [1, 2], [0]]
    one_board = paper(array={"mode": "zmm"}, stages={"firmware": "grblhal"})
    assert homing_order(one_board, parked=False) is None
