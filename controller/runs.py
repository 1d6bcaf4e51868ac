"""Whole trials, from opening the log to closing it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

from nullwing.config.scenario import Scenario
from nullwing.controller.injection import SimulatedDisk
from nullwing.controller.log import LOG_FOLDER, Disk, LogFile, TrialLog
from nullwing.controller.recorder import Recorder
from nullwing.controller.rig import STEP_S, Rig
from nullwing.controller.trial import Options, Trial
from nullwing.controller.wiring import real_time_rig, virtual_rig
from nullwing.controller.workers import PoolWorker
from nullwing.sim.judge import Judge, Score
from nullwing.sim.world import World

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

    def record_truth(faults: list[str]) -> None:
        for name in faults:
            log.write("/sim/fault", world.now_s, {"name": name})
        log.write(
            "/sim/truth", world.now_s, judge.observe(trial.plan.weights if trial.plan else None)
        )

    def see_it_down() -> None:
        """The controller may finish with the vehicle still aloft; the truth runs on to landing."""
        deadline_s = world.now_s + PILOT_RESCUE_S
        if world.stack.mode in ("companion", "hold") and world.stack.armed:
            world.pilot.take_over()
        while not world.vehicle.landed and world.now_s < deadline_s:
            log.flush_if_due(rig.next_step_s())

    world.on_step = record_truth
    try:
        with on_stop_signals(trial.interrupt):
            trial.run()
            see_it_down()
    finally:
        loss = log.close()
    return _outcome(trial, recorder, judge.score(), file.path, loss)


def real_run(
    scenario: Scenario,
    source: Path,
    options: Options,
    log_path: Path | None,
    parked: bool,
    show: Show,
) -> Outcome:
    with ExitStack() as cleanup:
        folder = log_path.parent if log_path else LOG_FOLDER
        rig = real_time_rig(scenario, source, folder, options.seed, cleanup, parked)
        file = LogFile(log_path, durable=True)
        log = _open_log(scenario, options, file, rig)
        # A terminal at the end of a failing Wi-Fi link can block, too.
        terminal = cleanup.enter_context(closing(PoolWorker.thread()))
        recorder = Recorder(log, lambda line: terminal.submit(partial(show, line)))
        trial = Trial(scenario, rig, recorder, options)
        with on_stop_signals(trial.interrupt):
            try:
                trial.run()
            finally:
                loss = log.close()
                terminal.submit(lambda: None).wait(1.0)
    return _outcome(trial, recorder, None, file.path, loss)


def _open_log(scenario: Scenario, options: Options, disk: Disk, rig: Rig) -> TrialLog:
    about = {
        "version": version("nullwing"),
        "seed": str(options.seed),
        "tracking": str(options.tracking).lower(),
        "scenario": scenario.model_dump_json(),
    }
    return TrialLog(disk, rig.disk, about)


def _outcome(
    trial: Trial, recorder: Recorder, score: Score | None, path: Path, loss: str | None
) -> Outcome:
    steps = recorder.steps_sent
    return Outcome(
        abort_reason=trial.abort_reason,
        planned_rate=trial.plan.secrecy_rate if trial.plan else None,
        guaranteed_rate=recorder.guaranteed_sum / steps if steps else None,
        transmitted_s=steps * STEP_S,
        score=score,
        stages_left_out=trial.antennas.left_out,
        log_path=path,
        log_loss=loss,
    )


@contextmanager
def on_stop_signals(action: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal call `action`, and interrupt nothing."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
                    continue  # started under nohup, so as to outlive the terminal
                restore.callback(signal.signal, number, signal.signal(number, lambda *_: action()))
        yield
