import pytest

from nullwing.controller.api import plan
from nullwing.controller.ground.pictures.plan_plot import draw_plan
from tests.helpers import low


@pytest.mark.parametrize(("half_m", "apart"), [(14, False), (300, True)])
def test_a_fence_too_wide_for_the_map_gets_a_panel_of_its_own(half_m, apart):
    corners_m = [[half_m * x, half_m * y] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    scenario = low(fence={"keep_in_m": corners_m})
    picture = draw_plan(scenario, plan(scenario, time_budget_s=0.2), None, "svg")
    assert (b"The whole fence" in picture) == apart and picture.count(b"<!-- Keep in -->") == 1
