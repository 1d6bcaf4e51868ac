"""How an operator's request becomes an order that the loop can trust."""

import math
import statistics
from collections.abc import Sequence

from nullwing.config.fields import Table
from nullwing.config.load import WITHOUT_LEGS, parse_scenario
from nullwing.config.problem import Bob, Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.operator_messages import OperatorCommand, Request


class Order(Table):
    id: str
    command: OperatorCommand
    text: str = ""
    eve: tuple[Eve, ...] | None = None
    bob: Bob | None = None
    error_m: float = 0.0


def order_of(request: Request, scenario: Scenario) -> Order:
    """New places go through all of the config's checks. Raises `InputError`."""
    order = Order(id=request.id, command=request.command, text=request.text or "")
    places: dict[str, object] = {} if request.eve is None else {"eve": request.eve}
    if request.bob is not None:
        kept = scenario.bob.model_dump(exclude={"position_m"}, exclude_unset=True)
        places["bob"] = kept | request.bob
    if not places:
        return order
    tables = scenario.model_dump(exclude_unset=True, exclude=WITHOUT_LEGS)
    checked = parse_scenario(tables | places, request.command)
    found = {name: getattr(checked, name) for name in places}
    if request.eve is not None:
        found["eve"] = tuple(_with_height(eve, scenario.eve) for eve in checked.eve)
    return order.model_copy(update=found | {"error_m": request.error_m or 0.0})


def _with_height(eve: Eve, in_force: tuple[Eve, ...]) -> Eve:
    """If she states none, that of the region with her name, or else of the nearest."""
    namesakes = [each for each in in_force if eve.name is not None and each.name == eve.name]
    before = min(namesakes or in_force, key=lambda each: math.dist(_place_m(each), _place_m(eve)))
    if "height_m" in eve.model_fields_set or before.height_m == eve.height_m:
        return eve
    return eve.model_copy(update={"height_m": before.height_m})


def _place_m(eve: Eve) -> Sequence[float]:
    return eve.center_m or [*map(statistics.fmean, zip(*eve.polygon_m or (), strict=True))]
