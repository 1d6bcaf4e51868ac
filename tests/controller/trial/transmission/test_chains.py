"""After the radio restarts, no signal goes out until its chains have been measured again."""

import numpy as np
import pytest

from nullwing.sim.judge import Judge
from tests.quick import SECURE, QuickTrial, reason


def true_rate(quick):
    channel, world = Judge(quick.scenario, quick.world)._channel, quick.world
    gains = channel.gains(world.vehicle.truth, world.stages.positions_m())
    return channel.secrecy_rate(gains, world.radio.weights)


def silent_until(quick, condition, seconds=20):
    """No signal leaves meanwhile. Returns for how long pilots did."""
    pilots = []

    def look():
        pilots.append(bool(quick.world.radio.pilots_w))
        assert not quick.world.radio.weights.any()
        return condition()

    quick.until(look, seconds)
    return 0.02 * sum(pilots)


@pytest.mark.parametrize("state", ["fly", "transmit"])
def test_it_sends_pilots_and_resumes_with_a_guarantee_that_holds(state):
    quick = QuickTrial(flight={"duration_s": 9}, **SECURE)
    quick.transmit() if state == "transmit" else quick.reach(state)
    before = quick.world.radio.chains
    quick.strike("radio-restart")
    assert 1.1 <= silent_until(quick.run(0.02), lambda: "chains" in quick.log.events, 40) < 1.6
    assert silent_until(quick, lambda: quick.on_air) < 0.05 and quick.faults == {}
    turned_deg = np.angle(
        np.exp(1j * np.radians(quick.log.topics["/chains"][0]["phase_deg"])) * before[0] / before,
        deg=True,
    )
    assert turned_deg == pytest.approx([0, 90, 0, 90], abs=25)
    for _ in range(20):
        guaranteed = quick.trial.transmission.on_air.rates.secrecy
        assert true_rate(quick.run(0.02)) > guaranteed > 2


def test_chains_measured_in_flight_widen_the_errors_and_hold_for_one_layout_only():
    quick = QuickTrial(flight={"duration_s": 9}, **SECURE).transmit()
    transmission, current = quick.trial.transmission, quick.trial.current
    transmission.adopt(current.scenario, current.plan)
    before = quick.transmit().trial.transmission.on_air.rates.eve
    assert "radio-restart" not in quick.log.events
    quick.strike("radio-restart")
    assert quick.run(0.2).transmit().trial.transmission.on_air.rates.eve > 1.2 * before
    transmission.adopt(current.scenario, current.plan)
    assert silent_until(quick.run(0.04), lambda: quick.on_air) > 1


@pytest.mark.parametrize("lack", ["a meter at Bob", "an old flowgraph", "a dead chain"])
def test_if_they_cannot_be_measured_the_trial_ends_muted(lack):
    quick = QuickTrial(
        flight={"duration_s": 30}, sim={"readings": "power" if "meter" in lack else "channel"}
    )
    quick.world.radio.reports = "old" not in lack
    quick.transmit().strike("radio-unplug" if "old" in lack else "radio-restart", 1)
    quick.world.radio.chains[2] *= 0.01 if "dead" in lack else 1
    silent_until(quick.run(0.2), lambda: quick.state == "return")
    assert reason(quick) == "radio-restart"
    assert ("chain 2 is" in quick.trial.abort_reason) == ("dead" in lack)


@pytest.mark.parametrize("why", ["the operator", "gps-loss"])
def test_a_mute_stops_the_pilots_too(why):
    quick = QuickTrial(flight={"duration_s": 9}).transmit()
    quick.strike("radio-restart")
    assert quick.run(0.3).world.radio.pilots_w
    quick.order("mute") if why == "the operator" else quick.strike(why)
    end_s = quick.run(0.5).now_s + 1
    assert silent_until(quick, lambda: quick.now_s > end_s) == 0


def test_a_restart_on_the_ground_keeps_it_there():
    quick = QuickTrial().reach("plan")
    quick.strike("radio-restart")
    assert reason(quick.reach("done")) == "radio-restart" and not quick.stack.armed
    assert "calibrate again" in quick.trial.abort_reason


def test_one_that_comes_back_on_another_frequency_ends_the_trial():
    quick = QuickTrial().transmit()
    quick.world.radio._config = quick.scenario.radio.model_copy(update={"wavelength_m": 0.05})
    quick.strike("radio-restart")
    assert silent_until(quick.run(0.02), lambda: quick.state == "return") < 0.1
    assert reason(quick) == "preflight-failed" and "--frequency-hz" in quick.log.text_of(
        "check-failed"
    )
