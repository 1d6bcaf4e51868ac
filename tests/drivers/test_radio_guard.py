from types import SimpleNamespace

import numpy as np
from hypothesis import example, given
from hypothesis.extra.numpy import arrays

from nullwing.drivers.radio_guard import GuardedRadio
from tests.helpers import paper

HALF_A_WATT = paper(radio={"max_power_dbw": float(10 * np.log10(0.5))})


def sent(weights, scenario=HALF_A_WATT):
    matrices = []
    accepted = GuardedRadio(scenario, SimpleNamespace(set_weights=matrices.append)).send(weights)
    (matrix,) = matrices
    return accepted, matrix


@given(arrays(complex, (2, 4)))
@example(np.full((2, 4), np.nan + 0j))
def test_what_is_sent_is_always_finite_and_within_the_limit(weights):
    accepted, matrix = sent(weights)
    assert np.sum(np.abs(matrix) ** 2) <= 0.5
    assert accepted or not matrix.any()


def test_weights_are_only_ever_turned_down_and_a_refusal_is_reported():
    weights = np.arange(8).reshape(2, 4) * 0.01j
    np.testing.assert_array_equal(sent(weights)[1], weights.T)
    accepted, matrix = sent(weights * 100)
    np.testing.assert_allclose(matrix, weights.T * np.sqrt(0.5) / np.linalg.norm(weights))
    assert accepted and not sent(weights * np.nan)[0]


def test_noise_that_is_off_is_sent_as_zeros():
    scenario = paper(radio={"artificial_noise": False, "noise_streams": 2})
    assert sent(np.full((1, 4), 0.25 + 0j), scenario)[1].tolist() == [[0.25, 0, 0]] * 4


def test_the_make_is_polled_with_the_time():
    times_s = []
    GuardedRadio(HALF_A_WATT, SimpleNamespace(poll=times_s.append)).poll(1.5)
    assert times_s == [1.5]
