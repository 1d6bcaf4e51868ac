import math

import numpy as np
import pytest
from scipy.signal import lfilter

from nullwing.solver.study.statistics import correlated_mean_of, mean_of


@pytest.mark.parametrize(("memory", "white"), [(0.01, 0), (15, 0), (60, 0), (60, 3)])
def test_the_interval_covers_the_true_mean_of_a_series_with_a_memory(memory, white):
    rng, kept = np.random.default_rng(0), math.exp(-1 / memory)
    slow = lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(400, 2000)))[:, -1000:]
    runs = slow + white * rng.normal(size=slow.shape)
    ours, plain = ([found(run) for run in runs] for found in (correlated_mean_of, mean_of))
    assert np.mean([each.low < 0 < each.high for each in ours]) > 0.87
    assert np.mean([each.high - each.value for each in ours]) < 3.5 * runs.mean(axis=1).std()
    assert (np.mean([each.low < 0 < each.high for each in plain]) < 0.6) == (memory > 1)


def test_too_few_samples_have_no_interval_and_a_constant_has_none_to_spare():
    assert math.isnan(correlated_mean_of(np.arange(5.0)).low)
    assert correlated_mean_of(np.ones(50)).high == 1
