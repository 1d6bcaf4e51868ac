from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.trial.transmission.beam import Gate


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
