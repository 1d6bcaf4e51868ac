"""What a make of radio must do. `guard.py` stands in front of each, and keeps the power limit."""

from typing import Protocol

from nullwing.config.fields import Complexes
from nullwing.config.scenario import Scenario
from nullwing.drivers.checks import Check
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Link


class Radio(Protocol):
    """No call may block. It must mute itself when the weights stop coming, as nullwing may die."""

    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario) -> Link:
        """Open `radio.link`."""

    def __init__(self, scenario: Scenario, link: Link) -> None:
        """All that it hears and says goes through `link`, so that a log can replay it."""

    @property
    def problem(self) -> str | None:
        """Why the weights do not reach it, or None while they do."""

    def set_weights(self, matrix: Complexes) -> None:
        """On every step: a row for each antenna and a column for each stream, in √W. Zeros mute."""

    def checks(self) -> list[Check]:
        """For preflight."""
