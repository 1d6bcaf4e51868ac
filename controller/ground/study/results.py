"""An experiment's results, and their CSV files."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from nullwing.controller.ground.study.store import Record
from nullwing.solver.model.plan import History
from nullwing.solver.study.experiments import Experiment, SweepPoint
from nullwing.solver.study.realisation import Result
from nullwing.solver.study.statistics import Estimate, mean_of, share_of

MEASURES = "worst_rate", "true_rate", "mean_rate", "bob_sinr_db"
CLAIMED_PASSES = 20
CsvRow = dict[str, Any]


@dataclass(frozen=True)
class PointResults:
    """One method's realisations at one point, in order."""

    point: SweepPoint
    method: str
    records: Sequence[Record]

    @property
    def results(self) -> list[Result]:
        return [record.result for record in self.records]

    @property
    def histories(self) -> list[History]:
        return [result.history for result in self.results if result.history]

    def mean(self, measure: str) -> Estimate:
        return mean_of([getattr(result, measure) for result in self.results])


def tables(experiment: Experiment, samples: Sequence[PointResults], seed: int) -> dict[str, str]:
    """Each file's name and text. Only the timing differs from one run of a seed to the next."""
    makers = {"": _realisations, "-summary": _summary, "-timing": _timing}
    if experiment.name == "convergence":
        makers["-passes"] = _passes
    files = {}
    for suffix, rows_of in makers.items():
        rows = (
            {"method": sample.method, "scheme": sample.point.scheme}
            | {experiment.key: _cell(sample.point.value), "seed": seed}
            | row
            for sample in samples
            for row in rows_of(sample)
        )
        if text := _csv(rows):
            files[f"{experiment.name}{suffix}.csv"] = text
    return files


def _realisations(sample: PointResults) -> Iterator[CsvRow]:
    for index, result in enumerate(sample.results):
        history = result.history
        yield {
            "realisation": index,
            **{measure: getattr(result, measure) for measure in MEASURES},
            **dict(zip(("x_m", "y_m", "z_m"), result.waypoint_m, strict=True)),
            "passes": history and len(history.rates) - 1,
            "converged": history and int(history.converged),
            **_solves([history] if history else []),
            "frozen_rate": result.frozen_rate,
        }


def _summary(sample: PointResults) -> Iterator[CsvRow]:
    row: CsvRow = {"realisations": len(sample.records)}
    for measure in MEASURES:
        row |= _columns(measure, sample.mean(measure))
    soon = [each.converged and len(each.rates) - 1 <= CLAIMED_PASSES for each in sample.histories]
    row |= _columns(f"converged_in_{CLAIMED_PASSES}", share_of(soon) if soon else None)
    yield row | _solves(sample.histories)


def _timing(sample: PointResults) -> Iterator[CsvRow]:
    yield _columns("cpu_s", mean_of([record.cpu_s for record in sample.records]))


def _passes(sample: PointResults) -> Iterator[CsvRow]:
    for index, result in enumerate(sample.results):
        rates = zip(result.history.rates if result.history else (), result.true_rates, strict=True)
        for number, (sampled, true) in enumerate(rates):
            yield {
                "realisation": index,
                "pass": number,
                "sampled_worst_rate": max(sampled, 0.0),
                "true_rate": true,
            }


def _solves(histories: Sequence[History]) -> CsvRow:
    names = "solves", "inaccurate_solves", "failed_solves"
    return {
        name: sum(getattr(each, name) for each in histories) if histories else None
        for name in names
    }


def _columns(name: str, estimate: Estimate | None) -> CsvRow:
    values = (estimate.value, estimate.low, estimate.high) if estimate else (None, None, None)
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _csv(rows: Iterable[CsvRow]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        if not text.tell():
            writer.writerow(row)
        writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row.values())
    return text.getvalue()
