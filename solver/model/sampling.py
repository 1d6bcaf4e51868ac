"""Spends a budget of points or cells on the eavesdroppers' regions."""

import math
from collections.abc import Sequence

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.channel import eve_sites
from nullwing.solver.model.priors import EVE_RISK, LEAST_DRAWS, SCATTER_TURN_RAD
from nullwing.solver.model.regions import QUADRANTS, Region, region_of

FINE_POINTS = 6000
ANCHOR_PITCH, ANCHOR_ENTRIES = 0.1, 200


def fine_samples(scenario: Scenario) -> list[Floats]:
    """Each region as both methods see it while they search: (M, 6) sites, 40 to a lobe."""
    return eve_samples(scenario, scenario.lobe_width_m / 40, FINE_POINTS)


def eve_samples(scenario: Scenario, spacing_m: float, budget: int) -> list[Floats]:
    """Each region's (M, 6) sites, `spacing_m` apart, or as near as `budget` points in all allow."""
    regions = [region_of(eve) for eve in scenario.eve]
    afforded_m = _fitting_spacing_m(regions, spacing_m, budget)
    if afforded_m < 2 * spacing_m:
        return eve_sites(scenario, [region.samples(afforded_m) for region in regions])
    # Too coarse for the parts near the vehicle: put most of the points there instead.
    points_m = [
        np.unique(np.vstack([region.outline(2 * afforded_m), region.nearest(cells[:, :2])]), axis=0)
        for region, cells in zip(
            regions, eve_cells(scenario, spacing_m / 2, 2 * budget), strict=True
        )
    ]
    return eve_sites(scenario, points_m)


def eve_cells(scenario: Scenario, fine_m: float, budget: int) -> list[Floats]:
    """Cells that cover each region, as (M, 4) rows of centre and half-widths, in metres.

    They are `fine_m` wide if `budget` cells allow. If not, it goes to those that fill the widest
    angle from above Bob, because a beam's features are of a fixed angle.
    """
    regions = [region_of(eve) for eve in scenario.eve]
    spacing_m = _fitting_spacing_m(regions, fine_m, budget // 4)
    covers = [
        np.hstack([centres_m, np.tile(half_m, (len(centres_m), 1))])
        for centres_m, half_m in (region.cover(spacing_m) for region in regions)
    ]
    low_m, high_m = np.array([scenario.aav.x_range_m, scenario.aav.y_range_m]).T
    below_m = np.clip(scenario.bob.position_m, low_m, high_m)

    def angles(cells: Floats) -> Floats:
        ranges_m = np.hypot(np.linalg.norm(cells[:, :2] - below_m, axis=1), scenario.drop_m)
        return np.asarray(np.linalg.norm(cells[:, 2:], axis=1) / ranges_m)

    while (room := (budget - sum(map(len, covers))) // 3) > 0:
        widest = np.sort(angles(np.vstack(covers)))[::-1]
        affordable = widest[room] if room < len(widest) else 0.0
        limit = max(affordable, 0.7 * widest[0], fine_m / scenario.drop_m)
        if widest[0] <= limit:
            break
        for index, (region, cells) in enumerate(zip(regions, covers, strict=True)):
            wide = angles(cells) > limit
            halves_m = np.repeat(cells[wide, 2:] / 2, 4, axis=0)
            centres_m = (cells[wide, None, :2] + QUADRANTS * cells[wide, None, 2:] / 2).reshape(
                -1, 2
            )
            touching = region.distance_m(centres_m) <= np.linalg.norm(halves_m, axis=1) + 1e-9
            covers[index] = np.vstack([cells[~wide], np.hstack([centres_m, halves_m])[touching]])
    return covers


def anchor_sites(scenario: Scenario) -> Floats:
    """(A, 6) sites that stand for all the regions, about `ANCHOR_PITCH` apart in direction.

    Each is the one of its neighbours furthest from Bob, where errors count for most.
    """
    sites = np.vstack(eve_samples(scenario, scenario.lobe_width_m / 2, 300))
    cosines, pitch = _cosines(scenario, sites), ANCHOR_PITCH
    order = np.argsort(-cosines[:, 2], kind="stable")
    while True:
        _, firsts = np.unique(np.floor(cosines[order] / pitch), axis=0, return_index=True)
        if len(firsts) <= max(8, ANCHOR_ENTRIES // scenario.array.antennas):
            return sites[order[firsts]]
        pitch *= 1.25


def anchor_of(scenario: Scenario, anchors: Floats, sites: Floats) -> np.ndarray:
    """The row of errors for Bob, which is 0, and for each of (M, 6) sites: 1 + its anchor."""
    apart = _cosines(scenario, sites)[:, None] - _cosines(scenario, anchors)
    return np.append(0, 1 + np.sum(apart**2, axis=2).argmin(axis=1))


def surprisal(scenario: Scenario, sites: Floats) -> float:
    """Λ: no Eve's bound need hold against fields whose chance is under exp(−Λ).

    She picks the best place, and the stray field is drawn afresh in each direction of the regions'
    (M, 6) sites. So `EVE_RISK` is shared among those.
    """
    draws = np.unique(np.floor(_cosines(scenario, sites) / SCATTER_TURN_RAD), axis=0)
    return math.log(max(len(draws), LEAST_DRAWS) / EVE_RISK)


def _cosines(scenario: Scenario, sites: Floats) -> Floats:
    """Of each one's direction to east, north and up, from above Bob."""
    rays_m = sites[:, :3] - [*scenario.bob.position_m, scenario.altitudes_m[0]]
    return np.asarray(rays_m / np.linalg.norm(rays_m, axis=1, keepdims=True))


def _fitting_spacing_m(regions: Sequence[Region], spacing_m: float, budget: int) -> float:
    """`spacing_m`, widened until about `budget` grid cells cover all the regions."""
    widest_m = max(region.size_m for region in regions)
    boxes_m2 = sum(float(np.prod(region.high_m - region.low_m)) for region in regions)
    # A thin region fills little of its box, but counting its cells must stay affordable.
    spacing_m = max(spacing_m, widest_m / 400, math.sqrt(boxes_m2 / (30 * budget)))
    while spacing_m < widest_m and sum(len(r.cover(spacing_m)[0]) for r in regions) > budget:
        spacing_m *= 1.25
    return spacing_m
