"""The default margin, against where the vehicle truly is."""

from nullwing.sim.world import World
from tests import quick

EDGE_M = -1  # of a keep-out that covers Bob, so the waypoint is as near to it as the margin allows
FENCE = {
    "keep_in_m": [[-40, -30], [20, -30], [20, 30], [-40, 30]],
    "keep_out_m": [[[EDGE_M, -30], [20, -30], [20, 30], [EDGE_M, 30]]],
    "ceiling_m": 40,
}
SEED = 4  # its GPS is over 3 m out, towards the keep-out


def test_with_plain_gps_in_a_strong_wind_it_stays_out_of_a_keep_out(monkeypatch):
    monkeypatch.setattr(quick, "World", lambda scenario, _, **keys: World(scenario, SEED, **keys))
    trial = quick.QuickTrial(
        aav={"altitude_m": 30, "x_range_m": [-20, 20], "y_range_m": [-15, 15]},
        array={"mode": "fmm"},
        safety={"gate": False},
        fence=FENCE,
        sim={"world": "field", "wind_m_per_s": 12, "wind_from_deg": 270, "launch_m": [-20, 0]},
    )
    easts_m = []
    while trial.now_s < 55:
        trial.step()
        easts_m.append(trial.world.vehicle.truth.position_m[0])
    assert trial.state == "transmit" and max(easts_m) < EDGE_M
