"""Legs and trials side by side: each one's mean rates, with 95% intervals."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.controller.formats.terminal import BASES, bases_of, one_line
from nullwing.controller.ground.logs.export import as_text
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.tables import Columns
from nullwing.controller.trial.jobs import STEP_S
from nullwing.controller.trial.states import State
from nullwing.solver.study.statistics import Estimate, correlated_mean_of

COMPARED = "events", "plans", "beam", "readings", "secrecy", "truth"  # the tables that it needs
RATES = "measured", "guaranteed", "planned", "delivered"
INTERVALS = (
    "Mean secrecy rates on the air, in bit/s/Hz, with 95% intervals that allow for correlation in "
    "time. They hold for that flight's wind and errors, and not from one flight to the next."
)
NO_PROBE = "† No probe measured an SINR, so this is from Bob's power alone, and can read high."
OFTEN, OPENING_S = 0.05, 0.5  # the gate takes a moment to open
_STARS = {"measured": "", "partly-measured": "*", "assumed": "**"}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
Flown = tuple[LogReader, dict[str, Columns]]


@dataclass(frozen=True)
class Entry:
    """One leg of one trial, with its repeats together; or a trial without legs."""

    log: str
    leg: str
    label: str
    on_air_s: float
    due_s: float  # in place and ready, whether the signal was on or muted
    rates: dict[str, Estimate]  # those that are known
    probed: bool
    basis: str  # the weakest that its guarantee has rested on; empty if it never transmitted

    @property
    def stars(self) -> str:
        return _STARS.get(self.basis, "")

    @property
    def daggered(self) -> bool:
        return "measured" in self.rates and not self.probed

    @property
    def muted_note(self) -> str:
        """The means are of the time on the air, which flatters a leg whose gate was often shut."""
        often = self.due_s - self.on_air_s > max(OFTEN * self.due_s, OPENING_S)
        return f" (muted {1 - self.on_air_s / self.due_s:.0%})" if often else ""


def log_names(logs: Sequence[LogReader]) -> list[str]:
    """Short ones, which differ from each other."""
    stems = [log.path.stem for log in logs]
    return [
        f"{n + 1}-{stem}" if len(set(stems)) < len(stems) else stem for n, stem in enumerate(stems)
    ]


def compare(trials: Sequence[Flown]) -> list[Entry]:
    entries = []
    for name, (log, tables) in zip(log_names([log for log, _ in trials]), trials, strict=True):
        for leg in dict.fromkeys([leg.name for leg in log.header.scenario.leg] or [""]):
            label = f"{name}: {leg}" if leg and len(trials) > 1 else leg or name
            entries.append(_entry(name, leg, label, tables))
    return entries


def _entry(log: str, leg: str, label: str, tables: dict[str, Columns]) -> Entry:
    def own(table: str, key: str) -> Floats:
        rows = np.flatnonzero(np.array(tables[table]["leg"], object) == leg)
        return np.take(tables[table][key], rows)

    def known(values: Floats) -> Floats:
        return values[np.isfinite(values)]

    sent, probed = own("beam", "transmitting") > 0, known(own("secrecy", "measured_rate"))
    series = {
        "measured": probed if len(probed) else known(own("readings", "measured_rate")),
        "guaranteed": own("beam", "guaranteed_rate")[sent],
        "delivered": known(own("truth", "secrecy_rate")),
    }
    rates = {name: correlated_mean_of(values) for name, values in series.items() if len(values)}
    if len(planned := own("plans", "rate_at_attitude")):
        in_use = np.searchsorted(own("plans", "time_s"), own("beam", "time_s")[sent], "right") - 1
        mean = planned[in_use.clip(0)].mean() if sent.any() else planned[-1]
        rates["planned"] = Estimate(float(mean), math.nan, math.nan)
    due = _is_due(tables["events"], own("beam", "time_s"))
    basis = list(bases_of(Counter(own("beam", "basis")[sent])))[-1] if sent.any() else ""
    times_s = sent.sum() * STEP_S, due.sum() * STEP_S
    return Entry(log, leg, label, *times_s, rates, bool(len(probed)), basis)


def _is_due(events: Columns, times_s: Floats) -> Floats:
    """A leg's name is on the steps before its plan is in place too."""
    marks = {state.label for state in State} | {"leg"}
    marked = [
        (at_s, n) for at_s, n in zip(events["time_s"], events["name"], strict=True) if n in marks
    ]
    due = np.array([False, *(name == State.TRANSMIT.label for _, name in marked)])
    return np.asarray(due[np.searchsorted([at_s for at_s, _ in marked], times_s, "right")])


def shown_rates(entries: Sequence[Entry]) -> list[str]:
    return [name for name in RATES if any(name in entry.rates for entry in entries)]


def basis_notes(entries: Sequence[Entry]) -> list[str]:
    bases = {entry.basis for entry in entries}
    return [f"{_STARS[n] or 'No star:'} A guarantee {BASES[n]}." for n in BASES if n in bases]


def notes_on(entries: Sequence[Entry]) -> list[str]:
    return [INTERVALS, *basis_notes(entries), *[NO_PROBE] * any(e.daggered for e in entries)]


def cells_of(entries: Sequence[Entry]) -> list[list[str]]:
    """The table for people, with its headings first."""

    def cell(entry: Entry, name: str) -> str:
        if (found := entry.rates.get(name)) is None:
            return "-"
        half = found.high - found.value
        interval = f" ± {math.ceil(half * 100 - 1e-6) / 100:.2f}" if math.isfinite(half) else ""
        marks = {"measured": "†" * entry.daggered, "guaranteed": entry.stars}
        return f"{found.value:.2f}{interval}{marks.get(name, '')}"

    names, what = shown_rates(entries), "Leg" if all(e.leg for e in entries) else "Trial"
    rows = [
        [e.label, f"{e.on_air_s:.1f} s{e.muted_note}", *(cell(e, name) for name in names)]
        for e in entries
    ]
    return [[what, "On the air", *map(str.capitalize, names)], *rows]


def comparison_lines(entries: Sequence[Entry]) -> Iterator[str]:
    rows = cells_of(entries)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (text.rjust(width) for text, width in zip(rest, widths[1:], strict=True))
        yield one_line("  " + "   ".join([first.ljust(widths[0]), *cells]))
    yield from (f"  {note}" for note in notes_on(entries))


def comparison_csv(entries: Sequence[Entry]) -> bytes:
    writer = csv.writer(text := io.StringIO())
    keys = [f"{name}_rate{end}" for name in RATES for end in ("", "_low", "_high")]
    writer.writerow(["log", "leg", "on_air_s", "due_s", "probed", *keys, "basis"])
    unknown = Estimate(math.nan, math.nan, math.nan)
    for entry in entries:
        values = (v for name in RATES for v in vars(entry.rates.get(name, unknown)).values())
        times = f"{entry.on_air_s:.2f}", f"{entry.due_s:.2f}"
        start = as_text(entry.log), as_text(entry.leg), *times, int(entry.probed)
        numbers = (f"{v:.6g}" if math.isfinite(v) else "" for v in values)
        writer.writerow([*start, *numbers, entry.basis])
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def comparison_latex(entries: Sequence[Entry]) -> str:
    """A table for the booktabs package."""

    def escaped(text: str) -> str:
        text = re.sub(r"[\\~^&%$#_{}]", lambda found: _LATEX.get(found[0], "\\" + found[0]), text)
        return text.replace("±", r"$\pm$").replace("†", r"$^\dagger$")

    head, *rows = ("{}" + " & ".join(map(escaped, row)) + r" \\" for row in cells_of(entries))
    lines = [
        r"\begin{table}\centering",
        rf"\caption{{{escaped(' '.join(notes_on(entries)))}}}",
        rf"\begin{{tabular}}{{l{'r' * (1 + len(shown_rates(entries)))}}}",
        *(r"\toprule", head, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}\end{table}",
    ]
    return "\n".join(lines) + "\n"
