"""What the user knows of the things round the site that reflect."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Lowercase, Number, Point, Table

MAX_WALLS = 100
Clutter = Literal["open", "field", "built-up"]


class Wall(Table):
    """Upright, from the ground. Both of its faces reflect."""

    from_m: Point
    to_m: Point
    height_m: Number = Field(gt=0, le=1000)
    reflection_db: Number = Field(default=-8.0, ge=-40, le=0)  # concrete, by ITU-R P.2040

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.from_m == self.to_m:
            raise BadKeyError("to_m", "is the same as from_m; give the wall's other end")
        return self


class SurroundingsConfig(Table):
    clutter: Annotated[Clutter, Lowercase] = "field"
    wall: tuple[Wall, ...] = Field(default=(), max_length=MAX_WALLS)
