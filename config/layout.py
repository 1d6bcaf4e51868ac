"""Where antennas may stand: the grid, the zones and the widest packing of the square."""

import math

import numpy as np

from nullwing.config.errors import BadKeyError
from nullwing.config.fields import Floats
from nullwing.config.problem import ArrayConfig

SLACK_M = 1e-12  # lets antennas that fit exactly, fit in floating point


def smallest_gap_m(positions_m: Floats) -> float:
    first, second = np.triu_indices(len(positions_m), 1)
    gaps_m = np.linalg.norm(positions_m[first] - positions_m[second], axis=1)
    return float(gaps_m.min(initial=math.inf))


def _grid(count: int) -> tuple[Floats, Floats]:
    """The squarest (columns, rows), and each antenna's (column, row) with x counting fastest."""
    rows = max(rows for rows in range(1, math.isqrt(count) + 1) if count % rows == 0)
    row, column = np.divmod(np.arange(count), count // rows)
    return np.array([count // rows, rows], float), np.column_stack([column, row]).astype(float)


def antenna_bounds_m(array: ArrayConfig, wavelength_m: float) -> tuple[Floats, Floats]:
    """The lowest and the highest (x, y) of each antenna, both (N, 2)."""
    shape, cells = _grid(array.antennas)
    if array.zones_m:
        return np.array(array.zones_m)[:, 0], np.array(array.zones_m)[:, 1]
    if array.mode == "fpa":
        fixed_m = (cells - (shape - 1) / 2) * wavelength_m / 2
        return fixed_m, fixed_m
    if array.mode == "fmm":
        high_m = np.full(cells.shape, array.side_m / 2)
        return -high_m, high_m
    width_m = (array.side_m - (shape - 1) * array.min_spacing_m) / shape
    low_m = cells * (width_m + array.min_spacing_m) - array.side_m / 2
    return low_m, low_m + np.maximum(width_m, 0)


def widest_packing_m(count: int, side_m: float) -> Floats:
    """The plain or staggered lattice that spreads `count` points furthest apart in the square."""
    best, best_gap = np.zeros((count, 2)), 0.0
    sizes = range(2, 2 * math.isqrt(count) + 4)
    for columns, rows, staggered in ((c, r, s) for c in sizes for r in sizes for s in (0, 1)):
        row, column = np.divmod(np.arange(columns * rows), columns)
        points = np.column_stack([column / (columns - 1), row / (rows - 1)]) - 0.5
        points = points[(row + column) % 2 * staggered == 0][:count]
        if len(points) == count and (gap := smallest_gap_m(points)) > best_gap:
            best, best_gap = points, gap
    return best * side_m


def box_gaps_m(low_m: Floats, high_m: Floats) -> Floats:
    """The distance between each two of N boxes, and ∞ on the diagonal."""
    apart_m = np.maximum(np.maximum(low_m[:, None] - high_m, low_m - high_m[:, None]), 0)
    gaps_m = np.asarray(np.linalg.norm(apart_m, axis=2))
    np.fill_diagonal(gaps_m, np.inf)
    return gaps_m


def _require_sound_zones(array: ArrayConfig) -> None:
    if array.mode != "zmm" or len(array.zones_m) != array.antennas:
        raise BadKeyError("array.zones_m", 'needs mode = "zmm", and one zone for each antenna')
    low_m, high_m = np.array(array.zones_m).swapaxes(0, 1)
    for index, gaps_m in enumerate(box_gaps_m(low_m, high_m)):
        key = f"array.zones_m[{index}]"
        if np.any(low_m[index] > high_m[index]):
            raise BadKeyError(key, "write the corner with the lowest x and y first")
        if np.abs(array.zones_m[index]).max() > array.side_m / 2 + SLACK_M:
            raise BadKeyError(key, "leaves the square; shrink it, or raise array.side_m")
        if gaps_m.min() < array.min_spacing_m - SLACK_M:
            raise BadKeyError(key, f"move it array.min_spacing_m away from zone {gaps_m.argmin()}")


def require_fit(array: ArrayConfig, wavelength_m: float) -> None:
    """Raise unless the antennas fit in the square at their minimum spacing."""
    if array.zones_m:
        return _require_sound_zones(array)
    shape, _ = _grid(array.antennas)
    gaps = float(shape[0] - 1)
    if array.mode == "fpa":
        if gaps and array.min_spacing_m > wavelength_m / 2 + SLACK_M:
            raise BadKeyError(
                "array.min_spacing_m",
                f"fixed antennas stand half a wavelength apart; use {wavelength_m / 2:g} or less",
            )
        needed_m = gaps * wavelength_m / 2
    elif array.mode == "zmm":
        needed_m = gaps * array.min_spacing_m
    else:
        needed_m = array.min_spacing_m / smallest_gap_m(widest_packing_m(array.antennas, 1.0))
    if needed_m > array.side_m + SLACK_M:
        raise BadKeyError(
            "array.antennas",
            f"{array.antennas} antennas do not fit in a {array.side_m:g} m square in {array.mode} "
            f"mode; use fewer, lower array.min_spacing_m, or raise array.side_m to "
            f"{math.ceil(needed_m * 1e5) / 1e5:g}",
        )
    return None
