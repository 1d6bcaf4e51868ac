"""What a make of radio must do. `GuardedRadio` stands in front of each, and limits the power."""

from typing import Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field

from nullwing.config.arrays import Complexes
from nullwing.config.scenario import Scenario
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Link


class RadioReport(BaseModel):
    """What a radio says of itself. docs/interfaces.md explains each key."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1]
    run: str = Field(max_length=64)
    clock_s: float
    taken_s: float | None
    on_air_s: float
    dry: int
    clipped: int
    antennas: int
    noise_streams: int
    max_power_dbw: float
    max_antenna_power_dbw: float | None
    sample_rate_hz: float
    frequency_hz: float | None
    test_seed: int
    latency_s: float = Field(ge=0)
    headroom_db: float
    pilot_share: float = Field(ge=0, lt=1)
    ideal: bool = False
    spare_s: float | None = None  # before its deadline, at the least, in the last 10 s
    real_time: bool = False  # whether it has that priority


class Radio(Protocol):
    """No call may block. It must mute itself when the weights stop coming, as nullwing may die."""

    report: RadioReport | None  # its latest; None until the first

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

    def set_weights(self, matrix: Complexes, pilots_w: float, lasts_s: float) -> None:
        """At least once a step: (antennas, streams) in √W, with the signal first.

        Zeros mute, unless `pilots_w` asks for pilots alone. After `lasts_s` they are too old.
        """
