from nullwing.drivers.stages.grbl.axes import Axes, distance_mm


def test_each_antenna_has_its_own_line_and_the_coarsest_step_sets_the_margin():
    axes = Axes({0: 0.01, 1: 0.001, 2: 0.001, 3: 0.001}, 100)
    start_mm, end_mm = dict.fromkeys(range(4), -1.0), {0: -5, 1: -4, 2: -1, 3: -1}
    assert not axes.off_line({0: -3, 1: -2.5, 2: -1.03, 3: -1}, start_mm, end_mm)
    assert axes.off_line({0: -3, 1: -2.5, 2: -1.04, 3: -1}, start_mm, end_mm)
    assert distance_mm(start_mm, end_mm) == 5
