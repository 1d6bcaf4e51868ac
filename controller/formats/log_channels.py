"""The trial log's topics, and their JSON schemas."""

from typing import Any

LOG_FORMAT = 1
MCAP_MAGIC = b"\x89MCAP0\r\n"
AUTOPILOT = "autopilot"  # its link's name in `/input` and `/output`
Schema = dict[str, Any]
_NEWER = "The first logs of this format lack it"


def _list(items: Schema, length: int | None = None) -> Schema:
    fixed = {} if length is None else {"minItems": length, "maxItems": length}
    return {"type": "array", "items": items, **fixed}


def _message(**fields: Schema) -> Schema:
    properties = {"time_s": _NUMBER, **fields}
    required = [key for key, schema in properties.items() if schema.get("description") != _NEWER]
    exact = {key: schema for key, schema in properties.items() if _plainly(schema) != schema}
    plain = {key: _plainly(exact[key]) | {"$ref": f"#/definitions/{key}"} for key in exact}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "type": "object",
        "properties": properties | plain,
        "required": required,
        "definitions": exact,
    }


def _plainly(schema: Schema) -> Schema:
    """As near as Lichtblick can take: nothing nullable, no array of arrays, no open object.

    It goes by these keys, while in draft 7 a validator goes only by the `$ref` beside them.
    """
    kind = schema["type"] if isinstance(schema["type"], str) else schema["type"][0]
    if kind == "object":
        return {"type": kind, "properties": {}}
    if kind == "array":
        items = schema["items"]
        return schema | {"type": kind, "items": _plainly(_TABLE if "items" in items else items)}
    return schema | {"type": kind}


_NUMBER: Schema = {"type": "number"}
_MAYBE_NUMBER: Schema = {"type": ["number", "null"]}
_COUNT: Schema = {"type": "integer"}
_TEXT: Schema = {"type": "string"}
_NEWER_TEXT: Schema = {"type": ["string", "null"], "description": _NEWER}
_NEWER_NUMBER: Schema = _MAYBE_NUMBER | {"description": _NEWER}
_FLAG: Schema = {"type": "boolean"}
_TABLE: Schema = {"type": "object"}
_TRAFFIC: Schema = {"type": "object", "additionalProperties": _list(_TEXT)}
_TRIPLE = _list(_NUMBER, 3)
_PAIRS = _list(_list(_NUMBER, 2))
_BEAM = {"antenna_positions_m": _PAIRS, "signal_weights": _PAIRS, "noise_weights": _list(_PAIRS)}

SCHEMAS = {
    "/plan": _message(
        format=_COUNT,
        waypoint_m=_TRIPLE,
        heading_deg=_NUMBER,
        secrecy_rate=_NUMBER,
        attitude_deg=_TRIPLE,
        rate_at_attitude=_NUMBER,
        expected_guarantee=_NEWER_NUMBER,
        worst_eve_positions_m=_PAIRS,
        upper_bound=_NUMBER,
        solve_time_s=_NUMBER,
        method=_TEXT,
        history={"type": ["object", "null"]},
        leg=_NEWER_TEXT,
        **_BEAM,
    ),
    "/beam": _message(
        transmitting=_FLAG,
        guaranteed_rate=_NUMBER,
        bob_rate=_MAYBE_NUMBER,
        eve_rate=_MAYBE_NUMBER,
        basis=_NEWER_TEXT,
        leg=_NEWER_TEXT,
        weights={**_list(_PAIRS), "type": ["array", "null"]},
    ),
    "/event": _message(name=_TEXT, text=_TEXT),
    "/vehicle": _message(
        position_m=_TRIPLE, attitude_deg=_TRIPLE, pose_age_s=_NUMBER, mode=_TEXT, armed=_FLAG
    ),
    "/reading": _message(receiver=_TEXT, power_dbw=_NUMBER, predicted_dbw=_MAYBE_NUMBER),
    "/places": _message(bob=_TABLE, eve=_list(_TABLE)),
    "/stages": _message(antenna_positions_m=_PAIRS, moving=_FLAG),
    "/time": _message(gps_unix_s=_NUMBER),
    "/input": _message(step=_COUNT, received=_TRAFFIC, values=_TABLE),
    "/output": _message(sent=_TRAFFIC, busy_s=_NUMBER),
    "/sim/truth": _message(
        position_m=_TRIPLE,
        attitude_deg=_TRIPLE,
        secrecy_rate=_MAYBE_NUMBER,
        fixed_plan_rate=_MAYBE_NUMBER,
        untracked_rate=_NEWER_NUMBER,
        bob_rate=_NEWER_NUMBER,
        eve_rate=_NEWER_NUMBER,
        sent_s=_NEWER_NUMBER,
        bob_m=_list(_NUMBER, 2) | {"description": _NEWER},
        **_BEAM,
    ),
    "/sim/fault": _message(name=_TEXT),
    "/reception": _message(
        receiver=_TEXT,
        locked=_FLAG,
        clipping=_FLAG,
        unsound=_NEWER_TEXT,
        sinr_db=_MAYBE_NUMBER,
        predicted_sinr_db=_MAYBE_NUMBER,
        channel={**_PAIRS, "type": ["array", "null"]},
        power_db=_NUMBER,
        noise_db=_NUMBER,
        bits=_COUNT,
        bit_errors=_COUNT,
        sent_s=_list(_NUMBER),
    ),
    "/secrecy": _message(measured_rate=_NUMBER, probe=_TEXT, probes=_COUNT),
    "/radio": _message(
        run=_TEXT,
        spare_s=_NEWER_NUMBER,
        real_time=_FLAG | {"description": _NEWER},
        **dict.fromkeys(("format", "dry", "clipped", "antennas", "noise_streams"), _COUNT),
        **dict.fromkeys(("confirmed_s", "clock_s", "on_air_s", "latency_s"), _NUMBER),
        **dict.fromkeys(("max_power_dbw", "headroom_db", "pilot_share"), _NUMBER),
        **dict.fromkeys(("taken_s", "max_antenna_power_dbw", "frequency_hz"), _MAYBE_NUMBER),
        sample_rate_hz=_NUMBER,
        test_seed=_COUNT,
        ideal=_FLAG | {"description": _NEWER},
    ),
    "/array": _message(
        basis=_TEXT,
        position_correction_m=_TRIPLE,
        attitude_correction_deg=_TRIPLE,
        sources_m=_PAIRS,
        excitation=_list(_PAIRS),
        bob_error_db=_NUMBER,
        eve_error_db=_NUMBER,
    ),
    "/survey": _message(
        stops_m=_list(_TRIPLE),
        directions=_list(_TRIPLE),
        errors_db=_list(_NUMBER),
        error_db=_NUMBER,
    ),
    "/bob": _message(position_m=_list(_NUMBER, 2), error_m=_NUMBER, walking=_FLAG),
    "/battery": _message(percent=_MAYBE_NUMBER, voltage_v=_MAYBE_NUMBER),
    "/mute": _message(cause={"type": ["string", "null"]}),
}
