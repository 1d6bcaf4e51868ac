"""The one place that decides which devices are real and which are simulated."""

import os
import re
import shutil
import time
from contextlib import ExitStack, closing
from pathlib import Path

from nullwing.config.calibration import load_calibration
from nullwing.config.errors import InputError
from nullwing.config.links import SIMULATED
from nullwing.config.load import read_text
from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import SIMULATED_SITE, Scenario
from nullwing.controller.injection import SimulatedSolver, WorldClock
from nullwing.controller.parking import ParkingRecord, RecordInMemory, RecordOnDisk
from nullwing.controller.rig import Rig
from nullwing.controller.workers import InlineWorker, ProcessWorker, ThreadWorker
from nullwing.drivers.clock import Clock, RealClock, VirtualClock
from nullwing.drivers.geodesy import SiteFrame
from nullwing.drivers.links import Link, open_link
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.mavlink.wire import Signing
from nullwing.drivers.radio import Publisher, Radio, ZmqPublisher
from nullwing.drivers.receivers import Inbox, Receivers, ZmqInbox
from nullwing.drivers.stages import StageArray
from nullwing.sim.world import World

SIMULATED_PLAN_S = 1.0


def virtual_rig(scenario: Scenario, world: World, log_folder: Path) -> Rig:
    """Everything simulated, on the virtual clock, whatever links the scenario names."""
    return Rig(
        clock=WorldClock(VirtualClock(), world),
        autopilot=_autopilot(scenario, world.autopilot.cable, None),
        stages=StageArray(scenario, [board.cable for board in world.stages.boards]),
        radio=_radio(scenario, world.radio.cable),
        receivers=_receivers(scenario, world.receivers.cable),
        calibration=None,
        calibration_missing=None,
        parking=RecordInMemory(),
        planner=SimulatedSolver(InlineWorker(), world, SIMULATED_PLAN_S),
        tracker=SimulatedSolver(InlineWorker(), world, 0.0),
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
) -> Rig:
    """Each device as its link says, on the real clock. `cleanup` closes them in reverse order.

    `parked` is the operator's word that the stages stand at their homes.
    """
    links = device_links(scenario, source)
    key = signing_key(scenario, source)
    path = calibration_path(scenario, source)
    wanted = links["radio.link"] != SIMULATED and not uncalibrated
    calibration = load_calibration(path, scenario) if wanted and path.exists() else None
    planner = cleanup.enter_context(closing(ProcessWorker()))
    clock: Clock = RealClock()
    world = None
    cables: dict[str, Link] = {}
    if SIMULATED in links.values():
        world = World(scenario, seed, pilot_hands_over=True, signing_key=key)
        clock = WorldClock(clock, world)
        cables = {f"stages.ports[{n}]": board.cable for n, board in enumerate(world.stages.boards)}
        cables["autopilot.link"] = world.autopilot.cable

    def link(name: str, baud: int) -> Link:
        if links[name] == SIMULATED:
            return cables[name]
        try:
            return cleanup.enter_context(closing(open_link(clock, links[name], baud)))
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"{source}: {name}: unknown host ({error}); give its address"
            ) from None

    boards = [link(name, scenario.stages.baud) for name in links if name.startswith("stages")]
    autopilot = link("autopilot.link", scenario.autopilot.baud)
    publisher: Publisher
    if world is not None and links["radio.link"] == SIMULATED:
        publisher = world.radio.cable
    else:
        publisher = cleanup.enter_context(closing(ZmqPublisher(links["radio.link"])))
    inbox: Inbox | None = None
    if world is not None and links.get("receivers.link") == SIMULATED:
        inbox = world.receivers.cable
    elif "receivers.link" in links:
        try:
            inbox = cleanup.enter_context(closing(ZmqInbox(links["receivers.link"])))
        except OSError as error:
            raise InputError(
                f"{source}: receivers.link: cannot listen there ({error.strerror}); "
                "stop the other nullwing, or give one of this computer's addresses"
            ) from None
    parking: ParkingRecord = RecordInMemory()
    if boards and set(scenario.stages.ports or ()) != {SIMULATED}:
        state_file = scenario.stages.state_file
        parking = RecordOnDisk(scenario, beside(source, state_file) if state_file else None)
        try:
            if parked or parking.parked:
                parking.set_parked(True)  # also proves that it can be written
        except OSError as error:
            raise InputError(
                f"{source}: stages.state_file: cannot write {error.filename} ({error.strerror}); "
                "name a file in a folder of yours"
            ) from None
    return Rig(
        clock=clock,
        autopilot=_autopilot(scenario, autopilot, Signing(key, time.time()) if key else None),
        stages=StageArray(scenario, boards),
        radio=_radio(scenario, publisher),
        receivers=_receivers(scenario, inbox),
        calibration=calibration,
        calibration_missing=str(path) if wanted and calibration is None else None,
        parking=parking,
        planner=planner,
        tracker=cleanup.enter_context(closing(ThreadWorker())),
        disk=cleanup.enter_context(closing(ThreadWorker())),
        free_disk_mb=_free_disk_mb(log_folder),
    )


def device_links(scenario: Scenario, source: Path) -> dict[str, str]:
    """Each device's link, by its key. None may be left out: nothing is simulated by accident."""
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
    if given.get("autopilot.link", SIMULATED) != SIMULATED and scenario.site is None:
        problems.append("site: missing; give latitude_deg, longitude_deg and altitude_msl_m")
    if given.get("receivers.link") == SIMULATED and real:
        problems.append("receivers.link: simulated ones cannot hear a real rig; remove the key")
    if problems:
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))
    return given


def beside(source: Path, name: str) -> Path:
    """A path in a config counts from that config's folder."""
    return source.parent / os.path.expanduser(name)  # noqa: PTH111  (Path's own raises)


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


def _autopilot(scenario: Scenario, link: Link, signing: Signing | None) -> Autopilot:
    frame = SiteFrame(scenario.site or SIMULATED_SITE)
    return Autopilot(link, frame, scenario.autopilot.system_id, signing)


def _radio(scenario: Scenario, publisher: Publisher) -> Radio:
    radio = scenario.radio
    return Radio(publisher, scenario.array.antennas, radio.max_power_w, radio.noise_streams)


def _receivers(scenario: Scenario, inbox: Inbox | None) -> Receivers:
    return Receivers(inbox, {BOB, BENCH, *(probe.name for probe in scenario.receivers.probe)})


def _free_disk_mb(folder: Path) -> float:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    return shutil.disk_usage(existing).free / 1e6
