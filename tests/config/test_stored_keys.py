"""A study finds its stored results by a hash of the scenario, which new keys must not change."""

import pytest

from nullwing.controller.ground.study import case_key
from nullwing.solver.model.plan import Method
from nullwing.solver.study.realisation import Case
from tests.helpers import low

PROBE = {"name": "near", "position_m": [12, 9]}


@pytest.mark.parametrize(
    ("tables", "digest"),
    [
        ({}, "d47172f81f21631e7596f68e"),
        ({"radio": {"noise_streams": 1}}, "d47172f81f21631e7596f68e"),
        ({"radio": {"noise_streams": 3}}, "fe1cccafad3e4f92b1d8f5c3"),
        ({"receivers": {"probe": [PROBE]}}, "2ac5068d4b330bb7568d8379"),
        ({"sim": {"world": "field", "field": {"gps_m": 0.4}}}, "30a6b54515998f474b1a3c4b"),
    ],
)
def test_they_are_as_earlier_versions_stored_them(monkeypatch, tables, digest):
    monkeypatch.setattr(case_key, "_PREFIX", "any")
    assert case_key.key_of(Case(low(**tables), Method.JOINT, 0, 0)) == f"{digest}-joint-0-0"
