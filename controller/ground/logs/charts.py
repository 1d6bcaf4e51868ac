"""The report's pictures, and those of them that run over time."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nullwing.config.fields import Floats
from nullwing.config.rig import BOB
from nullwing.controller.formats.terminal import rests_on
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.site_charts import Chart, learnt_array, site_maps
from nullwing.controller.ground.logs.tables import Columns
from nullwing.controller.ground.pictures.plan_plot import picture_of
from nullwing.controller.trial.jobs import STEP_S

MAX_SPELLS = 1000
MAX_LEGEND, MAX_LEG_NAMES = 8, 24
SKY = "#56b4e9"
BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#555555"


def charts(log: LogReader, tables: dict[str, Columns]) -> Iterator[Chart]:
    """Only those that the log has something for."""
    yield from site_maps(log, tables["vehicle"], tables["bob"])
    yield from learnt_array(log)
    for title, draw, source, rows in (
        ("Secrecy rate", _rates, "plans", 2),
        ("SINR on the ground", _sinrs, "receptions", 2),
        ("Received power", _readings, "readings", 1),
        ("Attitude and height", _attitude, "vehicle", 3),
        ("Antenna moves", _antennas, "antennas", 2),
        ("Loop timing", _timing, "timing", 1),
    ):
        if not len(tables[source]["time_s"]):
            continue
        figure = Figure(figsize=(10, 2.0 + 1.2 * rows), layout="constrained")
        panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
        panels[-1].set(xlabel="Time (s)", xlim=(0, tables["timing"]["time_s"].max(initial=1.0)))
        caption = draw(panels, tables)
        for axes in panels:
            axes.grid(alpha=0.3)
            _shade_transmission(axes, tables["beam"])
        if 0 < len(labels := panels[0].get_legend_handles_labels()[1]) <= MAX_LEGEND:
            panels[0].legend(
                loc="lower left", bbox_to_anchor=(0, 1), ncols=len(labels), frameon=False
            )
        yield Chart(title, caption, picture_of(figure, "png", dpi=130))


def _rates(panels: list[Axes], tables: dict[str, Columns]) -> str:
    """The lower panel is the upper one's top, enlarged."""
    probed = bool(len(tables["secrecy"]["time_s"]))
    plans, beam, truth = (tables[key] for key in ("plans", "beam", "truth"))
    readings = tables["secrecy" if probed else "readings"]
    ends_s = np.append(plans["time_s"], panels[0].get_xlim()[1])
    planned = np.append(plans["rate_at_attitude"], plans["rate_at_attitude"][-1])
    known = np.isfinite(readings["measured_rate"])
    for axes in panels:
        axes.step(ends_s, planned, where="post", color=GREY, ls="--", label="Planned")
        _line(axes, beam["time_s"], beam["guaranteed_rate"], BLUE, "Guaranteed")
        if known.any():
            _line(axes, readings["time_s"], readings["measured_rate"], ORANGE, "Measured", True)
        if np.isfinite(truth["secrecy_rate"]).any():
            _line(axes, truth["time_s"], truth["secrecy_rate"], GREEN, "True (simulator)")
            _line(axes, truth["time_s"], truth["fixed_plan_rate"], PINK, "Plan held fixed")
            _line(axes, truth["time_s"], truth["untracked_rate"], SKY, "Without tracking")
    on_air = beam["guaranteed_rate"][beam["transmitting"] > 0]
    shown = np.concatenate([planned, on_air, readings["measured_rate"][known]])
    low, high = np.percentile(shown, 1), max(np.percentile(shown, 99.9), planned.max())
    panels[0].set(ylabel="bit/s/Hz", ylim=(0, None))
    panels[1].set(ylabel="Enlarged", ylim=(low - 0.2, high + 0.2))
    _zoom_to_transmission(panels[0], beam)
    _name_legs(panels[0], beam)
    basis = f"The guarantee is {rests_on(Counter(filter(None, beam['basis'])))}. "
    if not known.any():
        return basis + "No readings came from Bob while the signal was on."
    if probed:
        return basis + (
            "Measured is Bob's rate less the best probe's. It holds for where the probes "
            "stand; the other rates are for the worst place in any region."
        )
    return basis + (
        "No probe measured an SINR. So Measured is log₂ of Bob's power over his noise, less the "
        "bound on the Eves' rate. That power includes artificial noise, so it can read high."
    )


def _sinrs(panels: list[Axes], tables: dict[str, Columns]) -> str:
    """Bob has a panel of his own, since he is tens of dB above the probes."""
    heard, handles = tables["receptions"], []
    names, known = np.array(heard["receiver"]), np.isfinite(heard["sinr_db"])
    for index, name in enumerate(dict.fromkeys(names[known])):
        axes, own, colour = panels[name != BOB], names == name, f"C{index}"
        _line(axes, heard["time_s"][own], heard["predicted_sinr_db"][own], colour, None)
        axes.lines[-1].set_alpha(0.4)
        _line(axes, heard["time_s"][own], heard["sinr_db"][own], colour, None, dots=True)
        handles.append((colour, f" {name}".replace("$", "")))
    for colour, label in handles:
        _line(panels[0], np.empty(0), np.empty(0), colour, label, dots=True)
    for axes, label in zip(panels, ("Bob (dB)", "Probes (dB)"), strict=True):
        axes.set(ylabel=label)
        if not axes.lines:
            axes.text(0.5, 0.5, "No readings", ha="center", color=GREY, transform=axes.transAxes)
    _zoom_to_transmission(panels[0], tables["beam"])
    return "Dots are what each receiver measured. Lines are what was predicted for the same frames."


def _readings(panels: list[Axes], tables: dict[str, Columns]) -> str:
    (axes,), readings = panels, tables["readings"]
    receivers = np.array(readings["receiver"])
    judged = np.isfinite(readings["predicted_dbw"])
    for index, name in enumerate(dict.fromkeys(receivers[judged] if judged.any() else receivers)):
        own = {
            key: readings[key][receivers == name]
            for key in ("time_s", "power_dbw", "predicted_dbw")
        }
        label = f" {name}".replace("$", "")  # matplotlib acts on a leading _ and on $
        _line(axes, own["time_s"], own["power_dbw"], f"C{index}", label, dots=True)
        _line(axes, own["time_s"], own["predicted_dbw"], "black", None if index else "Predicted")
    axes.set(ylabel="dBW")
    _zoom_to_transmission(axes, tables["beam"])
    return "Each receiver's readings, beside what the channel model predicts for them."


def _attitude(panels: list[Axes], tables: dict[str, Columns]) -> str:
    vehicle = tables["vehicle"]
    _line(panels[0], vehicle["time_s"], vehicle["roll_deg"], BLUE, "Roll")
    _line(panels[0], vehicle["time_s"], vehicle["pitch_deg"], ORANGE, "Pitch")
    _line(panels[1], vehicle["time_s"], np.unwrap(vehicle["yaw_deg"], period=360), GREEN, None)
    _line(panels[2], vehicle["time_s"], vehicle["z_m"], GREY, None)
    for axes, label in zip(panels, ("Tilt (°)", "Yaw (°)", "Height (m)"), strict=True):
        axes.set(ylabel=label)
    return "As the autopilot reported them. The signal was on where a chart is shaded."


def _antennas(panels: list[Axes], tables: dict[str, Columns]) -> str:
    antennas = tables["antennas"]
    for axes, key in zip(panels, ("x_m", "y_m"), strict=True):
        for number in np.unique(antennas["antenna"]):
            own = antennas["antenna"] == number
            times_s, at_mm = antennas["time_s"][own], antennas[key][own] * 1000
            times_s, at_mm = np.append(times_s, axes.get_xlim()[1]), np.append(at_mm, at_mm[-1])
            axes.plot(times_s, at_mm, lw=1.2, label=f"Antenna {number:.0f}")
        axes.set(ylabel=f"{key[0]} (mm)")
    return "As the stages reported them before and after each move, in the array's frame."


def _timing(panels: list[Axes], tables: dict[str, Columns]) -> str:
    (axes,), times_s, busy_s = panels, tables["timing"]["time_s"], tables["timing"]["busy_s"]
    _line(axes, times_s[1:], np.diff(times_s) * 1000, ORANGE, "From step to step")
    _line(axes, times_s, busy_s * 1000, BLUE, "Work in a step")
    axes.set(ylabel="ms", ylim=(0, max(axes.get_ylim()[1], 1250 * STEP_S)))
    if not busy_s.any():
        return "A dry run is on a virtual clock, on which a step takes no time."
    return f"A step is due every {1000 * STEP_S:.0f} ms."


def _line(
    axes: Axes, times_s: Floats, values: Floats, colour: str, label: str | None, dots: bool = False
) -> None:
    style: dict[str, Any] = {"ls": "", "marker": ".", "ms": 3} if dots else {"lw": 0.9}
    axes.plot(times_s, values, color=colour, label=label, **style)


def _name_legs(axes: Axes, beam: Columns) -> None:
    sent = np.flatnonzero(beam["transmitting"] > 0)
    spells = [(leg, list(rows)) for leg, rows in groupby(sent, beam["leg"].__getitem__) if leg]
    for leg, rows in spells if len(spells) <= MAX_LEG_NAMES else ():
        at = beam["time_s"][rows[len(rows) // 2]], 0.04
        style: dict[str, Any] = {"ha": "center", "va": "bottom", "size": 8, "parse_math": False}
        axes.text(
            *at, leg, transform=axes.get_xaxis_transform(), rotation=90 * (len(spells) > 6), **style
        )


def _shade_transmission(axes: Axes, beam: Columns) -> None:
    edges = np.flatnonzero(np.diff(beam["transmitting"], prepend=0, append=0))
    times_s = np.append(beam["time_s"], beam["time_s"][-1:] + STEP_S)[edges].reshape(-1, 2)
    for start_s, end_s in times_s[:MAX_SPELLS]:
        axes.axvspan(start_s, end_s, color=BLUE, alpha=0.07, lw=0)


def _zoom_to_transmission(axes: Axes, beam: Columns) -> None:
    if len(on_s := beam["time_s"][beam["transmitting"] > 0]):
        margin_s = 1 + 0.05 * np.ptp(on_s)
        axes.set_xlim(on_s[0] - margin_s, on_s[-1] + margin_s)
