"""The short form of `benchmarks.sites`: other antennas and ground, and an independent judge."""

import shutil
from dataclasses import replace

import pytest

from benchmarks.field import setting_of
from benchmarks.sites import draw_site
from nullwing.sim.faults import Injection
from tests.harness.judged import judged

pytestmark = pytest.mark.skipif(shutil.which("nec2c") is None, reason="install nec2c")


# Tuning sites with walls that go unsaid, an Eve on a roof, a steep lean, and no receivers.
@pytest.mark.parametrize("seed", [1, 18, 39, 51])
def test_the_guarantee_holds_on_a_random_site(reference, seed):
    flight = judged(reference, draw_site(seed, seconds=6))
    assert flight.share_on > 0.9
    assert flight.held.mean() >= 0.95
    assert flight.guaranteed.mean() > 1


def test_the_eves_bound_holds_when_an_antenna_slips_after_the_survey(reference):
    paper = setting_of(reference, "paper", seconds=8)
    flight = judged(reference, replace(paper, seed=1, fault=Injection.parse("stage-slip@2")))
    assert flight.eve[-50:].mean() > flight.eve[:15].mean() + 0.3
    assert (flight.eve <= flight.eve_bound).mean() >= 0.95
