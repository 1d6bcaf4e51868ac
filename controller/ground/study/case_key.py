"""The key by which a saved study finds a result again. It must never change for the same case."""

import hashlib
from typing import Any

from pydantic import BaseModel

from nullwing.config.sim import SimErrors
from nullwing.solver.model.plan import Method
from nullwing.solver.study.realisation import Case

_PREFIX = "0.1.0"
# Format 1 hashes these keys of each table always, and any other only if it is not at its default.
# So a key that is added later leaves every saved study's hashes as they were.
_ALWAYS = {
    "Scenario": "format aav array radio channel bob eve site autopilot stages receivers operator "
    "calibration fence flight safety errors sim",
    "AavConfig": "altitude_m altitude_range_m x_range_m y_range_m heading_deg",
    "ArrayConfig": "mode antennas side_m min_spacing_m zones_m offset_m rotation_deg",
    "RadioConfig": "wavelength_m max_power_dbw artificial_noise noise_streams "
    "max_antenna_power_dbw link phase_bits gain_step_db",
    "Bob": "height_m noise_dbw path_loss_exponent",
    "Eve": "height_m noise_dbw path_loss_exponent center_m side_m radius_m polygon_m",
    "Probe": "height_m noise_dbw path_loss_exponent",
    "ChannelConfig": "reference_gain_db path_loss_exponent noise_dbw",
    "AutopilotConfig": "link baud system_id signing_key_file",
    "StagesConfig": "firmware ports baud speed_m_per_s pull_off_m tolerance_m step_m backlash_m "
    "state_file antenna",
    "StageAntenna": "board axes direction home_m",
    "ReceiversConfig": "link mismatch_db probe",
    "OperatorConfig": "link keys_file",
    "CalibrationConfig": "file probe_m",
    "FenceConfig": "keep_in_m keep_out_m ceiling_m margin_m",
    "FlightConfig": "duration_s speed_m_per_s climb_m_per_s settle_radius_m replan",
    "SafetyConfig": "min_rate max_pose_age_s min_satellites launch_battery_percent "
    "return_battery_percent return_battery_v max_distance_m min_disk_mb",
    "ErrorsConfig": "antenna_m chain_phase_deg",
    "SurroundingsConfig": "clutter wall",
    "Wall": "reflection_db",
    "SimConfig": "firmware wind_m_per_s wind_from_deg launch_m launch_height_m latency_s "
    "ready_after_s reading_snr_db errors parameters",
    "SimErrors": "tilt_deg yaw_deg position_m antenna_m chain_phase_deg",
    "FieldConfig": "pattern coupling scatter_db chain_gain_db cable_deg drift_deg_per_min "
    "distortion_db compass_deg tilt_deg gps_m",
    "Leg": "duration_s waypoint_m plan method tracking",
}


def key_of(case: Case) -> str:
    """Everything that a result depends on."""
    scenario = case.scenario
    # No result depends on these, and keys of format 1 were made with them at their defaults.
    neutral = {
        "errors": scenario.errors.model_copy(
            update=SimErrors().model_dump() | scenario.errors.model_dump(exclude_none=True)
        ),
        "eve": tuple(eve.model_copy(update={"name": None}) for eve in scenario.eve),
        "flight": scenario.flight.model_copy(update={"survey": False}),
        "radio": scenario.radio.model_copy(
            update={"noise_streams": scenario.radio.noise_streams or 1}
        ),
        "sim": scenario.sim.model_copy(update={"world": "ideal"}),
    }
    scenario = scenario.model_copy(update=neutral)
    text = _PREFIX + scenario.model_dump_json(exclude=_left_out(scenario))
    text += "" if isinstance(case.method, Method) else case.method.digest
    digest = hashlib.sha256(text.encode()).hexdigest()
    return f"{digest[:24]}-{case.method}-{case.seed}-{case.realisation}"


def _left_out(value: object) -> dict[Any, Any]:
    """In the form of pydantic's `exclude`."""
    if isinstance(value, tuple):
        return {n: _left_out(item) for n, item in enumerate(value) if isinstance(item, BaseModel)}
    if not isinstance(value, BaseModel):
        return {}
    always = _ALWAYS.get(type(value).__name__, "").split()
    found: dict[str, Any] = {}
    for key, field in type(value).model_fields.items():
        inner = getattr(value, key)
        found[key] = (key not in always and inner == field.default) or _left_out(inner)
    return {key: inner for key, inner in found.items() if inner}
