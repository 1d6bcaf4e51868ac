"""The errors that the controller cannot see, as variances of what they do to the channel."""

import math

import numpy as np

from nullwing.config.calibration import Calibration
from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.channel import Sight

# Plans and weights are fitted to this many times the errors' variance. That is a compromise: 1
# gives the best mean rate, and about 6 (the guarantee's 2.5 deviations, squared) the best bound.
CAUTION = 2.0


class Uncertainty:
    """From the scenario's `[errors]`, and the calibration's residual."""

    def __init__(self, scenario: Scenario, calibration: Calibration | None = None) -> None:
        self._errors = errors = scenario.errors
        self._wavenumber = math.tau / scenario.radio.wavelength_m
        # Of each antenna's phase, in rad²: σ²chain + σ²calibration + (k·σantenna)².
        self.chain_variance = (
            math.radians(errors.chain_phase_deg) ** 2
            + math.radians(calibration.residual_deg if calibration else 0) ** 2
            + (math.tau * errors.antenna_m / scenario.radio.wavelength_m) ** 2
        )

    def direction_variance(self, seen: Sight) -> Floats:
        """σ²tilt + σ²yaw·cos²(elevation) + (σposition/d)², (M,) in rad², of each direction.

        Yaw does not move a receiver that is straight below.
        """
        return np.asarray(
            math.radians(self._errors.tilt_deg) ** 2
            + math.radians(self._errors.yaw_deg) ** 2 * (1 - seen.steepness**2)
            + (self._errors.position_m / seen.distances_m) ** 2
        )

    def pose_variance(self, seen: Sight, antennas_m: Floats) -> Floats:
        """What that makes of each antenna's phase, (M,) in rad², for an (N, 2) layout in metres.

        It is the direction's variance times k²·mean|eₙ − ē|², so a wide layout suffers more.
        """
        aperture = self._wavenumber**2 * antennas_m.var(axis=0).sum()
        return np.asarray(self.direction_variance(seen) * aperture)
