"""Draws legs and trials side by side, at the width of a journal's column."""

import math
import textwrap
import warnings
from collections.abc import Sequence

import matplotlib as mpl
from matplotlib.figure import Figure

from nullwing.controller.ground.logs.comparison import Entry, figure_notes, shown_rates
from nullwing.controller.ground.pictures.plan_plot import JOURNAL_STYLE, picture_of

WIDTH_IN = 3.5
NOTE_LETTERS = 66
# They differ in shape too, for print in grey.
STYLES = {
    "measured": ("Measured", "#e69f00", "o"),
    "guaranteed": ("Guaranteed", "#0072b2", "s"),
    "planned": ("Planned (ideal rig)", "#555555", "D"),
    "delivered": ("Delivered (simulator)", "#009e73", "^"),
}


def draw_comparison(entries: Sequence[Entry], kind: str) -> bytes:
    with mpl.rc_context(JOURNAL_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name may be in any script
        return picture_of(_figure(entries), kind, dpi=300 if len(entries) < 100 else 100)


def _figure(entries: Sequence[Entry]) -> Figure:
    notes = [line for note in figure_notes(entries) for line in textwrap.wrap(note, NOTE_LETTERS)]
    height_in = 0.95 + 0.5 * len(entries) + 0.12 * len(notes)
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    figure.supxlabel("\n".join(notes), parse_math=False, x=0.02, ha="left", fontsize="small")
    axes, names = figure.subplots(), shown_rates(entries)
    for index, name in enumerate(names):
        label, colour, marker = STYLES[name]
        found = {row: entry.rates[name] for row, entry in enumerate(entries) if name in entry.rates}
        halves = [each.high - each.value for each in found.values()]
        axes.errorbar(
            [each.value for each in found.values()],
            [row + 0.19 * (index - (len(names) - 1) / 2) for row in found],
            xerr=halves if any(map(math.isfinite, halves)) else None,
            linestyle="",
            marker=marker,
            markersize=3.5,
            markerfacecolor="white" if name == "planned" else colour,
            color=colour,
            elinewidth=0.8,
            capsize=1.8,
            label=label,
        )
    for row in range(1, len(entries)):
        axes.axhline(row - 0.5, color="0.85", lw=0.5)
    texts = (
        e.title
        + e.stars
        + e.dagger
        + e.muted_note
        + f" (held in {e.held})" * e.findings.evidence.alarming
        for e in entries
    )
    labels = [textwrap.fill(text, 18).replace("$", r"\$") for text in texts]
    axes.set(yticks=range(len(entries)), yticklabels=labels, ylim=(len(entries) - 0.5, -0.5))
    axes.set_xlabel("Secrecy rate (bit/s/Hz), with 95% intervals", loc="right")
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", alpha=0.3)
    if names:
        figure.legend(loc="outside upper center", ncols=2, frameon=False, handletextpad=0.3)
    return figure
