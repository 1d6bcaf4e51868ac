"""Whether a board is the right one, and is safe to move."""

import re
from collections.abc import Iterator, Mapping

from nullwing.config.rig import StagesConfig
from nullwing.drivers.checks import Check
from nullwing.drivers.stages.grbl.board import Board
from nullwing.drivers.stages.grbl.pace import STRAY_STEPS, tolerance_needed_m
from nullwing.drivers.stages.grbl.replies import FLUIDNC
from nullwing.drivers.stages.grbl.settings import setting_faults


def board_check(
    index: int, board: Board, config: StagesConfig, travel_mm: Mapping[int, float], alone: bool
) -> Check:
    """A board that is `alone` cannot be swapped with another."""
    title, greeting, problem = f"stage board {index}", board.greeting, board.port.link.problem
    if board.failure is not None:
        return Check(title, False, f"it {board.failure[1]}: clear the cause, and start again")
    if problem or (greeting.name is None and not greeting.refused):
        fault = f"{problem or 'no answer'}: check its power, stages.ports and baud"
        if board.port.state == "Door":
            fault = "it is in Door: close its safety door switch"
        return Check(title, False, fault, may_clear=True)
    faults = list(_faults(index, board, config, travel_mm))
    advice = () if faults else _advice(index, board, config, alone)
    return Check.of(title, f"{config.firmware}, settings safe", faults, advice=advice)


def _named_as(name: str | None) -> int | None:
    found = re.fullmatch(r"NULLWING ?(\d{1,3})", (name or "").upper())
    return int(found[1]) if found else None


def _faults(
    index: int, board: Board, config: StagesConfig, travel_mm: Mapping[int, float]
) -> Iterator[str]:
    banner, settings = board.greeting.banner, board.greeting.settings or {}
    if stored := [-1 - number for number, line in settings.items() if number < 0 and line]:
        yield f"a startup line could move it: send {' and '.join(f'$N{n}=' for n in stored)}"
        return
    assert banner is not None
    if banner.firmware == FLUIDNC:
        yield "it runs FluidNC, whose settings nullwing cannot check: flash grblHAL"
        return
    if banner.firmware != config.firmware:
        yield f'it runs {banner.firmware}: set stages.firmware = "{banner.firmware}"'
        return
    if banner.version < "1.1":
        yield f"it runs Grbl {banner.version}: flash 1.1"
    if (named := _named_as(board.greeting.name)) not in (None, index):
        yield (
            f"board {named} is on stages.ports[{index}]: swap the plugs back, or put the ports in "
            f"order. If it has moved for good, send $I=NULLWING{index}"
        )
    yield from setting_faults(settings, config, travel_mm)


def _advice(index: int, board: Board, config: StagesConfig, alone: bool) -> Iterator[str]:
    if not alone and _named_as(board.greeting.name) is None:
        yield f"it has no name, so swapped plugs would go unnoticed: send it $I=NULLWING{index}"
    if board.port.offset_reports:
        yield "a work offset is set, to which a corrupted line could move it: send $RST=#"
    needed_m = tolerance_needed_m(board.axes)
    if needed_m > config.tolerance_m:
        yield (
            f"a corrupted line may run {STRAY_STEPS} steps before it is stopped: use finer "
            f"microsteps, or raise stages.tolerance_m to {needed_m * 1.05:.2g}"
        )
