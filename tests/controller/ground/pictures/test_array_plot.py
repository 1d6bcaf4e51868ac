import numpy as np
import pytest

from nullwing.controller.ground.pictures.array_plot import draw_learnt_array
from nullwing.solver.model.channel import LineOfSight
from tests.helpers import low


@pytest.mark.parametrize("sources", [4, 16])
def test_it_draws_an_older_logs_sources_beyond_the_antennas_too(sources):
    excitation = np.eye(sources, 4)
    excitation[-1, 0] = 0.2
    array = {
        "sources_m": np.random.default_rng(0).uniform(-0.02, 0.02, (sources, 2)),
        "excitation": np.stack([excitation, 0 * excitation], axis=2),
    }
    receivers = np.array([[0, 0, -1], [0.6, 0, -0.8]])
    figure = draw_learnt_array(LineOfSight.of(low()).array, array, None, receivers)
    phases_deg = figure.axes[0].images[0].get_array()
    assert 5 < np.abs(phases_deg).max() < 25
