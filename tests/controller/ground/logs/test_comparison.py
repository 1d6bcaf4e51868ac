import numpy as np

from nullwing.controller.ground.logs.comparison import _entry, cells_of, comparison_csv


def test_a_leg_that_was_often_muted_says_so():
    times_s = np.arange(500) * 0.02
    events = {0.0: "fly", 1.0: "transmit", 2.0: "note", 5.0: "leg", 6.0: "fly", 7.0: "transmit"}
    on = (times_s >= 4) & (times_s < 5) | (times_s >= 7.2)
    empty = {"leg": [], "measured_rate": np.empty(0), "secrecy_rate": np.empty(0)}
    tables = dict.fromkeys(("secrecy", "readings", "truth"), empty) | {
        "plans": {"leg": [], "rate_at_attitude": np.empty(0)},
        "events": {"time_s": np.array([*events]), "name": [*events.values()]},
        "beam": {
            "time_s": times_s,
            "leg": ["a"] * 250 + ["b"] * 250,
            "transmitting": on,
            "guaranteed_rate": 8.0 * on,
        },
    }
    entries = [_entry("log", leg, leg, tables) for leg in "ab"]
    assert [row[1] for row in cells_of(entries)[1:]] == ["1.0 s (muted 75%)", "2.8 s"]
    assert b"log,a,1.00,4.00," in comparison_csv(entries)
