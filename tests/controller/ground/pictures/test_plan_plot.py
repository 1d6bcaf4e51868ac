import pytest

from nullwing.controller.api import plan
from nullwing.controller.ground.expected_flight import expected_flight
from nullwing.controller.ground.pictures.plan_plot import draw_plan
from nullwing.controller.trial.plans.itinerary import Brief
from tests.helpers import low


@pytest.mark.parametrize(("half_m", "apart"), [(14, False), (300, True)])
def test_a_fence_too_wide_for_the_map_gets_a_panel_of_its_own(half_m, apart):
    corners_m = [[half_m * x, half_m * y] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    scenario = low(fence={"keep_in_m": corners_m})
    picture = draw_plan(Brief(None, scenario), plan(scenario, time_budget_s=0.2), None, "svg")
    assert (b"The whole fence" in picture) == apart and picture.count(b"<!-- Keep in -->") == 1
    assert b"Ideal waypoint, NOT" in picture


def test_it_draws_the_flight_where_else_it_may_go_and_the_walls():
    wall = {"from_m": [20, -5], "to_m": [20, -15], "height_m": 3}
    brief = Brief(None, low(surroundings={"wall": [wall]}, flight={"survey": True}))
    ideal = plan(brief.scenario, time_budget_s=0.2)
    picture = draw_plan(brief, ideal, expected_flight(brief, ideal).proposal, "svg").decode()
    for label in ("Waypoint", "Survey", "Limit of where", "Walls"):
        assert f"<!-- {label}" in picture
