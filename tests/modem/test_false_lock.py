"""A loss in a reading's last frame must not mislead the readings that follow."""

import pytest

from tests.harness.cheap_sdr import Sdr, clean_case

LOST_SAMPLES = 94  # one USB packet of 188 bytes


@pytest.mark.parametrize("place", [10.4, 10.5, 10.6])
def test_it_is_right_again_by_the_next_reading(place):
    sdr = Sdr(2.44e6, rms_steps=20, losses=((place, LOST_SAMPLES),))
    _, *later = sdr.readings(clean_case(5, 30, frames=36))
    assert [found.sinr_db for found in later] == pytest.approx([5] * 3, abs=0.5)
    assert not any(found.unsound for found in later)
