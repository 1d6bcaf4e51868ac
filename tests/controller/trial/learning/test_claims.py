import math
from types import SimpleNamespace

import pytest

from nullwing.controller.trial.learning.claims import ClaimWatch
from nullwing.controller.trial.learning.heard import Heard
from nullwing.drivers.receivers import Reception
from nullwing.solver.bounds.guarantee import RateBounds
from tests.helpers import low

CLAIM = RateBounds(bob=10.0, eve=1.0)
SENT, PILOTS = SimpleNamespace(beam=SimpleNamespace(rates=CLAIM)), SimpleNamespace(beam=None)
PROBES = [
    {"name": "inside", "position_m": [12, 9]},
    {"name": "second", "position_m": [-10, 11]},
    {"name": "outside", "position_m": [0, 9]},
    {"name": "keener", "position_m": [12, 9], "noise_dbw": -120},
]


def watch():
    return ClaimWatch(low(receivers={"probe": PROBES}))


def heard(rate, step=SENT, clipping=False):
    sinr_db = rate and 10 * math.log10(2**rate - 1)
    reception = Reception(locked=True, clipping=clipping, sinr_db=sinr_db, power_db=0, noise_db=0)
    return Heard(0.0, reception, step, None)


@pytest.mark.parametrize(
    ("name", "reading", "borne_out", "allowed"),
    [
        ("bob", heard(11), True, (10, 1)),
        ("bob", heard(9.9), True, (10, 1)),
        ("bob", heard(8), False, (7, 1)),
        ("inside", heard(0.5), True, (10, 1)),
        ("inside", heard(3), False, (10, 4)),
        ("outside", heard(9), True, (10, 1)),
        ("keener", heard(9), True, (10, 1)),
        ("bob", heard(8, clipping=True), False, (10, 1)),
        ("bob", heard(None), False, (10, 1)),
        ("bob", heard(8, PILOTS), False, (10, 1)),
        ("bob", heard(8, None), False, (10, 1)),
    ],
)
def test_only_a_sound_reading_of_a_covered_place_lowers_the_claim(
    name, reading, borne_out, allowed
):
    claims = watch()
    assert claims.hear(name, reading) is borne_out
    assert claims.allowed(CLAIM) == pytest.approx(allowed)
    assert bool([*claims.evidence()]) == (allowed != (10, 1))


def test_the_worst_probe_counts():
    claims = watch()
    claims.hear("inside", heard(1.4)), claims.hear("second", heard(1.8))
    assert claims.allowed(CLAIM).eve == pytest.approx(2.2) and not [*claims.evidence()]


@pytest.mark.parametrize(
    ("later", "fades"), [(heard(11), True), (heard(None, PILOTS), True), (heard(11, None), False)]
)
def test_a_contradiction_fades_with_each_reading_of_our_frames(later, fades):
    claims = watch()
    claims.hear("bob", heard(8))
    for _ in range(20):
        claims.hear("bob", later)
    assert claims.allowed(CLAIM).bob == pytest.approx(8.47 if fades else 7, abs=0.01)


def test_it_ends_altogether():
    claims = watch()
    for rate in [8] + [11] * 300:
        claims.hear("bob", heard(rate))
    assert claims.allowed(CLAIM) == CLAIM
