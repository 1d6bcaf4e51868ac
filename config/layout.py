"""Where antennas may stand: the grid, the zones, the rails and the widest packing of the area."""

import math

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.errors import BadKeyError
from nullwing.config.problem import ArrayConfig

SLACK_M = 1e-12  # lets antennas that fit exactly, fit in floating point
ROUNDING = 0.01


def smallest_gap_m(positions_m: Floats) -> float:
    points_m = positions_m[:, 0] + 1j * positions_m[:, 1]
    gaps_m = np.abs(points_m[:, None] - points_m)
    gaps_m.flat[:: len(gaps_m) + 1] = math.inf
    return float(gaps_m.min(initial=math.inf))


def _pitch_m(array: ArrayConfig, wavelength_m: float) -> float:
    """Of a fixed grid: half a wavelength, or the minimum spacing if that is it, rounded up."""
    rounded = 0 < array.min_spacing_m - wavelength_m / 2 - SLACK_M <= ROUNDING * wavelength_m / 2
    return array.min_spacing_m if rounded else wavelength_m / 2


def _grid(array: ArrayConfig, wavelength_m: float) -> tuple[Floats, Floats]:
    """(columns, rows), and each antenna's (column, row) with x counting fastest.

    Each rail is a row. Otherwise zones are as square as they can be, and so is a fixed grid.
    """
    count, size_m = array.antennas, np.array(array.size_m)

    def fitness(rows: int) -> tuple[bool, float]:
        shape = np.array([count // rows, rows])
        if array.mode != "fpa":
            return True, min(size_m / shape)
        return all((shape - 1) * _pitch_m(array, wavelength_m) <= size_m + SLACK_M), -max(shape)

    rows = len(array.rails_m) or max(
        (n for n in range(1, count + 1) if count % n == 0), key=fitness
    )
    row, column = np.divmod(np.arange(count), count // rows)
    return np.array([count // rows, rows], float), np.column_stack([column, row]).astype(float)


def antenna_bounds_m(array: ArrayConfig, wavelength_m: float) -> tuple[Floats, Floats]:
    """The lowest and the highest (x, y) of each antenna, both (N, 2)."""
    (shape, cells), size_m = _grid(array, wavelength_m), np.array(array.size_m)
    spacing_m = array.min_spacing_m
    if array.mode == "zmm" and array.zones_m:
        return np.array(array.zones_m)[:, 0], np.array(array.zones_m)[:, 1]
    if array.mode == "fpa":
        low_m = high_m = (cells - (shape - 1) / 2) * _pitch_m(array, wavelength_m)
    elif array.mode == "zmm":
        width_m = (size_m - (shape - 1) * spacing_m) / shape
        low_m = cells * (width_m + spacing_m) - size_m / 2
        high_m = low_m + np.maximum(width_m, 0)
    elif array.rails_m:  # none can pass another, so each leaves room for its neighbours
        low_m = cells * spacing_m - size_m / 2
        high_m = np.maximum(size_m / 2 - (shape - 1 - cells) * spacing_m, low_m)
    else:
        high_m = np.tile(size_m / 2, (len(cells), 1))
        low_m = -high_m
    if array.rails_m:
        low_m[:, 1] = high_m[:, 1] = np.repeat(array.rails_m, int(shape[0]))
    return low_m, high_m


def rail_order(array: ArrayConfig, layout_m: Floats) -> list[int]:
    """Which of a layout's places each antenna must take, since none can pass another on a rail."""
    if not array.rails_m:
        return list(range(len(layout_m)))
    rails = np.abs(layout_m[:, 1:] - array.rails_m).argmin(axis=1)
    return [*map(int, np.lexsort([layout_m[:, 0], rails]))]


def widest_packing_m(array: ArrayConfig) -> Floats:
    """The plain or staggered lattice that spreads the antennas furthest apart."""
    count, (width_m, depth_m) = array.antennas, array.size_m
    if array.rails_m:
        along_m = np.linspace(-width_m / 2, width_m / 2, count // len(array.rails_m))
        return np.array([(x_m, y_m) for y_m in array.rails_m for x_m in along_m])
    best, best_gap, shape = np.zeros((count, 2)), 0.0, np.array([1, depth_m / width_m])
    sizes = range(2, 2 * math.isqrt(count) + 4 if width_m == depth_m else count + 2)
    for columns, rows, staggered in ((c, r, s) for c in sizes for r in sizes for s in (0, 1)):
        too_few = columns * rows + staggered < count * (1 + staggered)
        if too_few or (width_m != depth_m and (columns - 1) * (rows - 1) > 2 * count):
            continue
        row, column = np.divmod(np.arange(columns * rows), columns)
        points = (np.column_stack([column / (columns - 1), row / (rows - 1)]) - 0.5) * shape
        points = points[(row + column) % 2 * staggered == 0][:count]
        if len(points) == count and (gap := smallest_gap_m(points)) > best_gap:
            best, best_gap = points, gap
    return best * width_m


def box_gaps_m(low_m: Floats, high_m: Floats) -> Floats:
    """The distance between each two of N boxes, and ∞ on the diagonal."""
    apart_m = np.maximum(np.maximum(low_m[:, None] - high_m, low_m - high_m[:, None]), 0)
    gaps_m = np.asarray(np.linalg.norm(apart_m, axis=2))
    np.fill_diagonal(gaps_m, np.inf)
    return gaps_m


def require_fit(array: ArrayConfig, wavelength_m: float, clearance_m: float) -> None:
    """Raise unless the antennas fit at their minimum spacing, where their stages reach."""
    built = array.built
    if array.zones_m and "zmm" not in (array.mode, built.mode):
        raise BadKeyError("array.zones_m", 'needs mode = "zmm", and one zone for each antenna')
    least_m = array.min_spacing_m + clearance_m * (built.mode != "fpa")
    if np.diff(sorted(array.rails_m)).min(initial=math.inf) < least_m - SLACK_M:
        raise BadKeyError(
            "array.rails_m",
            f"set them {math.ceil(least_m * 1e5) / 1e5:g} apart, which is array.min_spacing_m and "
            "the stages' clearance, or lower that spacing",
        )
    for each in (built, array):
        if each.mode == "zmm" and each.zones_m:
            _require_sound_zones(each, wavelength_m)
        else:
            _require_room(each, wavelength_m)
    (low_m, high_m), reach_m = (antenna_bounds_m(each, wavelength_m) for each in (array, built))
    if np.any(low_m < reach_m[0] - clearance_m) or np.any(high_m > reach_m[1] + clearance_m):
        raise BadKeyError(
            "array.mode", f"{array.mode}'s places lie outside the stages' zones; build them for fmm"
        )


def _require_sound_zones(array: ArrayConfig, wavelength_m: float) -> None:
    if len(array.zones_m) != array.antennas:
        raise BadKeyError("array.zones_m", 'needs mode = "zmm", and one zone for each antenna')
    low_m, high_m = np.array(array.zones_m).swapaxes(0, 1)
    least_m, most_m = antenna_bounds_m(array.model_copy(update={"mode": "fmm"}), wavelength_m)
    for index, gaps_m in enumerate(box_gaps_m(low_m, high_m)):
        key = f"array.zones_m[{index}]"
        if np.any(low_m[index] > high_m[index]):
            raise BadKeyError(key, "write the corner with the lowest x and y first")
        if np.max([least_m[index] - low_m[index], high_m[index] - most_m[index]]) > SLACK_M:
            place = "its rail" if array.rails_m else "the area" if array.depth_m else "the square"
            raise BadKeyError(key, f"leaves {place}; shrink it, or raise array.side_m")
        if gaps_m.min() < array.min_spacing_m - SLACK_M:
            raise BadKeyError(key, f"move it array.min_spacing_m away from zone {gaps_m.argmin()}")
    if rail_order(array, low_m) != list(range(array.antennas)):
        raise BadKeyError("array.zones_m", "list those of each rail from the lowest x up")


def _require_room(array: ArrayConfig, wavelength_m: float) -> None:
    gaps, size_m = _grid(array, wavelength_m)[0] - 1, np.array(array.size_m)
    if array.rails_m:
        gaps, size_m = gaps[:1], size_m[:1]
    pitch_m = _pitch_m(array, wavelength_m)
    if array.mode == "fpa" and gaps.any() and array.min_spacing_m > pitch_m + SLACK_M:
        raise BadKeyError(
            "array.min_spacing_m",
            f"fixed antennas stand half a wavelength apart; use {wavelength_m / 2:g} or less",
        )
    if array.mode == "fmm" and not array.rails_m:
        growth = array.min_spacing_m / smallest_gap_m(widest_packing_m(array))
    else:
        growth = max(gaps / size_m) * (pitch_m if array.mode == "fpa" else array.min_spacing_m)
    if growth * array.side_m <= array.side_m + SLACK_M:
        return
    width_m, depth_m = (math.ceil(round(growth * m * 1e5, 6)) / 1e5 for m in array.size_m)
    place, fix = f"in a {array.side_m:g} m square", f"array.side_m to {width_m:g}"
    if array.rails_m:
        place = f"on {array.side_m:g} m of rail"
    elif array.depth_m:
        place = f"in {array.side_m:g} m by {array.depth_m:g} m"
        fix += f" and array.depth_m to {depth_m:g}"
    raise BadKeyError(
        "array.antennas",
        f"{array.antennas} antennas do not fit {place} in {array.mode} mode; use fewer, lower "
        f"array.min_spacing_m, or raise {fix}",
    )
