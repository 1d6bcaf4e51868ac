"""A log as tidy tables: a row for each observation, and a column for each variable."""

import math
import sys
from collections.abc import Callable, Collection, Iterable
from operator import itemgetter
from typing import Any

import numpy as np

from nullwing.config.rig import BOB
from nullwing.controller.ground.logs.reader import LogMessage, LogReader

Columns = dict[str, Any]  # each column is an array of floats, or else a list of text
Row = tuple[Any, ...]

_POSE = "x_m y_m z_m roll_deg pitch_deg yaw_deg"
# Each table's topic, and its columns after `time_s`.
TABLES = {
    "events": ("/event", "name text"),
    "plans": ("/plan", f"{_POSE} secrecy_rate rate_at_attitude upper_bound solve_time_s method"),
    "plan_antennas": ("/plan", "antenna x_m y_m"),
    "plan_weights": ("/plan", "stream antenna real imaginary"),
    "beam": ("/beam", "transmitting guaranteed_rate bob_rate eve_rate basis"),
    "weights": ("/beam", "stream antenna real imaginary"),
    "vehicle": ("/vehicle", f"{_POSE} pose_age_s armed mode"),
    "antennas": ("/stages", "antenna x_m y_m moving"),
    "readings": ("/reading", "receiver power_dbw predicted_dbw measured_rate"),
    "receptions": (
        "/reception",
        "receiver locked clipping sinr_db predicted_sinr_db power_db noise_db bits bit_errors "
        "sent_s",
    ),
    "channels": ("/reception", "receiver antenna real imaginary"),
    "secrecy": ("/secrecy", "measured_rate probe probes"),
    "radio": ("/radio", "confirmed_s dry clipped frequency_hz sample_rate_hz latency_s"),
    "corrections": ("/array", f"{_POSE} bob_error_db eve_error_db basis"),
    "array": ("/array", "source x_m y_m antenna real imaginary"),
    "survey": ("/survey", "x y z error_db"),
    "timing": ("/output", "busy_s"),
    "gps_time": ("/time", "gps_unix_s"),
    "truth": ("/sim/truth", f"{_POSE} secrecy_rate fixed_plan_rate untracked_rate"),
    "bob": ("/bob", "x_m y_m error_m walking"),
    "battery": ("/battery", "percent voltage_v"),
}
BY_LEG = "plans", "beam", "readings", "receptions", "secrecy", "truth"  # these end with `leg`
TEXT_COLUMNS = "name", "text", "method", "mode", "receiver", "probe", "basis", "leg"
BATCH_ROWS = 256


def read_tables(log: LogReader, names: Collection[str] = TABLES) -> dict[str, Columns]:
    """What is not known is not a number."""
    builders, meter = {name: _Builder(name) for name in names}, _Meter(log)
    by_topic: dict[str, list[_Builder]] = {topic: [] for topic in _Meter.TOPICS}
    for name, builder in builders.items():
        by_topic.setdefault(TABLES[name][0], []).append(builder)
    for topic, message in log.messages(by_topic):
        meter.observe(topic, message)
        for builder in by_topic[topic]:
            builder.add(message)
    return {name: builder.finish() for name, builder in builders.items()}


class _Builder:
    """Packs rows into columns a batch at a time, since an hour of them would not fit as tuples."""

    def __init__(self, name: str) -> None:
        keys = "time_s", *TABLES[name][1].split()
        self._rows_of, self._rows = _row_maker(name, keys), list[Row]()
        self._by_leg = name in BY_LEG
        self._parts: dict[str, list[Any]] = {key: [] for key in keys + ("leg",) * self._by_leg}

    def add(self, message: LogMessage) -> None:
        rows = self._rows_of(message)
        self._rows += [(*row, message["leg"]) for row in rows] if self._by_leg else rows
        if len(self._rows) >= BATCH_ROWS:
            self._pack()

    def finish(self) -> Columns:
        self._pack()
        return {
            key: parts if key in TEXT_COLUMNS else np.concatenate([[], *parts])
            for key, parts in self._parts.items()
        }

    def _pack(self) -> None:
        for (key, parts), cells in zip(
            self._parts.items(), zip(*self._rows, strict=True), strict=False
        ):
            parts += map(sys.intern, cells) if key in TEXT_COLUMNS else [np.array(cells, float)]
        self._rows.clear()


class _Meter:
    """Adds `measured_rate` to Bob's readings: log₂(power / noise), less the bound on the Eves'.

    It also adds the `leg`. What is heard comes late, so it is of the last that was on the air.
    """

    TOPICS = "/beam", "/places"

    def __init__(self, log: LogReader) -> None:
        scenario = log.header.scenario
        self._usual_dbw, self._noise_dbw = (
            scenario.channel.noise_dbw,
            scenario.path_of(scenario.bob)[0],
        )
        self._eve_rate: float | None = None
        self._leg = ""

    def observe(self, topic: str, message: LogMessage) -> None:
        message["leg"] = message.get("leg", self._leg) or ""
        if topic == "/beam":
            self._eve_rate = message["eve_rate"]
            self._leg = message["leg"] if message["transmitting"] else self._leg
        elif topic == "/sim/truth":
            message.setdefault("untracked_rate", None)
        elif topic == "/places":
            own_dbw = message["bob"].get("noise_dbw")
            self._noise_dbw = self._usual_dbw if own_dbw is None else own_dbw
        elif topic == "/reading":
            message["measured_rate"] = None
            steady = message["receiver"] == BOB and message["predicted_dbw"] is not None
            if steady and self._eve_rate is not None:
                bob_rate = (message["power_dbw"] - self._noise_dbw) / 10 * math.log2(10)
                message["measured_rate"] = max(bob_rate - self._eve_rate, 0.0)


def _row_maker(name: str, keys: tuple[str, ...]) -> Callable[[LogMessage], Iterable[Row]]:
    match name:
        case "plan_antennas":
            return _antenna_rows
        case "antennas":
            return lambda m: ((*row, m["moving"]) for row in _antenna_rows(m))
        case "plan_weights":
            return lambda m: _weight_rows(m["time_s"], [m["signal_weights"], *m["noise_weights"]])
        case "weights":
            return lambda m: _weight_rows(m["time_s"], m["weights"] or [])
        case "beam":  # a log that does not say is of a controller that measured nothing
            first = itemgetter(*keys[:-1])
            return lambda m: [(*first(m), m.get("basis") or "assumed" * m["transmitting"])]
        case "corrections":
            rest = itemgetter(*keys[7:])
            return lambda m: [
                (m["time_s"], *m["position_correction_m"], *m["attitude_correction_deg"], *rest(m))
            ]
        case "array":
            return lambda m: (
                (m["time_s"], source, *m["sources_m"][source], antenna, *parts)
                for _, source, antenna, *parts in _weight_rows(0, m["excitation"])
                if any(parts)
            )
        case "bob":
            return lambda m: [(m["time_s"], *m["position_m"], m["error_m"], m["walking"])]
        case "survey":
            return lambda m: (
                (m["time_s"], *direction, error_db)
                for direction, error_db in zip(m["directions"], m["errors_db"], strict=True)
            )
        case "channels":
            return lambda m: (
                (m["time_s"], m["receiver"], n, *parts)
                for n, parts in enumerate(m["channel"] or ())
            )
        case "receptions":
            first = itemgetter(*keys[:-1])
            return lambda m: [
                (*first(m), m["sent_s"][len(m["sent_s"]) // 2] if m["sent_s"] else None)
            ]
        case "plans" | "vehicle" | "truth":
            at, rest = "waypoint_m" if name == "plans" else "position_m", itemgetter(*keys[7:])
            return lambda m: [(m["time_s"], *m[at], *m["attitude_deg"], *rest(m))]
        case _:
            cells = itemgetter(*keys)
            return lambda m: [cells(m)]


def _antenna_rows(message: LogMessage) -> Iterable[Row]:
    return ((message["time_s"], n, *at_m) for n, at_m in enumerate(message["antenna_positions_m"]))


def _weight_rows(time_s: float, streams: list[Any]) -> Iterable[Row]:
    for stream, weights in enumerate(streams):
        yield from ((time_s, stream, antenna, *parts) for antenna, parts in enumerate(weights))
