import json
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.api import load_plan
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.solver.motion.moves import Route
from tests.helpers import ROOT

PLAN = load_plan(ROOT / "tests/formats/plan-1.json")
ANGLES = st.floats(-3, 3)


@given(st.none() | st.tuples(ANGLES, ANGLES, ANGLES).map(np.array), st.floats(-360, 360))
def test_a_plan_that_a_replay_keeps_is_the_flown_one_to_the_last_bit(asked_rad, heading_deg):
    attitude_rad = np.radians([0, 0, heading_deg]) if asked_rad is None else asked_rad
    route = Route((2, 0, 3, 1), (PLAN.antenna_positions_m,))
    flown = replace(PLAN, attitude_rad=attitude_rad, heading_deg=heading_deg).reordered(route.roles)
    saved = json.loads(json.dumps(Proposal(flown, route).to_json()))
    kept = Proposal.from_json(saved, asked_rad).plan
    for name in ("attitude_rad", "weights", "antenna_positions_m", "waypoint_m"):
        assert getattr(kept, name).tobytes("A") == getattr(flown, name).tobytes("A")
    other = Proposal.from_json(saved, attitude_rad + 0.1).plan  # today's controller asks otherwise
    np.testing.assert_allclose(other.attitude_rad, attitude_rad, atol=1e-12)
