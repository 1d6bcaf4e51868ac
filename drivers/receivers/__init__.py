"""What a make of ground receiver must do."""

from dataclasses import dataclass
from typing import Annotated, Protocol

from pydantic import BaseModel, ConfigDict, Field

from nullwing.config.keys import Keys
from nullwing.config.scenario import Scenario
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Inbox
from nullwing.drivers.reported_place import ReportedPlace

Level = Annotated[float, Field(gt=-1000, lt=1000)]
Part = Annotated[float, Field(gt=-1e40, lt=1e40)]


class Reception(BaseModel):
    """What a receiver makes of our frames. docs/interfaces.md explains each key."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    locked: bool
    clipping: bool = False
    unsound: Annotated[str, Field(pattern="^[a-z-]{1,30}$")] | None = None
    sinr_db: Annotated[float, Field(gt=-200, lt=200)] | None = None
    channel: tuple[tuple[Part, Part], ...] | None = None
    power_db: Level
    noise_db: Level
    bits: int = Field(default=0, ge=0, lt=2**40)
    bit_errors: int = Field(default=0, ge=0, lt=2**40)
    sent_s: tuple[float, ...] = ()

    @property
    def flaw(self) -> str | None:
        """Why its SINR may be too low, if it may."""
        return self.unsound or ("clipping" if self.clipping else None)


@dataclass(frozen=True)
class Reading:
    receiver: str  # "bob", "bench" or a probe's name
    power_dbw: float | None  # None from a receiver that does not know its gain
    reception: Reception | None = None  # None from a power meter
    place: ReportedPlace | None = None  # Bob's, if his receiver knows it


class Receivers(Protocol):
    """Bob's receiver and every probe, which share one link. No call may block."""

    accepted: int  # how many messages have been readings
    refused: int  # and how many have not

    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario, keys: Keys | None) -> Inbox:
        """Open `receivers.link`. Raises `OSError`."""

    def __init__(self, scenario: Scenario, inbox: Inbox) -> None:
        """All that it hears comes through `inbox`, so that a log can replay it."""

    def poll(self) -> list[Reading]:
        """On every step: the new readings that are finite, and from a receiver that we know."""
