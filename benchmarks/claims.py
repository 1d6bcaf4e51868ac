"""The figures behind each of the paper's claims: python -m benchmarks.claims STUDY_FOLDER

Realisations draw the same Eves at every point, so each difference is taken in pairs.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from nullwing.solver.study.statistics import mean_of, share_of

MEASURES = "true_rate", "worst_rate"


class Results:
    def __init__(self, folder, experiment, method):
        self._rows = defaultdict(list)
        with (folder / f"{experiment}.csv").open() as file:
            for row in csv.DictReader(file):
                if row["method"] == method:
                    self._rows[row["scheme"], float(list(row.values())[2])].append(row)
        self.values = sorted({value for _, value in self._rows})
        self.schemes = list(dict.fromkeys(scheme for scheme, _ in self._rows))

    def __call__(self, scheme, value, measure):
        return np.array([float(row[measure]) for row in self._rows[scheme, value]])


def interval(samples):
    estimate = mean_of(samples)
    return f"{estimate.value:+.2f} ± {estimate.high - estimate.value:.2f}"


def gaps(results, measure, *pairs):
    for better, worse in pairs:
        cells = (
            f"{value:g}: "
            + interval(results(better, value, measure) - results(worse, value, measure))
            for value in results.values
        )
        print(f"    {better} − {worse}:", "; ".join(cells))


def change(results, measure, start, end):
    cells = (
        f"{scheme} {interval(results(scheme, end, measure) - results(scheme, start, measure))}"
        for scheme in results.schemes
    )
    print(f"    from {start:g} to {end:g}:", "; ".join(cells))


def convergence(results):
    for scheme in results.schemes:
        for side_m in results.values:
            passes = results(scheme, side_m, "passes")
            share = share_of(((passes <= 20) & (results(scheme, side_m, "converged") > 0)).tolist())
            print(
                f"  {scheme}, {side_m:g} m: {share.value:.0%} ({share.low:.0%} to {share.high:.0%})"
                f" of {len(passes)} within 20 passes; median {np.median(passes):g}"
            )


def maps(results):
    for scheme in ("fmm-an", "zmm-an"):
        gap_db = results(scheme, 5, "bob_sinr_db") - results("fpa-an", 5, "bob_sinr_db")
        print(f"  Bob's SINR, {scheme} − fpa-an: {interval(gap_db)} dB")


def sweeps(power, antennas, eves, uncertainty, measure):
    movable = [(f"{m}-{an}", f"fpa-{an}") for an in ("an", "no-an") for m in ("fmm", "zmm")]
    quiet = [(f"{mode}-no-an", "fpa-an") for mode in ("fmm", "zmm")]
    print(f"  power, {measure}")
    gaps(power, measure, *movable, *quiet)
    print(f"  antennas, {measure}")
    for start, end in zip(antennas.values, antennas.values[1:], strict=False):
        change(antennas, measure, start, end)
    change(antennas, measure, antennas.values[0], antennas.values[-1])
    gaps(antennas, measure, *[(f"{m}-an", f"{m}-no-an") for m in ("fmm", "zmm", "fpa")], *quiet)
    print(f"  eves, {measure}")
    change(eves, measure, eves.values[0], eves.values[-1])
    gaps(eves, measure, ("zmm-an", "fmm-an"), ("zmm-no-an", "fmm-no-an"))
    print(f"  uncertainty, {measure}")
    for side_m in uncertainty.values[1:]:
        change(uncertainty, measure, 0, side_m)


def main():
    folder = Path(sys.argv[1])
    convergence(Results(folder, "convergence", "paper"))
    for method in ("paper", "joint"):
        print(method)
        maps(Results(folder, "maps", method))
        swept = [Results(folder, n, method) for n in ("power", "antennas", "eves", "uncertainty")]
        for measure in MEASURES:
            sweeps(*swept, measure)


if __name__ == "__main__":
    main()
