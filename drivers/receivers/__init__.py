"""What a make of ground receiver must do."""

from dataclasses import dataclass
from typing import Protocol

from nullwing.config.scenario import Scenario
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Inbox


@dataclass(frozen=True)
class Reading:
    receiver: str  # "bob", "bench" or a probe's name
    power_dbw: float


class Receivers(Protocol):
    """Bob's receiver and every probe, which share one link. No call may block."""

    accepted: int  # how many messages have been readings
    refused: int  # and how many have not

    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario) -> Inbox:
        """Open `receivers.link`. Raises `OSError`."""

    def __init__(self, scenario: Scenario, inbox: Inbox) -> None:
        """All that it hears comes through `inbox`, so that a log can replay it."""

    def poll(self) -> list[Reading]:
        """On every step: the new readings that are finite, and from a receiver that we know."""
