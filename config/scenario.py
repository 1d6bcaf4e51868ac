"""A whole scenario file."""

import math
from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self

import shapely
from pydantic import Field, model_validator
from shapely.geometry.base import BaseGeometry

from nullwing.config.arrays import Floats
from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Table, Unquoted
from nullwing.config.layout import antenna_bounds_m, require_fit
from nullwing.config.legs import Leg
from nullwing.config.mounts import resolve_mounts
from nullwing.config.operator_table import OperatorConfig
from nullwing.config.problem import (
    MAX_NOISE_STREAMS,
    AavConfig,
    ArrayConfig,
    Bob,
    ChannelConfig,
    Eve,
    Listener,
    RadioConfig,
)
from nullwing.config.rig import (
    AutopilotConfig,
    CalibrationConfig,
    ErrorsConfig,
    FenceConfig,
    FlightConfig,
    ReceiversConfig,
    SafetyConfig,
    Site,
    StageAntenna,
    StagesConfig,
)
from nullwing.config.sim import SimConfig
from nullwing.config.surroundings import SurroundingsConfig, Wall

MAX_EVES, MAX_LEGS = 200, 100
MAX_ALL_VERTICES = 20_000
MAX_APERTURE_WAVELENGTHS = 200
# Simulated flights need some place on Earth; which one changes nothing.
SIMULATED_SITE = Site(latitude_deg=47.0, longitude_deg=8.0, altitude_msl_m=500.0)


@lru_cache(maxsize=16)  # a large fence takes too long to work out in a control step
def _free_ground(fence: FenceConfig, walls: tuple[Wall, ...], margin_m: float) -> BaseGeometry:
    everywhere = shapely.box(-1e5, -1e5, 1e5, 1e5)
    inside = shapely.Polygon(fence.keep_in_m) if fence.keep_in_m else everywhere
    footprints = [wall.footprint for wall in walls]
    outside = shapely.union_all([*map(shapely.Polygon, fence.keep_out_m), *footprints])
    return inside.difference(outside).buffer(-margin_m, join_style="mitre")


class Scenario(Table):
    format: Annotated[Literal[1], Unquoted] = 1
    aav: AavConfig
    array: ArrayConfig
    radio: RadioConfig
    channel: ChannelConfig
    bob: Bob
    eve: tuple[Eve, ...]
    site: Site | None = None
    autopilot: AutopilotConfig = AutopilotConfig()
    stages: StagesConfig = StagesConfig()
    receivers: ReceiversConfig = ReceiversConfig()
    operator: OperatorConfig = OperatorConfig()
    calibration: CalibrationConfig = CalibrationConfig()
    fence: FenceConfig = FenceConfig()
    flight: FlightConfig = FlightConfig()
    safety: SafetyConfig = SafetyConfig()
    errors: ErrorsConfig = ErrorsConfig()
    surroundings: SurroundingsConfig = SurroundingsConfig()
    sim: SimConfig = Field(default_factory=SimConfig)
    leg: Annotated[tuple[Leg, ...], Field(max_length=MAX_LEGS)] = ()

    @cached_property
    def mounts(self) -> tuple[StageAntenna, ...]:
        """Each antenna's stage; empty for a fixed array."""
        return resolve_mounts(self.array, self.stages, self.radio.wavelength_m)

    @property
    def noise_streams(self) -> int:
        """How many the radio is set up for. By default, enough to fill all that Bob cannot hear."""
        unheard = max(self.array.antennas - 1, 1)
        return self.radio.noise_streams or min(unheard, MAX_NOISE_STREAMS)

    @property
    def reach_m(self) -> tuple[Floats, Floats]:
        """The `antenna_bounds_m` that the stages are built for."""
        return antenna_bounds_m(self.array.built, self.radio.wavelength_m)

    @property
    def follows_bobs_receiver(self) -> bool:
        """Only a config that speaks of a walking Bob lets a reading move the vehicle."""
        asked = self.flight.follow_bob
        return bool(self.sim.bob_path_m) if asked is None else asked

    @property
    def full_power_dbw(self) -> float:
        """What the radio must be set up for: the most that it, or any leg, asks."""
        asked = (dict(leg.changes).get("radio.max_power_dbw") for leg in self.leg)
        given = self.radio.max_power_dbw, self.radio.full_power_dbw, *asked
        return max(dbw for dbw in given if dbw is not None)

    @property
    def altitudes_m(self) -> tuple[float, float]:
        """The lowest and highest waypoint that both the range and the fence allow."""
        low_m, high_m = self.aav.altitudes_m
        return low_m, min(high_m, (self.fence.ceiling_m or math.inf) - self.fence.margin_m)

    @property
    def drop_m(self) -> float:
        """From the lowest waypoint down to the highest receiver."""
        return self.aav.altitudes_m[0] - max(r.height_m for r in (self.bob, *self.eve))

    def region_name(self, index: int) -> str:
        return self.eve[index].name or f"eve[{index}]"

    def path_of(self, listener: Listener) -> tuple[float, float]:
        """A receiver's noise in dBW, less what its antennas gain, and its path-loss exponent."""
        noise_dbw = self.channel.noise_dbw if listener.noise_dbw is None else listener.noise_dbw
        exponent = listener.path_loss_exponent or self.channel.path_loss_exponent
        return noise_dbw - listener.advantage_db, exponent

    @property
    def lobe_width_m(self) -> float:
        """About the narrowest feature that the array can draw on the ground."""
        return self.drop_m * min(self.radio.wavelength_m / max(self.array.size_m), 1.0)

    @property
    def tall_walls(self) -> tuple[Wall, ...]:
        """Those that the lowest waypoint does not clear. They count as part of the fence."""
        cleared_m = self.altitudes_m[0] - self.fence.margin_m
        return tuple(wall for wall in self.surroundings.wall if wall.height_m > cleared_m)

    def free_ground(self, margin_m: float) -> BaseGeometry:
        """The ground plan of the airspace that is at least `margin_m` inside the fence."""
        return _free_ground(self.fence, self.tall_walls, margin_m)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 1 <= len(self.eve) <= MAX_EVES:
            raise BadKeyError("eve", f"give from 1 to {MAX_EVES} [[eve]] tables")
        across = "rails_m" if self.array.rails_m else "depth_m"
        for key, size_m in zip(("side_m", across), self.array.size_m, strict=True):
            if size_m > MAX_APERTURE_WAVELENGTHS * self.radio.wavelength_m:
                raise BadKeyError(
                    f"array.{key}",
                    f"is over {MAX_APERTURE_WAVELENGTHS} times radio.wavelength_m; "
                    "give both in metres",
                )
        if self.drop_m < 1:
            raise BadKeyError(
                self.aav.altitude_key, "raise it to 1 m above every receiver's height_m"
            )
        if sum(len(eve.polygon_m or ()) for eve in self.eve) > MAX_ALL_VERTICES:
            raise BadKeyError("eve", f"over {MAX_ALL_VERTICES} vertices in all; simplify them")
        if math.hypot(*self.array.offset_m) > min(5, self.drop_m / 2):
            raise BadKeyError("array.offset_m", "is too far for one airframe; give it in metres")
        require_fit(self.array, self.radio.wavelength_m, self.stages.clearance_m)
        resolve_mounts(self.array, self.stages, self.radio.wavelength_m)
        self._check_fence()
        if self.flight.repeats > 1 and not self.leg:
            raise BadKeyError("flight.repeats", "repeats the legs; add a [[leg]], or remove it")
        if self.safety.launch_battery_percent < self.safety.return_battery_percent:
            raise BadKeyError(
                "safety.launch_battery_percent", "raise it to return_battery_percent or more"
            )
        return self

    def _check_fence(self) -> None:
        fence, aav = self.fence, self.aav
        if fence.ceiling_m is not None and aav.altitudes_m[0] > fence.ceiling_m - fence.margin_m:
            raise BadKeyError(
                aav.altitude_key,
                f"lower it to {fence.ceiling_m - fence.margin_m:g}, "
                "which is fence.margin_m under fence.ceiling_m",
            )
        corners = [(x, y) for x in aav.x_range_m for y in aav.y_range_m]
        if not shapely.MultiPoint(corners).convex_hull.intersects(self.free_ground(fence.margin_m)):
            raise BadKeyError(
                "fence",
                "leaves no waypoint inside aav.x_range_m and aav.y_range_m; widen one of them"
                + ", or fly higher than surroundings.wall" * bool(self.tall_walls),
            )
