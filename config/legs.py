"""A `[[leg]]`: a part of a flight, with some of the scenario's keys changed."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Label, Lowercase, Number, Table, Triple
from nullwing.config.problem import AavConfig, Eve

# All else is a fact of the rig or the site, or bears on the whole flight.
CHANGEABLE = {
    "aav": (*AavConfig.model_fields,),
    "array": ("mode", "zones_m"),
    "radio": ("max_power_dbw", "artificial_noise"),
    "eve": (*Eve.model_fields, "count"),
    "flight": ("replan", "follow_bob", "survey", "survey_s", "survey_floor_m"),
    "safety": ("min_rate", "gate"),
}


def _no_code(method: object) -> object:
    if str(method).lower().endswith(".py"):
        raise ValueError("a config never loads code; give that file as --method, and remove this")
    return method


class Leg(Table):
    """Its changes are its extra keys, by table. `legs_of` checks their values."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)

    name: Label
    duration_s: Annotated[Number, Field(gt=0, le=86_400)] | None = None
    waypoint_m: Triple | None = None
    plan: Annotated[str | None, BeforeValidator(_no_code)] = None
    method: Annotated[
        Literal["joint", "paper", "paper-literal"] | None, Lowercase, BeforeValidator(_no_code)
    ] = None
    tracking: bool | None = None

    @property
    def changes(self) -> Iterator[tuple[str, Any]]:
        """Each dotted key, with its value. A list of regions has the key `eve`."""
        for table, keys in (self.model_extra or {}).items():
            if isinstance(keys, dict):
                yield from ((f"{table}.{key}", value) for key, value in keys.items())
            else:
                yield table, keys
        if self.waypoint_m is not None:
            x_m, y_m, z_m = self.waypoint_m
            yield from {"aav.x_range_m": [x_m] * 2, "aav.y_range_m": [y_m] * 2}.items()
            yield "aav.altitude_m", z_m

    @model_validator(mode="after")
    def _one_plan(self) -> Self:
        for key in ("method", "waypoint_m"):
            if self.plan is not None and getattr(self, key) is not None:
                raise BadKeyError(key, "cannot be given with plan, which settles it; remove one")
        placed = (self.model_extra or {}).get("aav", {}).keys() - {"heading_deg"}
        if self.waypoint_m is not None and placed:
            raise BadKeyError("waypoint_m", f"cannot be given with aav.{min(placed)}; remove one")
        return self
