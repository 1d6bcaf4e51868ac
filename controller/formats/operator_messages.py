"""The operator's requests, and the replies to them."""

from typing import Any, Literal

from pydantic import Field, ValidationError

from nullwing.config.errors import InputError
from nullwing.config.fields import Table

FORMAT = 1
MAX_MESSAGE_BYTES = 128_000
MAX_NOTE = 2000
OperatorCommand = Literal[
    "status", "scenario", "mute", "resume", "abort", "note", "eves", "bob", "places"
]
# The keys of which a command needs at least one, and those that it may have besides.
_ARGUMENTS = {
    "note": (("text",), ()),
    "eves": (("eve",), ("seen",)),
    "bob": (("bob",), ("seen", "error_m")),
    "places": (("eve", "bob"), ("seen", "error_m")),
}


class Request(Table):
    format: Literal[1] = 1
    id: str = Field(min_length=1, max_length=100)
    command: OperatorCommand
    text: str | None = Field(default=None, min_length=1, max_length=MAX_NOTE)
    eve: list[dict[str, Any]] | None = None
    bob: dict[str, Any] | None = None
    error_m: float | None = Field(default=None, ge=0, le=1000)  # of Bob's place
    seen: dict[str, str] | None = None  # from the reply to `scenario`


class Reply(Table):
    format: Literal[1] = 1
    id: str | None
    ok: bool
    text: str
    invalid: bool = False  # the request itself is at fault
    status: dict[str, Any] | None = None
    scenario: dict[str, Any] | None = None
    seen: dict[str, str] | None = None  # digests of its `eve` and its `bob`

    @property
    def absent(self) -> set[str]:
        """The keys that only other commands' replies have."""
        return {key for key in ("status", "scenario", "seen") if getattr(self, key) is None}


def parse_request(message: bytes) -> Request:
    """Raises `InputError`."""
    try:
        request = Request.model_validate_json(message)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "request"
        raise InputError(f"{key:.60}: {first['msg']}") from None
    given = request.model_dump(exclude={"format", "id", "command"}, exclude_none=True).keys()
    needed, optional = _ARGUMENTS.get(request.command, ((), ()))
    if needed and not given & set(needed):
        raise InputError(f'{needed[0]}: give it with the command "{request.command}"')
    for key in sorted(given - {*needed, *optional}):
        raise InputError(f'{key}: the command "{request.command}" does not take it; remove it')
    return request
