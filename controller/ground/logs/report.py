"""`log report`: one HTML page that needs nothing else. All text in it is escaped."""

import base64
import json
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from nullwing.controller.ground.logs.charts import charts
from nullwing.controller.ground.logs.comparison import Entry, cells_of, compare, notes_on
from nullwing.controller.ground.logs.comparison_plot import draw_comparison
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.site_charts import Chart
from nullwing.controller.ground.logs.summary import NEEDED, summary_lines
from nullwing.controller.ground.logs.tables import Columns, read_tables
from nullwing.controller.trial.faults import FAULTS

_HEAD = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: white;
       max-width: 1000px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; }
h2 { font-size: 1.15em; margin: 1.8em 0 0.4em; break-after: avoid; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
.column { margin: 1em 0 2em; }
.column img { max-width: 520px; }
figcaption { color: #555; font-size: 0.9em; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
td, th { text-align: left; vertical-align: top; padding: 0.2em 1em 0.2em 0.3em;
         border-bottom: 1px solid #e4e4e4; white-space: nowrap; }
td:last-child, pre { white-space: pre-wrap; overflow-wrap: anywhere; width: 100%; }
tr.fault { background: #fdecea; }
tr.operator { background: #e8f2fb; }
summary { cursor: pointer; margin: 0.5em 0; }
</style>
"""


def report_page(logs: Sequence[LogReader]) -> bytes:
    return "\n".join(_page(logs)).encode(errors="replace")


def _page(logs: Sequence[LogReader]) -> Iterator[str]:
    trials = [(log, read_tables(log, (*NEEDED, "vehicle", "antennas"))) for log in logs]
    titles = [escape(f"nullwing trial: {log.path.name}") for log in logs]
    title = titles[0] if len(logs) == 1 else f"nullwing: {len(logs)} trials compared"
    yield f"{_HEAD}<title>{title}</title>\n</head>\n<body>\n<h1>{title}</h1>"
    if len(logs) > 1 or logs[0].header.scenario.leg:
        yield from _comparison(compare(trials))
    for heading, (log, tables) in zip(titles, trials, strict=True):
        yield f"<h1>{heading}</h1>" * (len(logs) > 1)
        yield from _trial(log, tables)
    yield "</body>\n</html>\n"


def _comparison(entries: Sequence[Entry]) -> Iterator[str]:
    yield _table(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for n, row in enumerate(cells_of(entries))
        for tag in ["td" if n else "th"]
    )
    picture = draw_comparison(entries, "png")
    yield _figure(Chart("Side by side", " ".join(notes_on(entries)), picture), "column")


def _figure(chart: Chart, kind: str = "wide") -> str:
    source = "data:image/png;base64," + base64.b64encode(chart.png).decode()
    return (
        f'<figure class="{kind}"><img alt="{escape(chart.title)}" src="{source}">\n'
        f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
    )


def _trial(log: LogReader, tables: dict[str, Columns]) -> Iterator[str]:
    lines = summary_lines(log, tables)
    yield _table(
        f"<tr><th>{escape(k)}</th><td>{escape(text.strip())}</td></tr>" for k, text in lines
    )
    for chart in charts(log, tables):
        yield f"<h2>{escape(chart.title)}</h2>\n{_figure(chart)}"
    yield "<h2>Events</h2>" + _table(_event_rows(tables["events"], checks=False))
    yield "<h2>Setup</h2>"
    yield _folded("Checks passed", _table(_event_rows(tables["events"], checks=True)))
    for key in ("scenario", "calibration", "versions"):
        text = json.dumps(json.loads(log.metadata[key]), indent=1, ensure_ascii=False)
        yield _folded(key.capitalize(), f"<pre>{escape(text)}</pre>")


def _event_rows(events: Columns, checks: bool) -> Iterator[str]:
    for time_s, name, text in zip(*events.values(), strict=True):
        if (name == "check-passed") == checks:
            kind = "operator" if name == "note" or name.startswith("operator-") else "plain"
            kind = "fault" if name in FAULTS or name in ("crash", "check-failed") else kind
            cells = (f"<td>{escape(cell)}</td>" for cell in (f"{time_s:.1f} s", name, text))
            yield f'<tr class="{kind}">{"".join(cells)}</tr>'


def _table(rows: Iterable[str]) -> str:
    return "\n".join(["<table>", *rows, "</table>"])


def _folded(label: str, content: str) -> str:
    return f"<details><summary>{label}</summary>{content}</details>"
