from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.trial.transmission import beam as beam_module
from nullwing.controller.trial.transmission.beam import BeamControl, Gate
from nullwing.solver.bounds.guarantee import RateBounds
from nullwing.solver.model.plan import Method
from tests.helpers import low


@given(st.lists(st.floats(0, 10), max_size=80))
def test_the_gate_is_never_open_at_or_under_the_minimum(rates):
    gate = Gate(5.0)
    for rate in [9.0] * 10 + rates:
        assert not gate.update(rate) or rate > 5.0


def test_a_new_gate_is_shut():
    gate = Gate(5.0)
    assert not any(gate.update(rate) for rate in [5.1] + [9.0] * 9) and gate.update(9.0)


def test_the_gate_does_not_chatter_at_the_minimum():
    gate = Gate(5.0)
    assert [gate.update(rate) for rate in [9.0] * 10 + [5.1] * 5][-6:] == [True] * 6
    assert not any(gate.update(rate) for rate in [4.9] + [5.1] * 50)


class Fitting:
    """A `BeamControl` whose jobs end when the test lets them, and whose beams are numbered."""

    def __init__(self, monkeypatch):
        tracker = SimpleNamespace(start=lambda *_: self.beam(0))
        tracker.refit = lambda last, *_: self.beam(last.number + 1)
        monkeypatch.setattr(beam_module, "Tracker", lambda *_: tracker)
        self.control, self.prompt, self.now_s = BeamControl(None, self), True, 0.0
        self.adopt()

    def beam(self, number):
        return SimpleNamespace(number=number, rates=RateBounds(9.0, 0.0))

    def submit(self, work):
        def get():
            assert self.prompt
            return work()

        return SimpleNamespace(ready=lambda: self.prompt, wait=lambda _: None, get=get)

    def adopt(self, gate=False):
        plan = SimpleNamespace(method=Method.JOINT, weights=np.ones(1))
        self.control.adopt(low(safety={"gate": gate}), plan, None, tracking=True)

    def sent(self, steps, prompt=True):
        self.prompt, numbers = prompt, []
        for _ in range(steps):
            self.now_s += 0.02
            beam = self.control.step(self.now_s, None, None, None, lambda rates: rates)
            numbers.append(beam and beam.number)
        return numbers


@pytest.fixture
def fitting(monkeypatch):
    return Fitting(monkeypatch)


def test_each_beam_starts_from_the_last_and_one_that_overruns_is_not_lost(fitting):
    assert fitting.sent(2) == [1, 2] and fitting.sent(3, prompt=False) == [2, 2, None]
    assert fitting.sent(1) == [4]


def test_nothing_of_the_last_plan_is_sent_while_the_next_ones_tracker_is_made(fitting):
    fitting.sent(2), fitting.adopt()
    assert fitting.sent(2, prompt=False) == [None, None] and fitting.sent(1) == [1]


def test_a_beam_that_has_grown_old_shuts_the_gate(fitting):
    fitting.adopt(gate=True)
    assert fitting.sent(10)[-2:] == [None, 10]
    fitting.sent(3, prompt=False)
    assert not any(fitting.sent(9)) and all(fitting.sent(1))
