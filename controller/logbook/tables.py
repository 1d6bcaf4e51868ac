"""A log as tidy tables: a row for each observation, and a column for each variable."""

import math
from array import array
from collections.abc import Collection, Iterator, MutableSequence
from typing import Any

import numpy as np

from nullwing.config.rig import BOB
from nullwing.controller.logbook.reader import LogReader, Message

Table = dict[str, Any]  # each column is an array of floats, or else a list of text
Row = tuple[Any, ...]

_POSE = "x_m y_m z_m roll_deg pitch_deg yaw_deg"
# Each table's topic, and its columns after `time_s`.
TABLES = {
    "events": ("/event", "name text"),
    "plans": ("/plan", f"{_POSE} secrecy_rate rate_at_attitude upper_bound solve_time_s method"),
    "plan_antennas": ("/plan", "antenna x_m y_m"),
    "plan_weights": ("/plan", "stream antenna real imaginary"),
    "beam": ("/beam", "transmitting guaranteed_rate bob_rate eve_rate"),
    "weights": ("/beam", "stream antenna real imaginary"),
    "vehicle": ("/vehicle", f"{_POSE} pose_age_s armed mode"),
    "antennas": ("/stages", "antenna x_m y_m moving"),
    "readings": ("/reading", "receiver power_dbw predicted_dbw measured_rate"),
    "timing": ("/output", "busy_s"),
    "gps_time": ("/time", "gps_unix_s"),
    "truth": ("/sim/truth", f"{_POSE} secrecy_rate fixed_plan_rate"),
}
TEXT_COLUMNS = "name", "text", "method", "mode", "receiver"


def read_tables(log: LogReader, names: Collection[str] = TABLES) -> dict[str, Table]:
    """What is not known is not a number."""
    tables: dict[str, dict[str, MutableSequence[Any]]] = {}
    by_topic: dict[str, list[str]] = {}
    for name in names:
        topic, columns = TABLES[name]
        by_topic.setdefault(topic, []).append(name)
        tables[name] = {
            column: [] if column in TEXT_COLUMNS else array("d")
            for column in ("time_s", *columns.split())
        }
    meter = _Meter(log)
    for topic, message in log.messages({*by_topic, "/beam", "/places"}):
        meter.observe(topic, message)
        for name in by_topic.get(topic, ()):
            for row in _rows(name, message):
                cells = message["time_s"], *row
                for column, cell in zip(tables[name].values(), cells, strict=True):
                    column.append(math.nan if cell is None else cell)
    return {
        name: {k: v if k in TEXT_COLUMNS else np.asarray(v, float) for k, v in table.items()}
        for name, table in tables.items()
    }


class _Meter:
    """Adds `measured_rate` to Bob's readings: log₂(power / noise), less the bound on the Eves'."""

    def __init__(self, log: LogReader) -> None:
        scenario = log.about.scenario
        self._usual_dbw, self._noise_dbw = (
            scenario.channel.noise_dbw,
            scenario.path_of(scenario.bob)[0],
        )
        self._eve_rate: float | None = None

    def observe(self, topic: str, message: Message) -> None:
        if topic == "/beam":
            self._eve_rate = message["eve_rate"]
        elif topic == "/places":
            own_dbw = message["bob"].get("noise_dbw")
            self._noise_dbw = self._usual_dbw if own_dbw is None else own_dbw
        elif topic == "/reading":
            message["measured_rate"] = None
            steady = message["receiver"] == BOB and message["predicted_dbw"] is not None
            if steady and self._eve_rate is not None:
                bob_rate = (message["power_dbw"] - self._noise_dbw) / 10 * math.log2(10)
                message["measured_rate"] = max(bob_rate - self._eve_rate, 0.0)


def _rows(name: str, message: Message) -> Iterator[Row]:
    match name:
        case "plan_antennas" | "antennas":
            moving = (message["moving"],) if name == "antennas" else ()
            for antenna, at_m in enumerate(message["antenna_positions_m"]):
                yield antenna, *at_m, *moving
        case "plan_weights" | "weights":
            streams = message.get("weights") or ()
            if name == "plan_weights":
                streams = message["signal_weights"], *message["noise_weights"]
            for stream, weights in enumerate(streams):
                yield from ((stream, antenna, *parts) for antenna, parts in enumerate(weights))
        case "plans" | "vehicle" | "truth":
            position_m = message["waypoint_m" if name == "plans" else "position_m"]
            rest = (message[key] for key in TABLES[name][1].split()[6:])
            yield *position_m, *message["attitude_deg"], *rest
        case _:
            yield tuple(message[key] for key in TABLES[name][1].split())
