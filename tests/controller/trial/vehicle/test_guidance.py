import numpy as np

from nullwing.config.rig import FlightConfig
from nullwing.controller.trial.vehicle.guidance import Guidance


def test_the_setpoint_waits_for_a_vehicle_that_does_not_follow():
    guidance, stuck_m = Guidance(FlightConfig(), np.zeros(3), 0.0), np.zeros(3)
    guidance.go([np.array([200.0, 0, 0])], 90.0)
    for _ in range(3000):
        guidance.step(0.02, stuck_m)
    assert guidance.point_m[0] < 15 and guidance.ignored
