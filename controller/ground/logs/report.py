"""`log report`: one HTML page that needs nothing else. All text in it is escaped."""

import base64
import json
from collections.abc import Iterable, Iterator
from html import escape

from nullwing.controller.ground.logs.charts import charts
from nullwing.controller.ground.logs.reader import LogReader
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


def report_page(log: LogReader) -> bytes:
    return "\n".join(_page(log)).encode(errors="replace")


def _page(log: LogReader) -> Iterator[str]:
    tables = read_tables(log, (*NEEDED, "vehicle", "antennas"))
    title = escape(f"nullwing trial: {log.path.name}")
    yield f"{_HEAD}<title>{title}</title>\n</head>\n<body>\n<h1>{title}</h1>"
    lines = summary_lines(log, tables)
    yield _table(
        f"<tr><th>{escape(k)}</th><td>{escape(text.strip())}</td></tr>" for k, text in lines
    )
    for chart in charts(log, tables):
        source = "data:image/png;base64," + base64.b64encode(chart.png).decode()
        yield f"<h2>{escape(chart.title)}</h2>"
        yield f'<figure><img alt="{escape(chart.title)}" src="{source}">'
        yield f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
    yield "<h2>Events</h2>" + _table(_event_rows(tables["events"], checks=False))
    yield "<h2>Setup</h2>"
    yield _folded("Checks passed", _table(_event_rows(tables["events"], checks=True)))
    for key in ("scenario", "calibration", "versions"):
        text = json.dumps(json.loads(log.metadata[key]), indent=1, ensure_ascii=False)
        yield _folded(key.capitalize(), f"<pre>{escape(text)}</pre>")
    yield "</body>\n</html>\n"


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
