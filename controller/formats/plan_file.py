"""Reads a saved plan."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nullwing.config.fields import Number, Point, Table, Triple
from nullwing.config.reading import load_json
from nullwing.controller.formats.bare_plan import bare_plan, read_keys
from nullwing.solver.model.plan import BarePlan, History, Method, Plan

Pairs = Annotated[tuple[Point, ...], Field(min_length=1)]


class _SavedPlan(Table):
    format: Literal[1]
    waypoint_m: Triple
    heading_deg: Number
    antenna_positions_m: Pairs
    signal_weights: Pairs
    noise_weights: tuple[Pairs, ...]
    secrecy_rate: Number
    attitude_deg: Triple
    rate_at_attitude: Number
    worst_eve_positions_m: Pairs
    upper_bound: Number
    solve_time_s: Number
    method: Method = Method.JOINT
    history: History | None = None
    expected_guarantee: Number | None = None
    time_s: Number = 0.0  # a plan copied from a log has these
    leg: str | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        streams = self.signal_weights, *self.noise_weights
        if any(len(stream) != len(self.antenna_positions_m) for stream in streams):
            raise ValueError("each stream needs one weight for each antenna")
        if not np.any(self.signal_weights):
            raise ValueError("signal_weights are all zero")
        return self


def load_plan(path: Path | str) -> Plan | BarePlan:
    """One of ours, with what was proven of it; or else a bare one."""
    keys = read_keys(Path(path))
    if "upper_bound" not in keys or "solve_time_s" not in keys or "convention" in keys:
        return bare_plan(keys, path)
    return _plan(load_json(Path(path), _SavedPlan, "make it again with `nullwing plan --out`"))


def plan_from_json(keys: dict[str, Any]) -> Plan:
    return _plan(_SavedPlan.model_validate(keys))


def _plan(saved: _SavedPlan) -> Plan:
    return Plan(
        waypoint_m=np.array(saved.waypoint_m),
        heading_deg=saved.heading_deg,
        antenna_positions_m=np.array(saved.antenna_positions_m),
        weights=np.array([saved.signal_weights, *saved.noise_weights]) @ np.array([1, 1j]),
        secrecy_rate=saved.secrecy_rate,
        attitude_rad=np.radians(saved.attitude_deg),
        rate_at_attitude=saved.rate_at_attitude,
        worst_eve_positions_m=np.array(saved.worst_eve_positions_m),
        upper_bound=saved.upper_bound,
        solve_time_s=saved.solve_time_s,
        history=saved.history,
        method=saved.method,
        expected_guarantee=saved.expected_guarantee,
    )
