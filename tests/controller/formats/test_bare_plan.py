import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from nullwing.config.errors import InputError
from nullwing.config.problem import Eve
from nullwing.controller import api
from nullwing.controller.formats.bare_plan import NEEDED, OPTIONAL, bare_plan
from tests.helpers import ROOT, paper

WHOLE = api.load_plan(ROOT / "tests/formats/plan-1.json")
KEYS = {key: WHOLE.to_json()[key] for key in NEEDED}
SIGNAL, NOISE = WHOLE.weights
MATLAB = KEYS | {"signal_weights": SIGNAL[:, None], "noise_weights": NOISE[:, None]}


@pytest.mark.parametrize(
    "saved",
    [
        KEYS,
        MATLAB | {"comment": "mine", "x": np.eye(3)},
        {"plan": MATLAB | {"antenna_positions_m": WHOLE.antenna_positions_m.T}},
        MATLAB
        | {"signal_weights": SIGNAL.conj(), "noise_weights": NOISE.conj(), "convention": "Paper"},
    ],
)
def test_a_mat_file_in_any_usual_shape_scores_as_the_whole_plan_does(tmp_path, saved):
    savemat(tmp_path / "plan.mat", saved, do_compression=True)
    plan = api.load_plan(tmp_path / "plan.mat")
    np.testing.assert_array_equal(plan.weights, WHOLE.weights)
    assert api.evaluate(paper(), plan).secrecy_rate == pytest.approx(WHOLE.secrecy_rate, abs=0.005)


def test_json_and_a_dict_score_alike_and_the_papers_signs_get_a_word(tmp_path):
    (tmp_path / "plan.json").write_bytes(json.dumps(KEYS).encode("utf-16"))
    rates = [
        api.evaluate(paper(), p).secrecy_rate for p in (KEYS, api.load_plan(tmp_path / "plan.json"))
    ]
    assert rates == pytest.approx([WHOLE.secrecy_rate] * 2, abs=0.005)
    with pytest.warns(UserWarning, match=r"would score 12\.1\d .*convention"):
        api.evaluate(
            paper(), MATLAB | {"signal_weights": SIGNAL.conj(), "noise_weights": NOISE.conj()}
        )


@pytest.mark.parametrize(
    ("changes", "layout", "weights"),
    [
        ({"noise_weights": []}, (4, 2), (1, 4)),
        ({"noise_weights": None, "signal_weights": [1, 0, 0, 1]}, (4, 2), (1, 4)),
        ({"noise_weights": KEYS["noise_weights"][0]}, (4, 2), (2, 4)),
        ({"noise_weights": np.column_stack([NOISE] * 3)}, (4, 2), (4, 4)),
        ({"antenna_positions_m": [-0.1, 0, 0.1, 0.2]}, (4, 2), (2, 4)),
        (dict(zip(NEEDED[1:], ([[0, 0]], [[1, 0]], []), strict=True)), (1, 2), (1, 1)),
        (dict(zip(NEEDED[1:], ([0, 1], [1j, 1], [1, 1j]), strict=True)), (2, 2), (2, 2)),
    ],
)
def test_shapes(changes, layout, weights):
    plan = bare_plan(KEYS | changes, "p")
    assert (plan.antenna_positions_m.shape, plan.weights.shape) == (layout, weights)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"waypoint_m": [0, 0]}, "waypoint_m: give three"),
        ({"waypoint_m": [0, 0, "1,5"]}, "decimal point"),
        ({"waypoint_m": [0, 0, 1j]}, "give real numbers"),
        ({"waypoint_m": [0, 0, float("nan")]}, "give finite numbers"),
        ({"antenna_positions_m": np.ones((4, 3))}, "give [x, y] for each"),
        ({"signal_weights": [[1, 0], [1]]}, "signal_weights: give numbers, in even rows"),
        ({"signal_weights": SIGNAL[:3]}, "for each of 4 antennas"),
        ({"signal_weights": 0 * SIGNAL}, "not all 0"),
        ({"convention": "mine"}, 'write "radio" or "paper"'),
        ({"heading_deg": 400}, "from -360 to 360"),
        ({"format": 2}, "upgrade it"),
    ],
)
def test_nonsense_names_the_key(changes, message):
    with pytest.raises(InputError, match=r"^p\.json: ") as refusal:
        bare_plan(KEYS | changes, "p.json")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.mat", b"MATLAB 7.3 MAT-file" + bytes(500), "'-v7'"),
        ("p.mat", b"# Created by Octave", "'-v7'"),
        ("p.json", b"[1]", "write one object"),
        ("p.json", b"{}", "waypoint_m: missing"),
        ("p.json", b"{", "not valid JSON"),
    ],
)
def test_a_file_that_is_no_plan(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        api.load_plan(tmp_path / name)


SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4)
ANYTHING = st.recursive(
    SCALARS, lambda v: st.lists(v, max_size=4) | st.dictionaries(st.just("a"), v)
)


@given(st.dictionaries(st.sampled_from(NEEDED + OPTIONAL), ANYTHING, min_size=1, max_size=2))
def test_anything_is_a_whole_plan_or_a_message(changes):
    try:
        plan = bare_plan(KEYS | changes, "p")
    except InputError:
        return
    assert (
        plan.weights.shape[1] == len(plan.antenna_positions_m) and np.isfinite(plan.weights).all()
    )


def matlab_string(name):
    """A variable as MATLAB saves "text": an opaque object, whose content lies elsewhere."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    inner = matrix(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), handle)
    return matrix(17, *(element(1, text) for text in (name.encode(), b"MCOS", b"string")), inner)


@pytest.mark.parametrize("saved", [MATLAB, {"plan": MATLAB}])
def test_a_convention_in_double_quotes_is_not_dropped(tmp_path, saved):
    savemat(path := tmp_path / "plan.mat", saved)
    plain = path.read_bytes()
    for others in (b"", matlab_string("title")):
        path.write_bytes(plain + matlab_string("convention") + others)
        with pytest.raises(InputError, match=r"plan\.mat: convention: .*single quotes"):
            api.load_plan(path)
    path.write_bytes(plain + matlab_string("title") + matlab_string("author"))
    np.testing.assert_array_equal(api.load_plan(path).weights, WHOLE.weights)


def test_a_convention_beside_the_struct_counts(tmp_path):
    savemat(tmp_path / "plan.mat", {"plan": MATLAB, "convention": "paper"})
    np.testing.assert_array_equal(
        api.load_plan(tmp_path / "plan.mat").weights, WHOLE.weights.conj()
    )


@pytest.mark.parametrize(
    "key", ["Convention", "conventions", "heading", "heading_rad", "headingDeg", "yaw_deg"]
)
def test_a_misspelt_optional_key_is_not_dropped(key):
    with pytest.raises(InputError, match=f"{key}: is not read; did you mean"):
        bare_plan(KEYS | {key: "paper" if "onv" in key else 90}, "plan")


def test_the_rest_of_a_workspace_is_no_misspelling():
    others = {"conversion": 3.0, "reading_db": 1.0, "headings": np.eye(2), "note": "paper"}
    assert bare_plan(KEYS | others, "plan").heading_deg is None


def test_a_key_that_is_given_twice_is_refused(tmp_path):
    text = json.dumps(KEYS | {"heading_deg": 0}).replace("{", '{"heading_deg": 90, ')
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match="heading_deg: is given twice"):
        api.load_plan(tmp_path / "plan.json")


@pytest.mark.parametrize("papers_signs", [False, True])
def test_two_antennas_in_columns_are_named_as_ambiguous(papers_signs):
    eve = {"center_m": [60, 20], "side_m": 1}
    scenario = paper(array={"antennas": 2}).model_copy(update={"eve": (Eve(**eve),)})
    layout_m = np.array([[0.002, 0.015], [-0.006, 0.004]])
    towards_eve = np.array([60, 20]) / np.linalg.norm([60, 20, 100])
    fields = np.exp(2j * np.pi * layout_m @ towards_eve / scenario.radio.wavelength_m)
    signal = np.array([fields[1], -fields[0]]) * (scenario.radio.max_power_w / 2) ** 0.5
    keys = {"waypoint_m": [0, 0, 100], "signal_weights": signal, "noise_weights": []}
    true_rate = api.evaluate(scenario, keys | {"antenna_positions_m": layout_m}).secrecy_rate
    keys |= {"antenna_positions_m": layout_m.T, "convention": ["radio", "paper"][papers_signs]}
    with pytest.warns(UserWarning, match=rf"score {true_rate:.2f} .*ambiguous") as said:
        api.evaluate(scenario, keys)
    assert ("conjugates" in str(said[0].message)) == papers_signs
