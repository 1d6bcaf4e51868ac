"""How good the rig is taken to be: by the config, by what its devices say, or else by default."""

import math

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.calibration import Calibration
from nullwing.config.scenario import Scenario
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.radios import RadioReport
from nullwing.solver.model import priors
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.knowledge import Basis


def accuracy_of(
    scenario: Scenario,
    telemetry: Telemetry,
    radio: RadioReport | None,
    calibration: Calibration | None,
    in_flight: bool = True,
) -> Accuracy:
    """A key of `[errors]` replaces a default. A device that admits to worse is believed.

    What it says of its attitude on the ground does not tell how that will be `in_flight`.
    """
    stated, signs = scenario.errors, telemetry.estimate
    heading = signs.heading_gap_rad is not None
    telling = telemetry.airborne or not in_flight
    own = signs.deviations.tolist()
    own_m, own_deg = (
        own[:3],
        [telling * priors.PX4_UNDERSTATES * math.degrees(rad) for rad in own[3:]],
    )
    disturbed = telling and signs.compass_misfit > priors.CALM_COMPASS and not heading
    # On the ground, the site's height is at stake: it is right if launch is where the config says.
    launch_m = (
        0.0 if telemetry.home_m is None else telemetry.home_m[2] - scenario.flight.launch_height_m
    )
    usual_deg = _or(stated.yaw_deg, priors.GNSS_HEADING_DEG if heading else priors.COMPASS_DEG)
    yaw_deg = max(
        usual_deg,
        own_deg[2],
        math.degrees(abs(signs.heading_gap_rad or 0)) / priors.GAP_SIGMAS,
        priors.DEG_PER_ROOT_MISFIT * math.sqrt(signs.compass_misfit) * disturbed,
    )
    real = not (radio and radio.ideal)

    def power(stated_db: float | None, default_db: float) -> float:
        return priors.power(default_db) * real if stated_db is None else priors.power(stated_db)

    creep_m = _or(stated.creep_m, priors.CREEP_M * real) * bool(scenario.mounts)
    return Accuracy(
        tilt_deg=max(
            _or(
                stated.tilt_deg,
                priors.AIDED_TILT_DEG if heading and signs.rtk else priors.PLAIN_TILT_DEG,
            ),
            *own_deg[:2],
        ),
        yaw_deg=yaw_deg,
        disturbed_deg=math.sqrt(yaw_deg**2 - usual_deg**2),
        position_m=max(
            _or(stated.position_m, priors.RTK_M if signs.rtk else priors.PLAIN_GPS_M),
            signs.gps_accuracy_m[0],
            *own_m[:2],
        ),
        height_m=max(
            _or(stated.position_m, priors.RTK_M if signs.rtk else priors.PLAIN_HEIGHT_M),
            signs.gps_accuracy_m[1],
            own_m[2],
            math.hypot(signs.height_gap_m or 0, launch_m) / priors.GAP_SIGMAS,
        ),
        chain_deg=math.hypot(
            stated.chain_phase_deg,
            calibration.residual_deg if calibration else 0,
            360 * stated.antenna_m / scenario.radio.wavelength_m,
        ),
        cable_deg=_or(stated.cable_deg, priors.CABLE_DEG * real) * bool(scenario.mounts),
        slip_m=priors.SLIP_M * real * bool(scenario.mounts),
        creep_m=creep_m / math.sqrt(scenario.array.antennas),  # it may be any one of them
        drift_deg_per_min=_or(stated.drift_deg_per_min, priors.DRIFT_DEG_PER_MIN * real),
        coupling=power(stated.coupling_db, priors.COUPLING_DB),
        scatter=power(stated.scatter_db, priors.SCATTER_DB),
        distortion=power(stated.distortion_db, priors.DISTORTION_DB),
        ground=power(None, priors.GROUND_DB),
        clutter=power(None, priors.CLUTTER_DB[scenario.surroundings.clutter]),
        gain_margin=priors.power(priors.GAIN_MARGIN_DB * real),
        directional=real,
    )


def has_pilots(radio: RadioReport | None) -> bool:
    return radio is not None and radio.pilot_share > 0


def basis_of(scenario: Scenario, hears_bob: bool) -> Basis:
    """What the guarantee will come to rest on."""
    if not hears_bob:
        return Basis.ASSUMED
    return Basis.MEASURED if scenario.flight.survey else Basis.PARTLY


def _or(stated: float | None, default: float) -> float:
    return default if stated is None else stated


class JumpCount:
    """Sums the variances of all that has befallen the estimate since the first hover.

    A device that admits to a larger error than before counts as a jump by the difference.
    """

    def __init__(self) -> None:
        self.total = np.zeros(6)
        self.last_s = -math.inf
        self._seen = np.zeros(6)
        self._admitted: Floats | None = None
        self._admitted_s = 0.0

    def note_jumps(self, now_s: float, jumps: Floats, counting: bool) -> bool:
        """Whether there is a new one."""
        if jumps is self._seen:
            return False
        new = np.maximum(jumps - self._seen, 0) * counting
        self._seen = jumps
        self.total = self.total + new
        if new.any():
            self.last_s = now_s
        return bool(new.any())

    def note_accuracy(self, now_s: float, accuracy: Accuracy) -> None:
        """It counts if it is clearly worse than it has lately been."""
        variances = accuracy.pose_variances
        usual = variances if self._admitted is None else self._admitted
        if usual.tolist() == variances.tolist():  # as it nearly always is
            self._admitted = usual
            self._admitted_s = now_s
            return
        relaxed = min((now_s - self._admitted_s) / priors.RELAXING_S, 1.0)
        risen = variances > priors.RISE * usual
        self.total = self.total + (variances - usual) * risen
        usual = usual + relaxed * np.minimum(variances - usual, 0)
        self._admitted = np.where(risen, variances, usual)
        self._admitted_s = now_s
        if risen.any():
            self.last_s = now_s
