"""Knows whether the chains are still as they were measured, and measures them again from Bob."""

import math

import numpy as np

from nullwing.config.calibration import Calibration
from nullwing.config.fields import Complexes, Floats
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.drivers.receivers import Reception
from nullwing.solver.learning.chains import ChainEstimate, chains_from_channels
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.uncertainty import Uncertainty

CHANNEL_READINGS = 12
MAX_RESIDUAL_DEG = 5.0
MAX_MISFIT = 0.2
MIN_GAIN_DB = -10.0


class CalibrationError(Exception):
    """The measurement could not be made, or cannot be trusted."""


def calibration_of(
    scenario: Scenario, estimate: ChainEstimate, pose_variance: float, receiver: str, created: str
) -> Calibration:
    """Raises `CalibrationError`."""
    gains_db = 20 * np.log10(np.abs(estimate.chains) + 1e-12)
    residual_deg = math.degrees(math.sqrt(estimate.residual_rad**2 + pose_variance))
    if gains_db.min() < MIN_GAIN_DB:
        raise CalibrationError(
            f"chain {gains_db.argmin()} is {-gains_db.min():.0f} dB down: check its cable"
        )
    if not (estimate.misfit <= MAX_MISFIT and residual_deg <= MAX_RESIDUAL_DEG):
        raise CalibrationError(
            f"the readings fit to {estimate.misfit:.0%}, and leave {residual_deg:.1f}°: keep all "
            "still, have them arrive promptly, and put Bob further off or use a probe"
        )
    return Calibration(
        wavelength_m=scenario.radio.wavelength_m,
        gain_db=tuple(gains_db.round(3).tolist()),
        phase_deg=tuple(np.angle(estimate.chains, deg=True).round(2).tolist()),
        residual_deg=round(residual_deg, 2),
        misfit_percent=round(100 * estimate.misfit, 1),
        receiver=receiver,
        created=created,
    )


def usable_channel(reception: Reception) -> Complexes | None:
    if reception.channel is None or reception.clipping or not np.any(reception.channel):
        return None
    return np.asarray(np.array(reception.channel) @ [1, 1j])


def bob_from_the_array_m(scenario: Scenario, channel: LineOfSight, pose: Pose) -> Floats:
    centre_m, axes = channel.array_frame(pose)
    return np.asarray(axes @ (bob_site(scenario)[0, :3] - centre_m))


class ChainWatch:
    """A radio that restarts may come back with other phases."""

    def __init__(self, channel: LineOfSight, calibration: Calibration | None) -> None:
        self._channel, self.calibration = channel, calibration
        self._run = ""  # the radio's
        self._known = True
        self._rows: list[tuple[Complexes, Complexes]] = []
        self._pointing_variance = 0.0  # in rad², of the direction in which they were measured
        self.refusal = ""

    @property
    def known(self) -> bool:
        return self._known

    def watch(self, run: str, checking: bool) -> bool:
        """Whether the radio has just restarted. Until its end, that is preflight's to judge."""
        restarted, self._run = run != self._run and not checking, run
        if restarted:
            self._known, self._rows = False, []
        return restarted

    def layout_changes(self) -> None:
        """Chains measured in flight hold the pose's error, which turns each layout its own way."""
        self._known, self._rows = self._known and not self._pointing_variance, []

    def with_their_error(self, scenario: Scenario) -> Scenario:
        """So that error also shifts every direction, as an error of tilt would."""
        if not self._pointing_variance:
            return scenario
        tilt_deg = math.hypot(scenario.errors.tilt_deg, math.degrees(self._pointing_variance**0.5))
        errors = scenario.errors.model_copy(update={"tilt_deg": tilt_deg})
        return scenario.model_copy(update={"errors": errors})

    def hear(
        self, scenario: Scenario, reception: Reception, pose: Pose, antennas_m: Floats
    ) -> Calibration | None:
        """Bob's reading of pilots that left at `pose`. Returns the chains, once measured."""
        if self._known or (measured := usable_channel(reception)) is None:
            return None
        bob_m = bob_from_the_array_m(scenario, self._channel, pose)
        self._rows.append((measured, self._channel.array.near_field(bob_m, antennas_m)))
        if len(self._rows) < CHANNEL_READINGS:
            return None
        (heard, expected), self._rows = np.swapaxes(self._rows, 0, 1), []
        try:
            estimate = chains_from_channels(heard, expected)
            self.calibration = calibration_of(scenario, estimate, 0.0, BOB, "this flight")
        except CalibrationError as error:
            self.refusal = str(error)
            return None
        seen = self._channel.sight(pose, bob_site(scenario))
        self._pointing_variance = float(Uncertainty(scenario).direction_variance(seen)[0]) + 1e-30
        self._known, self.refusal = True, ""
        return self.calibration
