"""An Eve with more gain, or with antennas enough to cancel the artificial noise."""

import numpy as np
import pytest

from nullwing.config.load import parse_scenario
from nullwing.config.problem import Listener
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion
from nullwing.solver.bounds.certificate import certify
from nullwing.solver.model.frames import Pose
from nullwing.solver.planning.joint import Effort, find_plan
from tests.harness.scenarios import ideal
from tests.helpers import paper, tracked


def with_eves(**keys):
    tables = paper().model_dump(exclude_unset=True)
    return parse_scenario(tables | {"eve": [eve | keys for eve in tables["eve"]]}, "test")


def best_combined_rate(scenario, plan, weights, rng):
    """Her antennas stand at random in a region, and she combines them as well as can be."""
    rates, motion = [], Motion(tuple(plan.waypoint_m), (0, 0, 0), (0, 0, 0), (0, 0, 0))
    for eve in scenario.eve * 12:
        at_m = eve.center_m + rng.choice([-2.5, 0, 2.5], (eve.antennas, 2))
        gains = TrueChannel(paper(), None, [(Listener(), at_m)]).gains(
            motion, plan.antenna_positions_m
        )
        signal, *noises = weights @ gains[1:].T * 10 ** ((eve.gain_db + 105) / 20)
        masking = np.eye(eve.antennas) + sum(np.outer(v, v.conj()) for v in noises)
        rates.append(np.log2(1 + (signal.conj() @ np.linalg.solve(masking, signal)).real))
    return max(rates)


@pytest.mark.parametrize("keys", [{"antennas": 2}, {"antennas": 3, "gain_db": 20}], ids=str)
def test_plans_certificates_and_the_guarantee_hold_against_her(keys):
    scenario, rng = with_eves(**keys), np.random.default_rng(0)
    naive, wary = (find_plan(*ideal(s), effort=Effort(2, 3)) for s in (paper(), scenario))
    proofs = []
    for plan in naive, wary:
        pose = Pose(plan.waypoint_m, plan.attitude_rad)
        proofs.append(certify(*ideal(scenario), pose, plan.antenna_positions_m, plan.weights))
        found = best_combined_rate(scenario, plan, plan.weights, rng)
        assert max(proofs[-1].eve_rates) - 1.7 < found < max(proofs[-1].eve_rates) + 0.01
    assert proofs[0].secrecy_rate + 0.3 < wary.secrecy_rate < naive.secrecy_rate - 1.5
    beam = tracked(*ideal(scenario), wary, pose)
    assert best_combined_rate(scenario, wary, beam.weights, rng) < beam.rates.eve


def test_gain_alone_does_little_against_the_noise():
    plan = find_plan(*ideal(paper()), effort=Effort(2, 3))
    beam = Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m, plan.weights
    assert (
        plan.secrecy_rate - 0.5
        < certify(*ideal(with_eves(gain_db=20)), *beam).secrecy_rate
        < plan.secrecy_rate
    )
