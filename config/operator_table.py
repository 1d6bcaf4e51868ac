"""The operator link's table, which `ctl` reads without the rest of a config."""

from typing import Self

from pydantic import model_validator

from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Table
from nullwing.config.links import DEFAULT_OPERATOR_LINK, OFF, OperatorAddress, is_loopback


class OperatorConfig(Table):
    link: OperatorAddress = DEFAULT_OPERATOR_LINK
    keys_file: str | None = None

    @model_validator(mode="after")
    def _private(self) -> Self:
        if self.link != OFF and not is_loopback(self.link) and self.keys_file is None:
            raise BadKeyError(
                "keys_file",
                "missing; other computers can reach this link, so make keys with `nullwing keys`",
            )
        return self
