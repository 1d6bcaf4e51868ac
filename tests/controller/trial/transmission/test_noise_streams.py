"""A config that states no number of noise streams flies with those that the radio has."""

import numpy as np
import pytest

from tests.quick import in_the_field


def noise_streams_on_air(quick):
    return np.count_nonzero(quick.world.radio.weights[1:].any(axis=1))


@pytest.mark.parametrize("built_for", [3, 2, 1])
def test_it_uses_as_many_as_the_flowgraph_has(built_for):
    quick = in_the_field()
    quick.world.radio.noise_streams = built_for
    assert quick.transmit().share_held(1) == 1
    assert len(quick.world.radio.weights) == 1 + built_for
    assert noise_streams_on_air(quick) == built_for


def test_a_number_that_is_stated_is_kept_to():
    quick = in_the_field(radio={"noise_streams": 1}).transmit().run(0.5)
    assert noise_streams_on_air(quick) == 1


def test_a_radio_that_comes_back_with_fewer_is_sent_no_beam_that_lacks_part_of_its_noise():
    quick = in_the_field().transmit().run(0.5)
    quick.world.radio.noise_streams = 1
    quick.strike("radio-restart")
    quick.run(0.1)
    for _ in range(150):
        beam = quick.run(0.02).trial.transmission.on_air
        assert beam is None or len(beam.weights) <= 2
