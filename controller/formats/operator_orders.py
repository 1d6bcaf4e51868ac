"""How an operator's request becomes an order that the loop can trust."""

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
    return order.model_copy(update=found | {"error_m": request.error_m or 0.0})
