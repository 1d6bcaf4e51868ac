import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.solver.bounds.guarantee import Guarantor, _together
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import BobsScatter
from tests.helpers import ORDINARY, errors_of, paper
from tests.solver import plain

SCENARIO = paper()
CHANNEL = LineOfSight.of(SCENARIO)
GUARANTOR = Guarantor(SCENARIO, CHANNEL)


def random_case(seed, streams=2, ring=5):
    rng = np.random.default_rng(seed)
    pose, antennas_m = (
        Pose(rng.normal([0, 0, 100], 9), rng.normal(0, 0.2, 3)),
        rng.uniform(-0.02, 0.02, (4, 2)),
    )
    known = errors_of(SCENARIO, ORDINARY).foreseen(CHANNEL, pose, antennas_m)
    roots = 0.02 * plain.complex_normal(rng, *known.covariance.shape)
    known = known._replace(
        ring_m=rng.normal(0, 0.003, (ring, 2)),
        excitation=np.eye(4 + 4 * ring, 4) + 0.03 * plain.complex_normal(rng, 4 + 4 * ring, 4),
        bob=BobsScatter(
            np.exp(0.05 * plain.complex_normal(rng, 4)), np.array([0, 0, -1.0]), 1e-3, 1
        ),
        covariance=roots @ roots.conj().mT,
        noise_scale=rng.uniform(0.5, 2, len(roots)),
    )
    return pose, antennas_m, plain.complex_normal(rng, 1, streams, 4) / 4, known


@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([0, 5]))
def test_the_compiled_guarantee_is_the_plain_one(seed, streams, ring):
    pose, antennas_m, candidates, known = case = random_case(seed, streams, ring)
    cells = CHANNEL.sight(pose, GUARANTOR._sites), GUARANTOR._radii_m, GUARANTOR._rows
    expected = _together(*plain.guarantee(*cells, antennas_m, candidates[0], known, 0.01))
    (found,) = GUARANTOR.rates(*case)
    assert (found.bob, found.eve) == pytest.approx((expected.bob, expected.eve), abs=1e-9)


@given(st.integers(0, 2**32))
def test_each_beam_of_several_has_its_own_bounds(seed):
    pose, antennas_m, one, known = random_case(seed)
    beams, known = [one, random_case(seed + 1)[2]], known._replace(distortion=0.0)
    singly = [GUARANTOR.rates(pose, antennas_m, beam, known)[0] for beam in beams]
    for found, expected in zip(
        GUARANTOR.rates(pose, antennas_m, np.vstack(beams), known), singly, strict=True
    ):
        assert (found.bob, found.eve) == pytest.approx((expected.bob, expected.eve), abs=1e-9)


@pytest.mark.parametrize("part", ["covariance", "noise_scale"])
@pytest.mark.parametrize("row", [0, 1, -1])
def test_nothing_is_guaranteed_if_what_is_known_of_anyone_is_no_number(part, row):
    pose, antennas_m, _, known = random_case(0, ring=0)
    known = known._replace(noise_scale=np.append(1.0, np.full(len(known.covariance) - 1, 1e6)))
    beam = (
        CHANNEL.array.response(
            CHANNEL.sight(pose, GUARANTOR._sites[:1]).directions, antennas_m
        ).fields.conj()[None]
        / 2
    )
    assert GUARANTOR.rates(pose, antennas_m, beam, known)[0].secrecy > 1
    getattr(known, part)[row] = np.nan
    assert GUARANTOR.rates(pose, antennas_m, beam, known)[0].secrecy == 0
