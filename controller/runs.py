"""Whole trials, from opening the log to closing it."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from nullwing.config.fields import Complexes
from nullwing.config.scenario import Scenario
from nullwing.controller.injection import SimulatedDisk
from nullwing.controller.log import LOG_FOLDER, Disk, LogFile, TrialLog
from nullwing.controller.recorder import Recorder
from nullwing.controller.rig import STEP_S, Rig
from nullwing.controller.trial import Options, Trial
from nullwing.controller.wiring import real_time_rig, virtual_rig
from nullwing.controller.workers import ThreadWorker, on_stop_signals
from nullwing.sim.judge import FixedPlan, Judge, Score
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
    scenario: Scenario, world: World, options: Options, log_path: Path | None, show: Show
) -> Outcome:
    file = LogFile(log_path, durable=False)
    rig = virtual_rig(scenario, world, file.path.parent)
    log = _open_log(scenario, options, SimulatedDisk(file, world), rig)
    recorder, judge = Recorder(log, show), Judge(scenario, world)
    trial = Trial(scenario, rig, recorder, options)

    @cache
    def level_weights() -> Complexes:
        assert trial.level_plan is not None
        radio = Beamformer(scenario.radio, np.ones(scenario.array.antennas, complex))
        return radio.plain(trial.level_plan.weights)

    def fixed_plan() -> FixedPlan | None:
        level, plan = trial.level_plan, trial.plan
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
            trial.run()
            see_it_down()
    finally:
        path, loss = _close_log(log, file.path)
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
        file = LogFile(log_path, durable=True)
        log = _open_log(scenario, options, file, rig)
        # A terminal at the end of a failing Wi-Fi link can block, too.
        terminal = cleanup.enter_context(closing(ThreadWorker()))
        recorder = Recorder(log, lambda line: terminal.submit(partial(show, line)))
        trial = Trial(scenario, rig, recorder, options)
        with on_stop_signals(trial.interrupt):
            try:
                trial.run()
            finally:
                path, loss = _close_log(log, file.path)
                terminal.submit(lambda: None).wait(1.0)
    return _outcome(trial, recorder, None, path, loss)


def _open_log(scenario: Scenario, options: Options, disk: Disk, rig: Rig) -> TrialLog:
    about = {
        "version": version("nullwing"),
        "seed": str(options.seed),
        "tracking": str(options.tracking).lower(),
        "scenario": scenario.model_dump_json(),
        "calibration": rig.calibration.model_dump_json() if rig.calibration else "null",
    }
    return TrialLog(disk, rig.disk, about)


def _close_log(log: TrialLog, path: Path) -> tuple[Path, str | None]:
    """Where the log is, and what went wrong with it."""
    loss = log.close()
    if (whole := log.rescue(path)) is None:
        return path, loss
    return whole, f"copy it before a restart; the disk is full, and {path} is cut short"


def _outcome(
    trial: Trial, recorder: Recorder, score: Score | None, path: Path, loss: str | None
) -> Outcome:
    steps = recorder.steps_sent
    return Outcome(
        abort_reason=trial.abort_reason,
        planned_rate=trial.level_plan.secrecy_rate if trial.level_plan else None,
        guaranteed_rate=recorder.guaranteed_sum / steps if steps else None,
        transmitted_s=steps * STEP_S,
        score=score,
        stages_left_out=trial.antennas.left_out,
        log_path=path,
        log_loss=loss,
    )
