"""A whole trial in real time, from opening the log to closing it."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from nullwing.config.scenario import Scenario
from nullwing.controller.formats.log_header import FoundOnDisk, LogHeader, versions
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.onboard.log.log_files import LOG_FOLDER, LogFile, create_pair
from nullwing.controller.onboard.log.trial_log import TrialLog
from nullwing.controller.onboard.loop import Loop
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.onboard.rig.wiring import real_time_rig
from nullwing.controller.onboard.systemd import SystemdNotifier
from nullwing.controller.onboard.workers import ThreadWorker, on_stop_signals
from nullwing.controller.trial.jobs import STEP_S
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.trial import Trial
from nullwing.sim.judge import Score

Show = Callable[[str], object]
SWITCH_S = 0.0005  # the longest that the log's threads may keep a step waiting for the interpreter


@dataclass(frozen=True)
class Outcome:
    abort_reason: str | None
    planned_rate: float | None
    guaranteed_rate: float | None  # the mean while transmitting
    bases: Mapping[str, int]  # how many steps of it rested on each
    transmitted_s: float
    confirmed_s: float | None  # by a radio that says
    score: Score | None  # only a wholly simulated trial knows the truth
    stages_left_out: bool
    legs_cut_short: list[str]
    log_path: Path
    log_loss: str | None


def real_run(
    scenario: Scenario,
    source: Path,
    options: TrialOptions,
    log_path: Path | None,
    parked: bool,
    uncalibrated: bool,
    show: Show,
) -> Outcome:
    with ExitStack() as cleanup:
        folder = log_path.parent if log_path else LOG_FOLDER
        rig = real_time_rig(scenario, source, folder, options.seed, cleanup, parked, uncalibrated)
        files, epoch_s = create_pair(log_path, durable=True), time.time() - rig.clock.now_s()
        header = log_header(
            scenario, options, rig, f"{datetime.fromtimestamp(epoch_s, UTC):%FT%TZ}"
        )
        # A terminal at the end of a failing Wi-Fi link can block, too.
        encoder, storer, terminal = (
            cleanup.enter_context(closing(ThreadWorker())) for _ in range(3)
        )
        log = TrialLog(files, encoder, storer, header, epoch_s)
        reporter = Reporter(log, lambda line: terminal.submit(partial(show, line)))
        trial = Trial(scenario, rig, reporter, options)
        loop = Loop(trial, rig, reporter, SystemdNotifier.from_environment())
        cleanup.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_S)
        with on_stop_signals(loop.interrupt):
            try:
                loop.run()
            finally:
                path, loss = close_log(log, files)
                terminal.submit(lambda: None).wait(1.0)
    return outcome_of(trial, reporter, None, path, loss)


def log_header(
    scenario: Scenario, options: TrialOptions, rig: RecordedRig, wall_clock: str | None
) -> dict[str, str]:
    start = FoundOnDisk(
        parked=rig.parking.parked,
        enough_disk=rig.free_disk_mb >= scenario.safety.min_disk_mb,
        calibration_missing=rig.calibration_missing,
        flight_notes=rig.restart.earlier,
    )
    return LogHeader(
        scenario, options, rig.calibration, start, wall_clock, versions()
    ).to_metadata()


def close_log(log: TrialLog, files: tuple[LogFile, LogFile]) -> tuple[Path, str | None]:
    """Where the log is, and what went wrong with it."""
    loss, path = log.close(), files[0].path
    if (whole := log.spools[0].rescue(path)) is None:
        return path, loss
    if tlog := log.spools[1].rescue(files[1].path):
        tlog.rename(tlog.with_stem(whole.stem))
    return (
        whole,
        f"copy it and its tlog before a restart; the disk is full, and {path} is cut short",
    )


def outcome_of(
    trial: Trial, reporter: Reporter, score: Score | None, path: Path, loss: str | None
) -> Outcome:
    steps, first = reporter.steps_sent, next(iter(trial.current.level_plans.values()), None)
    return Outcome(
        abort_reason=trial.abort_reason,
        planned_rate=first.secrecy_rate if first else None,
        guaranteed_rate=reporter.guaranteed_sum / steps if steps else None,
        bases=reporter.bases,
        transmitted_s=(steps + reporter.steps_skipped) * STEP_S,
        confirmed_s=reporter.confirmed_s,
        score=score,
        stages_left_out=trial.antennas.left_out,
        legs_cut_short=trial.itinerary.cut_short,
        log_path=path,
        log_loss=loss,
    )
