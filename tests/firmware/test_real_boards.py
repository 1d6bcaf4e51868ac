"""Against real Grbl and grblHAL. docs/testing.md says how to set them up."""

import os
from contextlib import closing

import numpy as np
import pytest

from nullwing.drivers.clock import RealClock
from nullwing.drivers.links import open_link
from nullwing.drivers.stages.grbl.stages import GrblStages
from tests.helpers import eventually, paper


@pytest.mark.parametrize(("firmware", "antennas"), [("grbl", 1), ("grblhal", 4)])
def test_a_real_board_homes_moves_and_reports_its_reset(firmware, antennas):
    name = f"NULLWING_TEST_{firmware.upper()}"
    port = os.environ.get(name) or pytest.skip(f"set {name} to test against real firmware")
    scenario = paper(
        array={"antennas": antennas}, stages={"firmware": firmware, "backlash_m": 1e-4}
    )
    clock, homes_m = RealClock(), np.array([mount.home_m for mount in scenario.mounts])
    with closing(open_link(clock, port, 115_200)) as link:
        stages = GrblStages(scenario, [link])

        def until(condition):
            eventually(lambda: stages.poll(clock.now_s()) or condition(), 60)

        until(lambda: stages.status.greeted)
        assert all(check.passed for check in stages.checks())
        stages.home(0)
        for share in (0.4321, 0.8, 1.0):
            until(lambda: stages.status.still)
            stages.move(homes_m * share)
            until(lambda: stages.status.still)
            np.testing.assert_allclose(
                stages.status.positions_m, homes_m * share, atol=3e-6, rtol=0
            )
        link.write(b"\x18")
        until(lambda: stages.status.failed)
