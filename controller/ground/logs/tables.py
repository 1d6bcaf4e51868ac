"""A log as tidy tables: a row for each observation, and a column for each variable."""

import sys
from collections.abc import Callable, Collection, Iterable
from operator import itemgetter
from typing import Any

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.problem import Bob, Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.logs.reader import LogMessage, LogReader
from nullwing.controller.trial.probes import placements

Columns = dict[str, Any]  # each column is an array of floats, or else a list of text
Row = tuple[Any, ...]

_POSE = "x_m y_m z_m roll_deg pitch_deg yaw_deg"
# Each table's topic, and its columns after `time_s`.
TABLES = {
    "events": ("/event", "name text"),
    "plans": (
        "/plan",
        f"{_POSE} secrecy_rate rate_at_attitude upper_bound solve_time_s method expected_guarantee",
    ),
    "probes": ("/plan", "region probe"),
    "plan_antennas": ("/plan", "antenna x_m y_m"),
    "plan_weights": ("/plan", "stream antenna real imaginary"),
    "beam": ("/beam", "transmitting guaranteed_rate bob_rate eve_rate basis"),
    "mutes": ("/mute", "cause"),
    "weights": ("/beam", "stream antenna real imaginary"),
    "vehicle": ("/vehicle", f"{_POSE} pose_age_s armed mode"),
    "antennas": ("/stages", "antenna x_m y_m moving"),
    "readings": ("/reading", "receiver power_dbw predicted_dbw measured_rate"),
    "receptions": (
        "/reception",
        "receiver locked clipping sinr_db predicted_sinr_db power_db noise_db bits bit_errors "
        "sent_s first_sent_s last_sent_s has_channel in_region unsound",
    ),
    "channels": ("/reception", "receiver antenna real imaginary"),
    "secrecy": ("/secrecy", "measured_rate probe probes"),
    "radio": ("/radio", "confirmed_s dry clipped frequency_hz sample_rate_hz latency_s"),
    "corrections": ("/array", f"{_POSE} bob_error_db eve_error_db basis"),
    "array": ("/array", "source x_m y_m antenna real imaginary"),
    "survey": ("/survey", "x y z error_db"),
    "timing": ("/output", "busy_s"),
    "gps_time": ("/time", "gps_unix_s"),
    "truth": (
        "/sim/truth",
        f"{_POSE} secrecy_rate fixed_plan_rate untracked_rate bob_rate eve_rate sent_s",
    ),
    "bob": ("/bob", "x_m y_m error_m walking"),
    "battery": ("/battery", "percent voltage_v"),
}
# These end with `leg`.
BY_LEG = "plans", "probes", "beam", "readings", "receptions", "secrecy", "truth"
TEXT_COLUMNS = (
    "name",
    "text",
    "method",
    "mode",
    "receiver",
    "probe",
    "basis",
    "leg",
    "region",
    "cause",
    "unsound",
)
BATCH_ROWS = 256
# What older logs lack. A reading's `measured_rate` is kept only as a column that was promised.
_OPTIONAL = {
    "/plan": ("expected_guarantee",),
    "/reading": ("measured_rate",),
    "/sim/truth": ("untracked_rate", "bob_rate", "eve_rate", "sent_s"),
}


def read_tables(log: LogReader, names: Collection[str] = TABLES) -> dict[str, Columns]:
    """What is not known is not a number."""
    builders, context = {name: _Builder(name) for name in names}, _Context(log)
    by_topic: dict[str, list[_Builder]] = {topic: [] for topic in _Context.TOPICS}
    for name, builder in builders.items():
        by_topic.setdefault(TABLES[name][0], []).append(builder)
    for topic, message in log.messages(by_topic):
        context.observe(topic, message)
        for builder in by_topic[topic]:
            builder.add(message)
    return {name: builder.finish() for name, builder in builders.items()}


def of_leg(table: Columns, leg: str) -> np.ndarray:
    """Whether each row is."""
    return np.asarray(np.array(table["leg"], object) == leg)


def has_sound_sinr(heard: Columns) -> np.ndarray:
    """Whether each row of `receptions` has."""
    return np.asarray(np.isfinite(heard["sinr_db"]) & (np.array(heard["unsound"], object) == ""))


def rate_of(sinr_db: Floats) -> Floats:
    return np.asarray(np.logaddexp2(0, sinr_db / 10 * np.log2(10)))


def with_places(scenario: Scenario, places: LogMessage) -> Scenario:
    bob, eves = Bob(**places["bob"]), tuple(Eve(**eve) for eve in places["eve"])
    return scenario.model_copy(update={"bob": bob, "eve": eves})


class _Builder:
    """Packs rows into columns a batch at a time, since an hour of them would not fit as tuples."""

    def __init__(self, name: str) -> None:
        keys = "time_s", *TABLES[name][1].split()
        self._rows_of = _row_maker(name, keys)
        self._rows = list[Row]()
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


class _Context:
    """Adds to a message what earlier ones have said: its `leg`, and where the probes stand.

    What is heard comes late, so it is of the last leg that was on the air.
    """

    TOPICS = "/beam", "/places"

    def __init__(self, log: LogReader) -> None:
        self._leg = ""
        self._place(log.header.scenario)

    def observe(self, topic: str, message: LogMessage) -> None:
        message["leg"] = message.get("leg", self._leg) or ""
        for key in _OPTIONAL.get(topic, ()):
            message.setdefault(key, None)
        if topic == "/beam" and message["transmitting"]:
            self._leg = message["leg"]
        elif topic == "/places":
            if (moved := with_places(self._scenario, message)).eve != self._scenario.eve:
                self._place(moved)
        elif topic == "/plan":
            message["placements"] = self._placements
        elif topic == "/reception":
            message["in_region"] = message["receiver"] in self._in_regions
            message["unsound"] = message.get("unsound") or "clipping" * message["clipping"]

    def _place(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._placements = placements(scenario)
        self._in_regions = {probe for region, probe in self._placements if region}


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
            first = itemgetter(*keys[: keys.index("sent_s")])
            return lambda m: [
                (*first(m), *_span_s(m["sent_s"]), bool(m["channel"]), m["in_region"], m["unsound"])
            ]
        case "probes":
            return lambda m: ((m["time_s"], *pair) for pair in m["placements"])
        case "mutes":
            return lambda m: [(m["time_s"], m["cause"] or "")]
        case "plans" | "vehicle" | "truth":
            at, rest = "waypoint_m" if name == "plans" else "position_m", itemgetter(*keys[7:])
            return lambda m: [(m["time_s"], *m[at], *m["attitude_deg"], *rest(m))]
        case _:
            cells = itemgetter(*keys)
            return lambda m: [cells(m)]


def _span_s(sent_s: list[float]) -> Row:
    """The middle one, the first and the last."""
    return (sent_s[len(sent_s) // 2], min(sent_s), max(sent_s)) if sent_s else (None,) * 3


def _antenna_rows(message: LogMessage) -> Iterable[Row]:
    return ((message["time_s"], n, *at_m) for n, at_m in enumerate(message["antenna_positions_m"]))


def _weight_rows(time_s: float, streams: list[Any]) -> Iterable[Row]:
    for stream, weights in enumerate(streams):
        yield from ((time_s, stream, antenna, *parts) for antenna, parts in enumerate(weights))
