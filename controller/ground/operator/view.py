"""Telemetry as the operator sees it, in `watch` and in `ctl status`."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from nullwing.config.errors import InputError
from nullwing.controller.formats.terminal import BASES, MEASURED, one_line

STALE_S = 1.5
SHOWN_ANTENNAS = SHOWN_RECEIVERS = 8
UNREADABLE = (
    "The vehicle's telemetry is not of this version of nullwing; install the same one at both "
    "ends. Mute and abort still work."
)
StatusMessage = dict[str, Any]


def view(status: StatusMessage, age_s: float, whole_events: bool = False) -> RenderableType:
    """Old news is never shown as if it were live."""
    stale = age_s > STALE_S
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    for label, text, style in status_rows(status):
        table.add_row(label, Text(one_line(text), "dim" if stale else style))
    events = [
        Text(
            one_line(f"{event['time_s']:7.1f} s  {event['name']:<18} {event['text']}"),
            no_wrap=not whole_events,
            overflow="fold" if whole_events else "ellipsis",
        )
        for event in status["events"]
    ]
    warning = f"NO TELEMETRY for {age_s:.0f} s. This is the last that was known."
    banner = [Text(warning, "bold white on red")] if stale and status["state"] != "done" else []
    return Group(*banner, table, Text(), *events)


def line(status: StatusMessage) -> str:
    """For a file or a pipe, which cannot be redrawn."""
    return one_line(" | ".join(f"{label}: {text}" for label, text, _ in status_rows(status)))


def status_rows(status: StatusMessage) -> list[tuple[str, str, str]]:
    """Each row's label, text and style."""
    try:
        return list(_rows(status))
    except KeyError:
        raise InputError(UNREADABLE) from None


def _rows(status: StatusMessage) -> Iterator[tuple[str, str, str]]:
    vehicle, links, stages = status["vehicle"], status["links"], status["stages"]
    left = _number(status["remaining_s"], ", {:.0f} s of transmission left", "")
    yield "State", f"{status['state']} at {status['time_s']:.1f} s{left}", ""
    if outcome := status["outcome"]:
        style = "" if outcome["kind"] == "complete" else "bold red"
        yield "Outcome", f"{outcome['kind']}. {outcome['cause']}", style
    if leg := status["leg"]:
        yield "Leg", leg, ""
    if bob_m := status["bob_m"]:
        yield "Bob", f"{_point(bob_m)} m", ""
    planned = _number(status["planned_rate"], " (planned {:.2f})", "")
    if status["transmitting"]:
        basis = BASES[status["basis"]]
        rate = f"{status['guaranteed_rate']:.2f} bit/s/Hz{planned}"
        yield "Radio", f"ON, guaranteeing {rate}, {basis}", "green"
    else:
        yield "Radio", f"muted: {status['muted_by']}", "yellow"
    yield from _receiver_rows(status)
    armed = "armed" if vehicle["armed"] else "disarmed"
    battery = _number(vehicle["battery_percent"], "{:.0f}%")
    sky = _number(vehicle["satellites"], "{}")
    yield "Vehicle", f"{vehicle['mode'] or '?'}, {armed}, battery {battery}, {sky} satellites", ""
    if vehicle["holder"] == "nobody":
        yield "Held by", "NOBODY: tell the pilot to TAKE OVER NOW", "bold white on red"
    else:
        yield "Held by", vehicle["holder"], ""
    yield "Position", f"{_point(vehicle['position_m'])} m, for {_point(status['waypoint_m'])} m", ""
    yield "Attitude", f"{_point(vehicle['attitude_deg'])}° roll, pitch, yaw", ""
    sound = set(stages["boards"]) <= {"still", "moving", "unhomed"}
    yield "Stages", ", ".join(stages["boards"]) or "a fixed array", "" if sound else "red"
    antennas_m = stages["antenna_positions_m"] or ()
    shown = " ".join(_point([1000 * m for m in at_m]) for at_m in antennas_m[:SHOWN_ANTENNAS])
    yield "Antennas", f"{shown or '?'}{' …' * (len(antennas_m) > SHOWN_ANTENNAS)} mm", ""
    ages = (
        f"{label} {_number(links[key] and 1000 * links[key], '{:.0f} ms')}"
        for label, key in (
            ("heartbeat", "heartbeat_age_s"),
            ("pose", "pose_age_s"),
            ("round trip", "round_trip_s"),
        )
    )
    yield "Autopilot", f"{', '.join(ages)}, {_number(links['packet_loss'], '{:.0%}')} lost", ""
    linked = "confirms" if links["radio_confirms"] else "linked"
    yield (
        "Payload",
        f"radio {links['radio_problem'] or linked}, log {links['log_problem'] or 'sound'}, "
        f"{links['readings']} readings ({links['refused_readings']} refused)",
        "red" if links["radio_problem"] or links["log_problem"] else "",
    )
    faults = ", ".join(f"{name} [{level}]" for name, level in status["faults"].items())
    yield "Faults", faults or "none", "bold red" if faults else ""


def _receiver_rows(status: StatusMessage) -> Iterator[tuple[str, str, str]]:
    if (rate := status["measured_rate"]) is not None:
        yield "Measured", f"{rate:.2f} bit/s/Hz, {MEASURED}", ""
    if gaps := status["probe_gaps"]:
        yield "Probes", gaps, ""
    for name, heard in list(status["receivers"].items())[:SHOWN_RECEIVERS]:
        text = _number(
            heard["sinr_db"], "SINR {:.1f} dB", "pilots" if heard["locked"] else "no lock"
        )
        text += _number(heard["predicted_sinr_db"], " (predicted {:.1f})", "")
        text += _number(heard["bit_error_rate"], ", bit error rate {:.2g}", "")
        deaf = status["transmitting"] and not heard["locked"]
        if flaw := heard["unsound"]:
            text += f", UNSOUND: {one_line(flaw)}"
        yield f"At {one_line(name)}", text, "yellow" if deaf or flaw else ""


def _number(value: float | None, pattern: str, unknown: str = "?") -> str:
    return unknown if value is None else pattern.format(value)


def _point(values: Sequence[float] | None) -> str:
    return "?" if values is None else f"({', '.join(f'{value:z.1f}' for value in values)})"
