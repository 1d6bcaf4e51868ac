"""The fence of a QGroundControl plan, in which latitude comes first."""

from collections.abc import Iterator
from typing import Any

from nullwing.config.fields import as_number
from nullwing.config.maps.shapes import DrawnShape, Role, ring, vertex


def plan_shapes(plan: dict[str, Any]) -> Iterator[DrawnShape]:
    name = "polygon"
    try:
        fence = plan["geoFence"]
        if fence.get("polygon"):  # version 1 has this alone
            yield DrawnShape(name, Role.KEEP_IN, (ring(fence["polygon"], False),))
        for number, item in enumerate(fence.get("polygons", ()), 1):
            name = f"polygon {number}"
            yield DrawnShape(name, _role(item), (ring(item["polygon"], False),))
        for number, item in enumerate(fence.get("circles", ()), 1):
            name = f"circle {number}"
            centre, radius_m = vertex(item["circle"]["center"], False), item["circle"]["radius"]
            yield DrawnShape(name, _role(item), ((centre,),), as_number(radius_m))
    except (KeyError, TypeError, AttributeError):
        raise ValueError(
            "its geoFence is missing or damaged; save it from QGroundControl"
        ) from None
    except ValueError as error:
        raise ValueError(f"geoFence, {name}: {error}") from None


def _role(item: dict[str, Any]) -> Role:
    return {"true": Role.KEEP_IN, "false": Role.KEEP_OUT}[str(item["inclusion"]).lower()]
