import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.problem import Eve
from nullwing.solver.bounds.certificate import worst_leak
from nullwing.solver.model.channel import LineOfSight, sites_of
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.regions import region_of
from tests.harness.scenarios import ideal
from tests.helpers import paper

ELL = [[30, 20], [55, 20], [55, 28], [38, 28], [38, 45], [30, 45]]
SHAPES = [
    (Eve(center_m=(40, -30), side_m=20), shapely.box(30, -40, 50, -20)),
    (Eve(center_m=(-35, 10), radius_m=9), shapely.Point(-35, 10).buffer(9, quad_segs=200)),
    (Eve(polygon_m=ELL), shapely.Polygon(ELL)),
    (Eve(center_m=(9, 9), side_m=0), shapely.Point(9, 9)),
]


def dense(shape):
    west, south, east, north = shape.bounds
    grid = np.stack(np.meshgrid(np.linspace(west, east, 150), np.linspace(south, north, 150)), -1)
    inside = grid[shapely.intersects_xy(shape, grid[..., 0], grid[..., 1])]
    return np.vstack([inside, shapely.get_coordinates(shapely.segmentize(shape, 0.05))])


@pytest.mark.parametrize(("eve", "shape"), SHAPES)
def test_cells_cover_a_region_and_samples_stay_inside_it(eve, shape):
    region = region_of(eve)
    centres_m, half_m = region.cover(2.0)
    offsets_m = np.abs(dense(shape)[::7, None] - centres_m)
    assert np.all(offsets_m <= half_m + 1e-9, axis=2).any(axis=1).all()
    assert shapely.distance(shape, shapely.points(region.samples(2.0))).max() < 1e-3


@given(st.integers(0, 2**32), st.sampled_from(SHAPES), st.integers(1, 3), st.floats(1, 12))
def test_no_point_beats_the_bound_and_one_comes_close(seed, case, streams, wavelengths):
    (eve, shape), rng = case, np.random.default_rng(seed)
    scenario, eve = paper(), eve.model_copy(update={"height_m": 4.0, "path_loss_exponent": 2.0})
    channel = LineOfSight.of(scenario)
    pose = Pose(rng.uniform([-30, -30, 30], [30, 30, 100]), rng.uniform(-0.4, 0.4, 3))
    antennas_m = rng.uniform(-0.5, 0.5, (5, 2)) * wavelengths * 0.01
    weights = rng.normal(size=(streams, 5, 2)) @ [0.2, 0.2j]
    leak = worst_leak(*ideal(scenario), eve, pose, antennas_m, weights)
    assert (
        channel.rates(
            channel.sight(pose, sites_of(scenario, eve, dense(shape))), antennas_m, weights
        ).max()
        <= leak.bound + 1e-9
    )
    witness = channel.rates(
        channel.sight(pose, sites_of(scenario, eve, leak.worst_m)), antennas_m, weights
    )[0]
    assert leak.bound - witness < 0.02
    assert shape.distance(shapely.Point(leak.worst_m)) < 1e-3
