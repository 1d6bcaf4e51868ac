"""What a make of radio must do. `GuardedRadio` stands in front of each, and limits the power."""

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

    def poll(self, now_s: float) -> None:
        """At the start of every step: read the link."""

    def set_weights(self, matrix: Complexes) -> None:
        """At least once a step: (antennas, streams) in √W, with the signal first. Zeros mute."""

    def checks(self) -> list[Check]:
        """For preflight."""
