"""After the radio restarts, no signal goes out until its chains have been measured again."""

import pytest

from tests.quick import SECURE, QuickTrial, reason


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
    quick.strike("radio-restart")
    assert 1.1 <= silent_until(quick.run(0.02), lambda: quick.on_air, 40) < 2.1
    assert quick.faults == {}
    for _ in range(20):
        guaranteed = quick.trial.transmission.guaranteed_rate
        assert quick.run(0.02).true_rate > guaranteed > 2


def test_if_they_cannot_be_measured_the_trial_ends_muted():
    quick = QuickTrial(flight={"duration_s": 30}, sim={"readings": "power"}, **SECURE)
    quick.transmit().strike("radio-restart", 1)
    silent_until(quick.run(0.2), lambda: quick.state == "return")
    assert reason(quick) == "radio-restart"


def test_with_a_chain_that_comes_back_dead_the_guarantee_still_holds():
    quick = QuickTrial(flight={"duration_s": 30}, **SECURE).transmit()
    quick.strike("radio-restart")
    quick.run(0.02).world.radio.chains[2] *= 0.01
    assert quick.run(0.1).transmit().share_held(3) == 1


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
