import json
import runpy

import numpy as np
import pytest

from nullwing.controller import api
from tests.helpers import ROOT, paper

SAVED = ROOT / "tests/formats/plan-1.json"


def test_the_documented_example_runs(capsys):
    example = ROOT / "examples/plan_and_evaluate.py"
    assert example.read_text().split('"""\n\n')[1] in (ROOT / "docs/interfaces.md").read_text()
    runpy.run_path(example)
    planned, *rolled = capsys.readouterr().out.splitlines()
    level, slightly, far = (float(line.split()[-1]) for line in rolled)
    assert planned.startswith(f"planned: {level:.2f} of at most 12.30") and level > slightly > far


def test_the_docs_list_every_name():
    page = (ROOT / "docs/interfaces.md").read_text()
    assert [name for name in api.__all__ if f"`{name}" not in page] == []


def test_a_saved_plan_opens_whole_and_still_proves_its_rate():
    plan = api.load_plan(SAVED)
    assert plan.to_json().items() >= json.loads(SAVED.read_text()).items()
    assert api.evaluate(paper(), plan).secrecy_rate == pytest.approx(plan.secrecy_rate, abs=0.005)


def test_evaluation_at_any_pose_agrees_with_the_independent_scorer(scorer):
    plan, tables = api.load_plan(SAVED), paper().model_dump(exclude_none=True)
    pose = {"position_m": np.add(plan.waypoint_m, [2, -1, 3]), "attitude_deg": (2, -1, 5)}
    sampled = scorer.secrecy_rate(tables, plan.to_json(), *pose.values(), scorer.eve_points(tables))
    assert sampled - 0.02 < api.evaluate(paper(), plan, **pose).secrecy_rate <= sampled


@pytest.mark.parametrize(
    "pose", [{"position_m": (0, 0)}, {"position_m": (0, 0, 0)}, {"attitude_deg": "abc"}]
)
def test_a_bad_pose_is_bad_input(pose):
    with pytest.raises(api.InputError, match=next(iter(pose))):
        api.evaluate(paper(), api.load_plan(SAVED), **pose)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plan: api.plan("mine.toml"), "what load_scenario returns"),
        (lambda plan: api.plan(paper(), seed=-1), "seed"),
        (lambda plan: api.evaluate(paper(), "plan.json"), "load_plan"),
        (lambda plan: api.evaluate(paper(radio={"max_power_dbw": -3}), plan), "max_power_dbw"),
        (lambda plan: api.evaluate(paper(array={"antennas": 6}), plan), "array.antennas"),
    ],
)
def test_honest_mistakes_are_bad_input(call, message):
    with pytest.raises(api.InputError, match=message):
        call(api.load_plan(SAVED))


def test_a_warm_plan_must_fit_the_array():
    with pytest.raises(api.InputError, match="plan afresh"):
        api.plan(paper(array={"antennas": 5}), warm=api.load_plan(SAVED))
