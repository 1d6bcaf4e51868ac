"""The log's messages about the array as it has been learnt. docs/logs.md explains each key."""

from typing import Any

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.motion.survey_route import SurveyRoute
from nullwing.solver.tracking.tracker import Beam


def array_message(beam: Beam) -> dict[str, Any]:
    known, count = beam.known, len(beam.antennas_m)
    errors = np.einsum("ann->a", known.covariance).real / count
    return {
        "basis": known.basis.value,
        "position_correction_m": known.correction[:3].round(3),
        "attitude_correction_deg": np.degrees(known.correction[3:]).round(3),
        "sources_m": (beam.antennas_m + known.slips_m).round(7),
        "excitation": known.excitation.round(4),
        "bob_error_db": float(_db(errors[0])),
        "eve_error_db": float(_db((errors + known.stray)[1:].max())),
    }


def survey_message(route: SurveyRoute, fitted: ArrayFilter) -> dict[str, Any]:
    return {
        "stops_m": route.stops_m.round(2),
        "directions": fitted.coverage.directions.round(3),
        "errors_db": _db(fitted.coverage.errors),
        "error_db": float(np.median(_db(fitted.coverage.errors)).round(1)),
    }


def _db(power: Floats) -> Floats:
    return np.asarray(np.round(10 * np.log10(np.maximum(power, 1e-10)), 1))
