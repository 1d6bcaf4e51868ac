import json

import pytest

from nullwing.config.calibration import load_calibration
from nullwing.config.errors import InputError
from tests.helpers import ROOT, low


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wavelength_m": 0.05}, "wavelength_m: differs"),
        ({"gain_db": [0, 0]}, "the array has 4 chains"),
        ({"format": 2}, "format: Input should be 1"),
        ({"phase_deg": [0, 0, 0, "x"]}, r"phase_deg\[3\]"),
    ],
)
def test_a_calibration_that_does_not_fit_is_bad_input(tmp_path, change, message):
    saved = json.loads((ROOT / "tests/formats/calibration-1.json").read_text())
    (tmp_path / "saved.json").write_text(json.dumps(saved | change))
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "saved.json", low())
