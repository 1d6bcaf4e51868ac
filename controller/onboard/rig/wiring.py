"""The one place that decides which devices are real and which are simulated."""

import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from nullwing.config.calibration import load_calibration
from nullwing.config.errors import InputError
from nullwing.config.keys import Keys, load_keys
from nullwing.config.links import OFF, SIMULATED, USUAL_MAKES
from nullwing.config.load import with_changes
from nullwing.config.scenario import Scenario
from nullwing.config.text import beside, read_text
from nullwing.controller.formats import saving
from nullwing.controller.onboard.operator.link import NoOperator, ServerLink
from nullwing.controller.onboard.rig.locks import claim
from nullwing.controller.onboard.rig.parking import ParkingFile, ParkingInMemory
from nullwing.controller.onboard.rig.recorded_rig import Connections, RecordedRig
from nullwing.controller.onboard.rig.restart_file import RestartFile
from nullwing.controller.onboard.rig.simulated import FollowedOperator, SimulatedSolver, WorldClock
from nullwing.controller.onboard.rig.spare_time import SpareTime
from nullwing.controller.onboard.workers import InlineWorker, ProcessWorker, ThreadWorker
from nullwing.controller.trial.rig import OperatorLink, ParkingRecord
from nullwing.drivers import makes
from nullwing.drivers.clock import Clock, RealClock, VirtualClock
from nullwing.drivers.links import Inbox, Link, NoLink, open_link
from nullwing.drivers.makes import require_known_makes
from nullwing.drivers.mavlink.wire import Signing
from nullwing.sim.world import World

SIMULATED_PLAN_S = 1.0


def as_simulated(scenario: Scenario, source: object) -> Scenario:
    """With the usual makes, which are all that the simulator has, and without others' links."""
    require_known_makes(scenario, source)
    changes = {
        table: {"make": ..., "ports" if table == "stages" else "link": ...}
        for table, usual in USUAL_MAKES.items()
        if getattr(scenario, table).make != usual
    }
    return with_changes(scenario, str(source), **changes) if changes else scenario


def simulated_connections(scenario: Scenario, world: World, log_folder: Path) -> Connections:
    """Everything simulated, on the virtual clock, whatever links the scenario names."""
    return Connections(
        clock=WorldClock(VirtualClock(), world),
        autopilot=world.autopilot.cable,
        boards=[board.cable for board in world.stages.boards],
        radio=world.radio.cable,
        receivers=world.receivers.cable,
        operator=NoOperator(),
        parking=ParkingInMemory(),
        restart=RestartFile(scenario, None),
        planner=SimulatedSolver(InlineWorker(), world, SIMULATED_PLAN_S),
        tracker=SimulatedSolver(InlineWorker(), world, 0.0),
        learner=SimulatedSolver(InlineWorker(), world, 0.0),
        disk=InlineWorker(),
        free_disk_mb=_free_disk_mb(log_folder),
    )


def real_time_rig(
    scenario: Scenario,
    source: Path,
    log_folder: Path,
    seed: int,
    cleanup: ExitStack,
    parked: bool,
    uncalibrated: bool,
) -> RecordedRig:
    """Each device as its link says, on the real clock. `cleanup` closes them in reverse order.

    `parked` is the operator's word that the stages stand at their homes.
    """
    links = device_links(scenario, source)
    for name, address in links.items():
        if address != SIMULATED and not claim(address, cleanup):
            raise InputError(
                f"{source}: {name}: another nullwing is using {address}; stop that one first "
                "(if it is the service: sudo systemctl stop nullwing)"
            )
    key = signing_key(scenario, source)
    path = calibration_path(scenario, source)
    wanted = links["radio.link"] != SIMULATED and not uncalibrated
    calibration = load_calibration(path, scenario) if wanted and path.exists() else None
    operator = _operator(scenario, source, cleanup)
    planner = cleanup.enter_context(closing(ProcessWorker()))
    clock: Clock = RealClock()
    world = None
    cables: dict[str, Link] = {}
    if SIMULATED in links.values():
        world = World(scenario, seed, pilot_hands_over=True, signing_key=key)
        clock = WorldClock(clock, world)
        cables = {f"stages.ports[{n}]": board.cable for n, board in enumerate(world.stages.boards)}
        cables |= {"autopilot.link": world.autopilot.cable, "radio.link": world.radio.cable}

    def link(name: str, connect: Callable[[Clock, str, Scenario], Link]) -> Link:
        if links[name] == SIMULATED:
            return cables[name]
        try:
            return cleanup.enter_context(closing(connect(clock, links[name], scenario)))
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"{source}: {name}: unknown host ({error}); give its address"
            ) from None

    radio = link("radio.link", makes.RADIOS[scenario.radio.make].connect)
    connect_board = makes.STAGES[scenario.stages.make].connect
    flies = links["autopilot.link"] != SIMULATED
    restart_path = _state_path(scenario, source).with_suffix(".flight.json") if flies else None
    spare_time = cleanup.enter_context(closing(SpareTime(clock, ThreadWorker())))
    connections = Connections(
        clock=spare_time,
        boards=[link(name, connect_board) for name in links if name.startswith("stages")],
        autopilot=link("autopilot.link", _connect_autopilot),
        radio=radio,
        receivers=_inbox(scenario, source, clock, world, cleanup),
        operator=operator if world is None else FollowedOperator(operator, world),
        parking=_parking(scenario, source, parked),
        restart=RestartFile(scenario, restart_path),
        planner=planner,
        tracker=cleanup.enter_context(closing(ThreadWorker())),
        learner=spare_time,
        disk=cleanup.enter_context(closing(ThreadWorker())),
        free_disk_mb=_free_disk_mb(log_folder),
        calibration=calibration,
        calibration_missing=str(path) if wanted and calibration is None else None,
        signing=Signing(key, time.time()) if key else None,
    )
    return RecordedRig(scenario, connections)


def device_links(scenario: Scenario, source: Path) -> dict[str, str]:
    """Each device's link, by its key. None may be left out: nothing is simulated by accident."""
    require_known_makes(scenario, source)
    links = {"autopilot.link": scenario.autopilot.link, "radio.link": scenario.radio.link}
    if scenario.mounts and scenario.stages.ports is None:
        links["stages.ports"] = None
    elif scenario.mounts:
        links |= {f"stages.ports[{n}]": port for n, port in enumerate(scenario.stages.ports or ())}
    if scenario.receivers.link is not None:
        links["receivers.link"] = scenario.receivers.link
    given = {key: link for key, link in links.items() if link is not None}
    problems = [
        f'{key}: missing; name the link, or "sim" to simulate the device'
        for key in links
        if key not in given
    ]
    real = [link for link in given.values() if link != SIMULATED]
    problems += [
        f"{key}: {link} is given twice; each device needs its own"
        for key, link in given.items()
        if real.count(link) > 1
    ]
    problems += [
        f'{key}: only the make "{usual}" is simulated; name the link, or remove {table}.make'
        for key, link in given.items()
        for table, usual in USUAL_MAKES.items()
        if link == SIMULATED and key.startswith(table) and getattr(scenario, table).make != usual
    ]
    if given.get("autopilot.link", SIMULATED) != SIMULATED and scenario.site is None:
        problems.append("site: missing; give latitude_deg, longitude_deg and altitude_msl_m")
    if given.get("receivers.link") == SIMULATED and real:
        problems.append("receivers.link: simulated ones cannot hear a real rig; remove the key")
    if problems:
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))
    return given


def calibration_path(scenario: Scenario, source: Path) -> Path:
    return beside(source, scenario.calibration.file or f"{source.stem}.calibration.json")


def signing_key(scenario: Scenario, source: Path) -> bytes | None:
    if scenario.autopilot.signing_key_file is None:
        return None
    prefix = f"{source}: autopilot.signing_key_file"
    try:
        text = read_text(beside(source, scenario.autopilot.signing_key_file)).strip()
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from None
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
        raise InputError(f"{prefix}: the file must hold the key as 64 hexadecimal digits")
    return bytes.fromhex(text)


def _connect_autopilot(clock: Clock, address: str, scenario: Scenario) -> Link:
    return open_link(clock, address, scenario.autopilot.baud)


def _operator(scenario: Scenario, source: Path, cleanup: ExitStack) -> OperatorLink:
    config = scenario.operator
    if config.link == OFF:
        return NoOperator()
    keys = _keys(source, "operator", config.keys_file)
    return cleanup.enter_context(closing(ServerLink(scenario, keys)))


def _keys(source: Path, table: str, keys_file: str | None) -> Keys | None:
    try:
        return None if keys_file is None else load_keys(beside(source, keys_file), "vehicle")
    except InputError as error:
        raise InputError(f"{source}: {table}.keys_file: {error}") from None


def _inbox(
    scenario: Scenario, source: Path, clock: Clock, world: World | None, cleanup: ExitStack
) -> Inbox:
    link = scenario.receivers.link
    if link is None:
        return NoLink()
    if world is not None and link == SIMULATED:
        return world.receivers.cable
    connect = makes.RECEIVERS[scenario.receivers.make].connect
    keys = _keys(source, "receivers", scenario.receivers.keys_file)
    try:
        return cleanup.enter_context(closing(connect(clock, link, scenario, keys)))
    except OSError as error:
        raise InputError(
            f"{source}: receivers.link: cannot listen there ({error.strerror}); "
            "give a free port, at one of this computer's addresses"
        ) from None


def _state_path(scenario: Scenario, source: Path) -> Path:
    """By default all configs share one, so that none trusts stages that another has moved."""
    if scenario.stages.state_file:
        return beside(source, scenario.stages.state_file)
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return state / "nullwing" / "parked.stages.json"


def _parking(scenario: Scenario, source: Path, parked: bool) -> ParkingRecord:
    if not scenario.mounts or set(scenario.stages.ports or ()) == {SIMULATED}:
        return ParkingInMemory()
    record = ParkingFile(scenario, _state_path(scenario, source))
    if scenario.stages.state_file:
        saving.claim(record.path, saving.PARKING)
    try:
        if parked or record.parked:
            record.set_parked(True)  # also proves that it can be written
    except OSError as error:
        raise InputError(
            f"{source}: stages.state_file: cannot write {error.filename} ({error.strerror}); "
            "name a file in a folder of yours"
        ) from None
    return record


def _free_disk_mb(folder: Path) -> float:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    return shutil.disk_usage(existing).free / 1e6
