import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from nullwing.solver.planning.sqp import Point, minimise

FREE = np.full(3, -np.inf), np.full(3, np.inf)


def on_a_sphere(target, walls):
    """The nearest point to `target` on the unit sphere, with walls·x ≤ 0.3."""

    def evaluate(x):
        values = np.r_[np.sum((x - target) ** 2), x @ x - 1, 0.3 - walls @ x]
        return Point(values, np.vstack([2 * (x - target), 2 * x, -walls]))

    return evaluate


@given(st.integers(0, 2**32))
def test_it_ends_where_scipys_slsqp_can_do_no_better(seed):
    rng = np.random.default_rng(seed)
    walls, start = rng.normal(size=(3, 6)), np.append(rng.normal(0, 0.02, 5), 0.1)
    evaluate, high = on_a_sphere(rng.normal(size=6), walls), np.array([0.2, 0.2, 2, 2, 2, 0.1])
    low = np.array([-0.3, -2, -2, -2, -2, 0.1])
    x = minimise(evaluate, start, (low, high), 100, lambda: False)
    cost, power, *room = evaluate(x).values
    assert abs(power) < 1e-4 and min(room) > -1e-4 and np.all((low <= x) & (x <= high))
    constraints = [
        {"type": "eq", "fun": lambda x: evaluate(x).values[1]},
        {"type": "ineq", "fun": lambda x: evaluate(x).values[2:]},
    ]
    bounds = np.column_stack([low, high])
    best = minimize(lambda x: evaluate(x).values[0], x, bounds=bounds, constraints=constraints)
    assert cost == pytest.approx(best.fun, abs=2e-3)


def test_it_stops_when_it_is_late():
    evaluate, start = on_a_sphere(np.ones(3), np.eye(3)), np.array([-1.0, 0, 0])
    assert minimise(evaluate, start, FREE, 100, lambda: True).tolist() == start.tolist()


@pytest.mark.parametrize("target", [1.0, np.nan])
def test_walls_that_leave_no_room_or_a_cost_that_is_no_number_end_it_quietly(target):
    evaluate = on_a_sphere(np.full(3, target), np.vstack([np.eye(3), -np.eye(3)]))
    assert np.isfinite(minimise(evaluate, np.array([1.0, 0, 0]), FREE, 20, lambda: False)).all()
