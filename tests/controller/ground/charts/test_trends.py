import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.ground.charts.trends import extremes, spells_data, with_breaks


@given(st.integers(1, 3000), st.integers(10, 200), st.integers(0, 2**32 - 1))
def test_a_thinned_line_keeps_its_ends_its_peak_its_dip_and_its_break(count, most, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=count + 1)
    values[broken := rng.integers(count)] = np.nan
    kept = extremes(values, most)
    assert {0, count, broken, np.nanargmax(values), np.nanargmin(values)} <= set(kept)
    assert len(kept) <= most + 5 and np.all(np.diff(kept) > 0)


def test_no_line_is_drawn_across_a_silence_and_a_lone_value_can_be_seen():
    times_s, values = with_breaks(np.array([0.0, 0.5, 9.0]), np.array([1.0, 2.0, 3.0]), 1.0)
    np.testing.assert_allclose(times_s, [0, 0.5, 0.6, 0.6, 9, 9.1, 9.1])
    np.testing.assert_array_equal(values, [1, 2, 2, np.nan, 3, 3, np.nan])


def test_a_spell_on_the_air_may_last_to_the_end():
    spells = spells_data(np.arange(6.0), np.array([1, 0, 0, 1, 1, 1]))
    assert spells == {"start": [0, 3], "end": [1, 5]}
