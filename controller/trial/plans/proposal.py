"""A plan with all that it takes to fly it, and its form in the log."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.controller.formats.plan_file import plan_from_json
from nullwing.solver.model.plan import Plan
from nullwing.solver.motion.moves import Route
from nullwing.solver.motion.survey_route import SurveyRoute


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    route: Route  # of the stages, from their homes
    # These two are for a re-plan, which is adopted only if it pays.
    rate: float = 0.0  # the guarantee to expect at the steady attitude; 0 if the gate would shut
    rate_if_staying: float = 0.0
    muted_s: float = 0.0  # to get there from the plan before
    survey: SurveyRoute | None = None  # with flight.survey
    shortcut: Route | None = None  # of the stages, from the plan before
    drifts: bool = False  # the vehicle can get there with the signal on
    notes: tuple[str, ...] = ()  # for the author of a plan that is not ours

    def to_json(self) -> dict[str, Any]:
        survey = self.survey and vars(self.survey) | {"stops_m": self.survey.stops_m.tolist()}
        routes = {"route": _plain(self.route), "shortcut": self.shortcut and _plain(self.shortcut)}
        return vars(self) | {"plan": self.plan.to_json(), "survey": survey} | routes

    @classmethod
    def from_json(cls, saved: dict[str, Any], asked_rad: Floats | None) -> "Proposal":
        """The same to the last bit, on which the tracker's choice between equal roundings turns.

        Degrees lose that bit, so the attitude is the one that was asked for, if they agree.
        """
        routes = {key: _route(saved[key]) for key in ("route", "shortcut") if saved.get(key)}
        # Reordering lays the weights out in memory as a fresh plan's are, so that sums agree too.
        plan = plan_from_json(saved["plan"]).reordered(range(len(routes["route"].roles)))
        exact_rad = np.radians([0, 0, plan.heading_deg]) if asked_rad is None else asked_rad
        if np.degrees(exact_rad).tolist() == saved["plan"]["attitude_deg"]:
            plan = replace(plan, attitude_rad=exact_rad)
        if survey := saved.get("survey"):
            survey = SurveyRoute(**survey | {"stops_m": np.reshape(survey["stops_m"], (-1, 3))})
        return cls(**saved | {"plan": plan, "survey": survey} | routes)

    def describe(self, adopted: bool) -> str:
        roll, pitch, yaw = np.degrees(self.plan.attitude_rad)
        way = "needs no mute" if self.drifts else f"takes {self.muted_s:.0f} s to reach"
        return (
            f"{'Moving' if adopted else 'Staying'}: at roll {roll:z.0f}°, pitch {pitch:z.0f}° and "
            f"yaw {yaw:z.0f}°, a new plan should guarantee {self.rate:.2f} bit/s/Hz against "
            f"{self.rate_if_staying:.2f}, and {way}"
        ) + (f"; {self.plan.history.describe()}" if self.plan.history else "")


def _plain(route: Route) -> dict[str, Any]:
    return {"roles": route.roles, "layouts_m": [layout_m.tolist() for layout_m in route.layouts_m]}


def _route(saved: dict[str, Any]) -> Route:
    return Route(tuple(saved["roles"]), tuple(map(np.array, saved["layouts_m"])))
