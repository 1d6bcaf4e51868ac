"""The one long job of a trial: a plan, and the stages' route to it."""

from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.moves import Route, Workspace, plan_route
from nullwing.solver.plan import Plan
from nullwing.solver.planner import find_plan


def plan_trial(scenario: Scenario, seed: int, launch_m: Floats) -> tuple[Plan, Route]:
    plan = find_plan(scenario, seed, launch_m)
    workspace = Workspace.of(scenario)
    if not scenario.mounts:
        return plan, Route(tuple(range(scenario.array.antennas)), (workspace.homes_m,))
    route = plan_route(workspace, workspace.homes_m, plan.antenna_positions_m)
    return plan.reordered(route.roles), route
