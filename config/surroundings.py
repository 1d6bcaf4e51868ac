"""What the user knows of the things round the site that reflect."""

import math
from typing import Annotated, Literal, Self

import shapely
from pydantic import Field, model_validator

from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Lowercase, Number, Point, Table

MAX_WALLS = 100
SHORTEST_WALL_M = 0.1
Clutter = Literal["open", "field", "built-up"]


class Wall(Table):
    """Upright, from the ground. Both of its faces reflect."""

    from_m: Point
    to_m: Point
    height_m: Number = Field(gt=0, le=1000)
    reflection_db: Number = Field(default=-8.0, ge=-40, le=0)  # concrete, by ITU-R P.2040

    @property
    def footprint(self) -> shapely.Geometry:
        """Its ground plan, with a little thickness."""
        return shapely.LineString([self.from_m, self.to_m]).buffer(0.1, cap_style="square")

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if math.dist(self.from_m, self.to_m) < SHORTEST_WALL_M:
            raise BadKeyError(
                "to_m", f"is within {SHORTEST_WALL_M} m of from_m; give the wall's other end"
            )
        return self


class SurroundingsConfig(Table):
    clutter: Annotated[Clutter, Lowercase] = "field"
    wall: tuple[Wall, ...] = Field(default=(), max_length=MAX_WALLS)
