"""The calibration file: each radio chain's gain and phase."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from nullwing.config.arrays import Complexes
from nullwing.config.errors import InputError
from nullwing.config.fields import Number, Table
from nullwing.config.reading import load_json
from nullwing.config.scenario import Scenario


class Calibration(Table):
    format: Literal[1] = 1
    wavelength_m: Number = Field(gt=0)
    gain_db: tuple[Annotated[Number, Field(ge=-20, le=20)], ...]  # relative to their mean power
    phase_deg: tuple[Number, ...]  # what each chain adds, relative to chain 0
    residual_deg: Number = Field(ge=0, le=30)  # the rms error expected in those phases
    misfit_percent: Number = Field(ge=0)  # of the readings' amplitudes, rms
    receiver: str
    created: str
    radio_run: str | None = None  # it holds only until that radio restarts

    @property
    def chains(self) -> Complexes:
        gains = 10 ** (np.array(self.gain_db) / 20)
        return np.asarray(gains * np.exp(1j * np.radians(self.phase_deg)))


def load_calibration(path: Path, scenario: Scenario) -> Calibration:
    fix = "run `nullwing calibrate` again"
    calibration = load_json(path, Calibration, fix)
    antennas = scenario.array.antennas
    if not len(calibration.gain_db) == len(calibration.phase_deg) == antennas:
        raise InputError(f"{path}: gain_db and phase_deg: the array has {antennas} chains; {fix}")
    if abs(calibration.wavelength_m / scenario.radio.wavelength_m - 1) > 1e-4:
        raise InputError(f"{path}: wavelength_m: differs from radio.wavelength_m; {fix}")
    return calibration
