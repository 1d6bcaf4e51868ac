"""The operator's requests, and the replies to them."""

from typing import Any, Literal

from pydantic import Field, ValidationError

from nullwing.config.errors import InputError
from nullwing.config.fields import Table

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
