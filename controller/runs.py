"""Whole trials, from opening the log to closing it."""

import gc
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path

import numpy as np

from nullwing.config.fields import Complexes
from nullwing.config.scenario import Scenario
from nullwing.controller.logbook.about import About, Start, versions
from nullwing.controller.logbook.files import LOG_FOLDER, LogFile, create_pair
from nullwing.controller.logbook.writer import TrialLog
from nullwing.controller.rig.injection import SimulatedDisk
from nullwing.controller.rig.rig import STEP_S, Ends, Rig
from nullwing.controller.rig.wiring import real_time_rig, virtual_ends
from nullwing.controller.service import Supervisor
from nullwing.controller.trial.loop import Loop
from nullwing.controller.trial.options import Options
from nullwing.controller.trial.recorder import Recorder
from nullwing.controller.trial.trial import Trial
from nullwing.controller.workers import InlineWorker, ThreadWorker, on_stop_signals
from nullwing.sim.judge import FixedPlan, Judge, Score
from nullwing.sim.reports import UNIX_TIME_AT_BOOT_S
from nullwing.sim.world import World
from nullwing.solver.beamformer import Beamformer

Show = Callable[[str], object]
PILOT_RESCUE_S = 600.0


@dataclass(frozen=True)
class Outcome:
    abort_reason: str | None
    planned_rate: float | None
    guaranteed_rate: float | None  # the mean while transmitting
    transmitted_s: float
    score: Score | None  # only a wholly simulated trial knows the truth
    stages_left_out: bool
    log_path: Path
    log_loss: str | None


def dry_run(
    scenario: Scenario,
    world: World,
    options: Options,
    log_path: Path | None,
    show: Show,
    ends: Ends | None = None,
) -> Outcome:
    files = create_pair(log_path, durable=False)
    rig = Rig(scenario, ends or virtual_ends(scenario, world, files[0].path.parent))
    disks = SimulatedDisk(files[0], world), SimulatedDisk(files[1], world)
    about = _about(scenario, options, rig, wall_clock=None)
    log = TrialLog(disks, InlineWorker(), InlineWorker(), about, UNIX_TIME_AT_BOOT_S)
    recorder, judge = Recorder(log, show), Judge(scenario, world)
    trial = Trial(scenario, rig, recorder, options)

    @cache
    def level_weights() -> Complexes:
        assert trial.plans.level_plan is not None
        radio = Beamformer(scenario.radio, np.ones(scenario.array.antennas, complex))
        return radio.plain(trial.plans.level_plan.weights)

    def fixed_plan() -> FixedPlan | None:
        level, plan = trial.plans.level_plan, trial.plans.plan
        if level is None or plan is None:
            return None
        return FixedPlan(
            level_weights(), level.antenna_positions_m, level.waypoint_m - plan.waypoint_m
        )

    def record_truth(faults: list[str]) -> None:
        for name in faults:
            log.write("/sim/fault", world.now_s, {"name": name})
        log.write("/sim/truth", world.now_s, judge.observe(fixed_plan()))

    def see_it_down() -> None:
        """The controller may finish with the vehicle still aloft; the truth runs on to landing."""
        deadline_s = world.now_s + PILOT_RESCUE_S
        while not world.vehicle.landed and world.now_s < deadline_s:
            if world.stack.mode in ("companion", "hold"):
                world.pilot.rescue()
            log.flush_if_due(rig.next_step_s())

    world.on_step = record_truth
    try:
        with on_stop_signals(trial.interrupt):
            Loop(trial, rig, recorder, Supervisor()).run()
            see_it_down()
    finally:
        path, loss = _close_log(log, files)
    return _outcome(trial, recorder, judge.score(), path, loss)


def real_run(
    scenario: Scenario,
    source: Path,
    options: Options,
    log_path: Path | None,
    parked: bool,
    uncalibrated: bool,
    show: Show,
) -> Outcome:
    with ExitStack() as cleanup:
        folder = log_path.parent if log_path else LOG_FOLDER
        rig = real_time_rig(scenario, source, folder, options.seed, cleanup, parked, uncalibrated)
        files, epoch_s = create_pair(log_path, durable=True), time.time() - rig.clock.now_s()
        about = _about(scenario, options, rig, f"{datetime.fromtimestamp(epoch_s, UTC):%FT%TZ}")
        # A terminal at the end of a failing Wi-Fi link can block, too.
        encoder, storer, terminal = (
            cleanup.enter_context(closing(ThreadWorker())) for _ in range(3)
        )
        log = TrialLog(files, encoder, storer, about, epoch_s)
        recorder = Recorder(log, lambda line: terminal.submit(partial(show, line)))
        trial = Trial(scenario, rig, recorder, options)
        gc.freeze()  # a full collection over all that is loaded would take several steps
        with on_stop_signals(trial.interrupt):
            try:
                Loop(trial, rig, recorder, Supervisor.from_environment()).run()
            finally:
                path, loss = _close_log(log, files)
                terminal.submit(lambda: None).wait(1.0)
    return _outcome(trial, recorder, None, path, loss)


def _about(
    scenario: Scenario, options: Options, rig: Rig, wall_clock: str | None
) -> dict[str, str]:
    start = Start(
        parked=rig.parking.parked,
        enough_disk=rig.free_disk_mb >= scenario.safety.min_disk_mb,
        calibration_missing=rig.calibration_missing,
        flight_notes=rig.flight_record.earlier,
    )
    return About(scenario, options, rig.calibration, start, wall_clock, versions()).to_metadata()


def _close_log(log: TrialLog, files: tuple[LogFile, LogFile]) -> tuple[Path, str | None]:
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


def _outcome(
    trial: Trial, recorder: Recorder, score: Score | None, path: Path, loss: str | None
) -> Outcome:
    steps = recorder.steps_sent
    return Outcome(
        abort_reason=trial.abort_reason,
        planned_rate=trial.plans.level_plan.secrecy_rate if trial.plans.level_plan else None,
        guaranteed_rate=recorder.guaranteed_sum / steps if steps else None,
        transmitted_s=steps * STEP_S,
        score=score,
        stages_left_out=trial.antennas.left_out,
        log_path=path,
        log_loss=loss,
    )
