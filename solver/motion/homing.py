"""Decides whether the boards can home without antennas coming too close, and in which order."""

import numpy as np

from nullwing.config.layout import box_gaps_m
from nullwing.config.scenario import Scenario
from nullwing.solver.motion.moves import ROUNDING_M, Workspace


def homing_order(scenario: Scenario, parked: bool) -> list[list[int]] | None:
    """Groups of boards to home one group after another, or None if no order is provably safe.

    Each antenna is known only to lie in a box: within a pull-off of its home if `parked`, and else
    anywhere in its reach. Its axes home at their own pace, so it may cross any point of the box
    that also holds its switches.
    """
    mounts, stages = scenario.mounts, scenario.stages
    if not mounts:
        return []
    workspace = Workspace.of(scenario)
    homes_m, boards = workspace.homes_m, np.array([mount.board for mount in mounts])
    low_m, high_m = workspace.low_m, workspace.high_m
    if parked:
        low_m = np.maximum(low_m, homes_m - stages.pull_off_m)
        high_m = np.minimum(high_m, homes_m + stages.pull_off_m)
    switches_m = homes_m + stages.pull_off_m * np.array([mount.direction for mount in mounts])

    def safe(group: list[int]) -> bool:
        moving = np.isin(boards, group)[:, None]
        swept_low_m = np.where(moving, np.minimum(low_m, switches_m), low_m)
        swept_high_m = np.where(moving, np.maximum(high_m, switches_m), high_m)
        # Zones stand the bare minimum apart, which is enough as long as homing does not narrow it.
        needed_m = box_gaps_m(low_m, high_m).clip(scenario.array.min_spacing_m, workspace.spacing_m)
        wide = box_gaps_m(swept_low_m, swept_high_m) >= needed_m - ROUNDING_M
        return bool(wide[moving[:, 0]].all())

    order, waiting = [], sorted(set(boards.tolist()))
    while waiting:
        group: list[int] = []
        for board in waiting:
            if safe([*group, board]):
                group.append(board)
        if not group:
            return None
        order.append(group)
        waiting = [board for board in waiting if board not in group]
        homed = np.isin(boards, group)[:, None]
        low_m, high_m = np.where(homed, homes_m, low_m), np.where(homed, homes_m, high_m)
    return order
