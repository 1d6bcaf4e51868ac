from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis.extra.numpy import arrays

from nullwing.drivers.radio_guard import GuardedRadio
from tests.helpers import Bench, low, paper

HALF_A_WATT = paper(radio={"max_power_dbw": float(10 * np.log10(0.5))})


def sent(weights, scenario=HALF_A_WATT, reported_streams=None):
    matrices = []
    report = reported_streams and SimpleNamespace(noise_streams=reported_streams, latency_s=0)
    radio = SimpleNamespace(set_weights=lambda matrix, *_: matrices.append(matrix), report=report)
    accepted = GuardedRadio(scenario, radio).send(weights)
    (matrix,) = matrices
    return accepted, matrix


@given(arrays(complex, (2, 4)))
@example(np.full((2, 4), np.nan + 0j))
def test_what_is_sent_is_always_finite_and_within_the_limit(weights):
    accepted, matrix = sent(weights)
    assert np.sum(np.abs(matrix) ** 2) <= 0.5
    assert accepted or not matrix.any()


def test_weights_are_only_ever_turned_down_and_a_refusal_is_reported():
    weights = np.arange(8).reshape(2, 4) * 0.01j
    np.testing.assert_array_equal(sent(weights)[1], weights.T)
    accepted, matrix = sent(weights * 100)
    np.testing.assert_allclose(matrix, weights.T * np.sqrt(0.5) / np.linalg.norm(weights))
    assert accepted and not sent(weights * np.nan)[0]


def test_a_legs_own_limit_on_the_power_is_kept():
    matrices = []
    radio = SimpleNamespace(set_weights=lambda matrix, *_: matrices.append(matrix), report=None)
    guard = GuardedRadio(paper(), radio)
    guard.adopt(HALF_A_WATT), guard.send(np.ones((2, 4), complex))
    assert np.sum(np.abs(matrices) ** 2) == pytest.approx(0.5)


def test_noise_that_is_off_is_sent_as_zeros():
    scenario = paper(radio={"artificial_noise": False, "noise_streams": 2})
    assert sent(np.full((1, 4), 0.25 + 0j), scenario)[1].tolist() == [[0.25, 0, 0]] * 4


@pytest.mark.parametrize(
    ("stated", "reported", "streams"),
    [(None, None, 1), (None, 1, 1), (None, 3, 3), (2, None, 2), (2, 3, 2), (None, 10**6, 8)],
)
def test_the_matrix_has_the_noise_streams_that_are_stated_or_else_reported_and_more_are_muted(
    stated, reported, streams
):
    scenario = paper(radio={"noise_streams": stated} if stated else {})
    for rows in (1, 1 + streams, 2 + streams):
        accepted, matrix = sent(np.full((rows, 4), 0.01), scenario, reported)
        assert matrix.shape == (4, 1 + streams)
        assert accepted == (rows <= 1 + streams)
        assert np.count_nonzero(matrix) == 4 * rows * accepted


class Radiating(Bench):
    def __init__(self, **tables):
        super().__init__(low(array={"mode": "fpa"}, **tables))
        self.guard, self.radio, self.found = self.rig.radio, self.world.radio, {}
        self.send = lambda: self.guard.send(np.full((2, 4), 0.01))

    def step(self):
        self.guard.poll(self.rig.next_step_s())
        self.found = dict(self.guard.evidence())
        self.send()


def test_a_radio_that_freezes_is_a_fault_and_its_time_on_the_air_is_not_confirmed():
    bench = Radiating().run(1)
    assert bench.guard.confirmed and bench.found == {} and 0.9 < bench.guard.on_air_s < 1
    bench.strike("radio-freeze", 1)
    assert 0.2 < bench.time_until(lambda: bench.found) <= 0.32 and "radio-silence" in bench.found
    assert bench.time_until(lambda: not bench.found) < 0.85 and bench.guard.on_air_s < 1.1


def test_what_an_earlier_controller_had_sent_confirms_nothing():
    bench = Radiating()
    bench.send = lambda: None
    report = bench.run(0.1).guard.report.model_copy(update={"taken_s": 500.0})
    bench.radio.listens_in = True
    bench.radio.cable.send(report.model_dump_json().encode())
    assert bench.run(0.04).guard.report == report and not bench.guard.confirmed


@pytest.mark.parametrize("fault", ["radio-dry", "radio-clipping"])
def test_its_troubles_are_evidence_while_their_counts_rise(fault):
    bench = Radiating().run(0.2)
    bench.strike(fault, 0.1)
    assert [*bench.until(lambda: bench.found, 0.1).found] == [fault]
    assert not any(bench.run(0.02).found for _ in bench.run(0.2).radio.chains)


def test_its_run_changes_when_it_restarts_and_not_when_it_is_only_away():
    bench = Radiating().run(0.4)
    run = bench.guard.run
    bench.strike("radio-unplug", 0.1)
    assert bench.run(0.3).guard.run == run
    bench.strike("radio-restart")
    assert bench.run(0.2).guard.run != run and bench.guard.on_air_s >= 0.5


@pytest.mark.parametrize("latency_s", [0.02, 0.08, 0.14])
def test_weights_that_stop_are_off_the_air_within_a_quarter_second_whatever_the_latency(latency_s):
    bench = Radiating(sim={"radio_latency_s": latency_s}).run(0.5)
    assert bench.guard.latency_s == latency_s and bench.radio.weights.any()
    bench.send = lambda: None
    assert 0.12 < bench.time_until(lambda: not bench.radio.weights.any()) <= 0.25


@pytest.mark.parametrize(("limits", "watts"), [({}, 1), ({"max_antenna_power_dbw": -10}, 0.4)])
def test_pilots_go_alone_and_within_the_limits(limits, watts):
    bench = Radiating(radio={"max_power_dbw": 0, **limits})
    bench.send = bench.guard.send_pilots
    assert bench.run(0.2).radio.pilots_w == pytest.approx(watts) and not bench.radio.weights.any()
    bench.send = bench.guard.mute
    assert bench.run(0.04).radio.pilots_w == 0


def test_an_unplugged_radio_is_a_fault_until_it_is_back():
    bench = Radiating().run(1)
    bench.strike("radio-unplug", 0.2)
    assert [*bench.run(0.1).found] == ["radio-unplug"]
    assert bench.until(lambda: not bench.found, 1).guard.confirmed
