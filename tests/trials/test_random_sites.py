"""The short form of `benchmarks.sites`: other antennas and ground, and an independent judge."""

import shutil

import pytest

from benchmarks.judged import judged
from benchmarks.sites import draw_site


# Tuning sites with walls that go unsaid, an Eve on a roof, a steep lean, and no receivers.
@pytest.mark.parametrize("seed", [1, 18, 39, 51])
def test_the_guarantee_holds_on_a_random_site(reference, seed):
    if shutil.which("nec2c") is None:
        pytest.skip("install nec2c")
    flight = judged(reference, draw_site(seed, seconds=6))
    assert flight.share_on > 0.9
    assert flight.held.mean() >= 0.95
    assert flight.guaranteed.mean() > 1
