"""The operator's requests: their schema, and how each becomes an order that the loop can trust."""

from typing import Any, Literal

from pydantic import Field, ValidationError

from nullwing.config.errors import InputError
from nullwing.config.fields import Table
from nullwing.config.load import WITHOUT_LEGS, parse_scenario
from nullwing.config.problem import Bob, Eve
from nullwing.config.scenario import Scenario

FORMAT = 1
MAX_MESSAGE_BYTES = 128_000
MAX_NOTE = 2000
OperatorCommand = Literal["status", "scenario", "mute", "resume", "abort", "note", "eves", "bob"]
_ARGUMENTS = {"note": "text", "eves": "eve", "bob": "bob"}


class Request(Table):
    format: Literal[1] = 1
    id: str = Field(min_length=1, max_length=100)
    command: OperatorCommand
    text: str | None = Field(default=None, min_length=1, max_length=MAX_NOTE)
    eve: list[dict[str, Any]] | None = None
    bob: dict[str, Any] | None = None
    error_m: float | None = Field(default=None, ge=0, le=1000)  # of Bob's place


class Order(Table):
    id: str
    command: OperatorCommand
    text: str = ""
    eve: tuple[Eve, ...] | None = None
    bob: Bob | None = None
    error_m: float = 0.0


class Reply(Table):
    format: Literal[1] = 1
    id: str | None
    ok: bool
    text: str
    invalid: bool = False  # the request itself is at fault
    status: dict[str, Any] | None = None
    scenario: dict[str, Any] | None = None

    @property
    def absent(self) -> set[str]:
        """The keys that only other commands' replies have."""
        return {key for key in ("status", "scenario") if getattr(self, key) is None}


def parse_request(message: bytes) -> Request:
    """Raises `InputError`."""
    try:
        request = Request.model_validate_json(message)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "request"
        raise InputError(f"{key:.60}: {first['msg']}") from None
    for command, key in _ARGUMENTS.items():
        if (getattr(request, key) is not None) != (request.command == command):
            raise InputError(f'{key}: give it with the command "{command}", and with no other')
    if request.error_m is not None and request.command != "bob":
        raise InputError('error_m: give it with the command "bob", and with no other')
    return request


def order_of(request: Request, scenario: Scenario) -> Order:
    """New places go through all of the config's checks. Raises `InputError`."""
    order = Order(id=request.id, command=request.command, text=request.text or "")
    tables = scenario.model_dump(exclude_unset=True, exclude=WITHOUT_LEGS)
    if request.eve is not None:
        eves = parse_scenario(tables | {"eve": request.eve}, "eves").eve
        return order.model_copy(update={"eve": eves})
    if request.bob is not None:
        kept = scenario.bob.model_dump(exclude={"position_m"}, exclude_unset=True)
        bob = parse_scenario(tables | {"bob": kept | request.bob}, "bob").bob
        return order.model_copy(update={"bob": bob, "error_m": request.error_m or 0.0})
    return order
