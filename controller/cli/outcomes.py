"""What the terminal shows at the end of a command."""

import contextlib
from collections.abc import Iterator

from nullwing.config.calibration import Calibration
from nullwing.config.errors import InputError
from nullwing.controller.formats.terminal import BASELINES, one_line, rests_on, row, transmitted
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.tables import read_tables
from nullwing.controller.onboard.run import Outcome


def calibration_summary(calibration: Calibration) -> Iterator[str]:
    for index, gain_db in enumerate(calibration.gain_db):
        yield row(f"Chain {index}", f"{gain_db:+6.2f} dB  {calibration.phase_deg[index]:+7.1f}°")
    yield row("Residual", f"{calibration.residual_deg:.2f}° rms")
    yield row("Readings fit to", f"{calibration.misfit_percent:.1f}% rms")


def trial_summary(outcome: Outcome, by_leg: bool) -> Iterator[str]:
    yield ""
    if outcome.abort_reason:
        yield f"Trial aborted: {outcome.abort_reason}"
    elif outcome.legs_cut_short:
        yield one_line(f"Trial over, with legs cut short: {', '.join(outcome.legs_cut_short)}.")
    else:
        yield "Trial complete."
    yield from _legs(outcome) if by_leg else _rates(outcome)
    yield row("Transmitted", transmitted(outcome.transmitted_s, outcome.confirmed_s))
    if outcome.stages_left_out:
        yield row("Stages", "not parked: slide each to its home by hand, then give --parked")
    yield row("Log", str(outcome.log_path) + (f": {outcome.log_loss}" if outcome.log_loss else ""))


def _legs(outcome: Outcome) -> Iterator[str]:
    from nullwing.controller.ground.logs.comparison import COMPARED, compare, comparison_lines

    with contextlib.suppress(InputError):  # the log's own row says what became of it
        log = LogReader(outcome.log_path)
        yield from (
            comparison_lines(compare([(log, read_tables(log, COMPARED))]))
            if outcome.transmitted_s
            else ()
        )


def _rates(outcome: Outcome) -> Iterator[str]:
    if outcome.planned_rate is not None:
        yield row("Planned rate", f"{outcome.planned_rate:5.2f} bit/s/Hz, level and still")
    if outcome.guaranteed_rate is not None:
        if score := outcome.score:
            yield row(
                "Delivered rate", f"{score.delivered_rate:5.2f} bit/s/Hz, mean true worst case"
            )
            for label, rate in zip(
                BASELINES, (score.fixed_rate, score.untracked_rate), strict=True
            ):
                yield row(label, f"{rate:5.2f} bit/s/Hz, {BASELINES[label]}")
        yield row(
            "Guaranteed rate",
            f"{outcome.guaranteed_rate:5.2f} bit/s/Hz, mean bound {rests_on(outcome.bases)}",
        )
    if outcome.measured_rate is not None:
        yield row(
            "Measured rate",
            f"{outcome.measured_rate:5.2f} bit/s/Hz, mean of Bob's less the best probe's",
        )
