"""Reads a plan that was made elsewhere: from JSON, from MATLAB, or as a planner returns it."""

import difflib
import io
import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from nullwing.config.arrays import Complexes
from nullwing.config.errors import BadKeyError, InputError
from nullwing.config.fields import DECIMAL_COMMA, has_decimal_comma
from nullwing.config.text import MAX_FILE_BYTES, read_bytes, read_text
from nullwing.solver.model.plan import PLAN_FORMAT, BarePlan

NEEDED = "waypoint_m", "antenna_positions_m", "signal_weights", "noise_weights"
OPTIONAL = "heading_deg", "convention", "format"
MAX_MAT_BYTES = 10 * MAX_FILE_BYTES  # a whole workspace may have been saved


def read_keys(path: Path) -> dict[str, Any]:
    """Raises `InputError`."""
    raw = read_bytes(path, MAX_MAT_BYTES)
    if raw.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return _mat_keys(path, raw)
    text = read_text(path)
    try:
        keys = json.loads(text, object_pairs_hook=partial(_each_once, path))
    except (ValueError, RecursionError) as error:
        at = getattr(error, "pos", 0)
        comma = has_decimal_comma(text[max(at - 20, 0) : at + 20])
        fix = DECIMAL_COMMA if comma else "give a plan as JSON or as a .mat file"
        raise InputError(f"{path}: not valid JSON ({error}); {fix}") from None
    if not isinstance(keys, dict):
        raise InputError(f"{path}: write one object, with the keys {', '.join(NEEDED)}")
    return keys


def bare_plan(keys: Mapping[str, Any], source: object) -> BarePlan:
    """Keys that are unlike ours are ignored. Raises `InputError`."""
    try:
        for key in (key for key in NEEDED if key not in keys):
            raise BadKeyError(
                key, "missing; add it" + ", as [] if there is none" * ("noise" in key)
            )
        if "format" in keys and _numbers(keys, "format").ravel().tolist() != [PLAN_FORMAT]:
            raise BadKeyError(
                "format", "this nullwing reads format 1; upgrade it, or remove the key"
            )
        _refuse_misspelt(keys)
        waypoint_m = _reals(keys, "waypoint_m").ravel()
        if len(waypoint_m) != 3:
            raise BadKeyError("waypoint_m", "give three numbers: x, y and z")
        antennas_m = _layout_m(keys)
        signal, noise = (_streams(keys, key, len(antennas_m)) for key in NEEDED[2:])
        if len(signal) != 1 or not signal.any():
            raise BadKeyError("signal_weights", "give one for each antenna, and not all 0")
        weights = np.vstack([signal, noise])
        weights = weights.conj() if _has_papers_signs(keys) else weights
        return BarePlan(waypoint_m, antennas_m, weights, _heading_deg(keys), str(source))
    except BadKeyError as error:
        raise InputError(f"{source}: {error}") from None


def _each_once(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    for key, value in pairs:
        if key in NEEDED + OPTIONAL and value is not found[key] and value != found[key]:
            raise InputError(f"{path}: {key}: is given twice; remove one")
    return found


def _mat_keys(path: Path, raw: bytes) -> dict[str, Any]:
    """Its variables, or else the fields of the one struct that has a waypoint."""
    from scipy.io.matlab import MatlabOpaque, loadmat, varmats_from_mat

    found: dict[str, Any] = {}
    try:
        whole = cast(Any, io.BytesIO(raw))
        # SciPy names all of MATLAB's objects "None", so one would hide another.
        parts = [part for _, part in varmats_from_mat(whole)] if raw[:6] == b"MATLAB" else [whole]
        for part in parts:
            for name, value in loadmat(cast(Any, part), simplify_cells=True).items():
                found[_opaque_name(value) if name == "None" else name] = value
    except Exception:  # it raises whatever a damaged file happens to cause
        raise InputError(
            f"{path}: cannot be read as MATLAB's version 7; save it again, as in "
            f"save('{path.name}', '-v7')"
        ) from None
    structs = [each for each in found.values() if isinstance(each, dict) and NEEDED[0] in each]
    if NEEDED[0] not in found and len(structs) == 1:
        found = {key: value for key, value in found.items() if key != "format"} | structs[0]
    for key in NEEDED + OPTIONAL:
        if isinstance(found.get(key), MatlabOpaque):
            raise InputError(
                f"{path}: {key}: is a string or another object, which only MATLAB can read; write "
                "text in single quotes, as in convention = 'paper', and numbers as a plain matrix"
            )
    return found


def _opaque_name(variable: Any) -> str:
    return bytes(variable.ravel()[0][0]).decode("latin-1")


def _refuse_misspelt(keys: Mapping[str, Any]) -> None:
    """A key that may be left out would else be lost without a word."""
    for given, value in keys.items():
        name, is_text = str(given)[:40].lower(), isinstance(value, str)
        meant = "convention" if is_text else "heading_deg"
        alike = difflib.get_close_matches(name, [meant], cutoff=0.75) and name[0] == meant[0]
        alike = alike or (not is_text and name in ("yaw", "yaw_deg", "yaw_rad"))
        if alike and meant not in keys and (is_text or np.isscalar(value)):
            raise BadKeyError(given, f"is not read; did you mean {meant}? If not, remove it")


def _numbers(keys: Mapping[str, Any], key: str) -> np.ndarray:
    try:
        given = np.asarray([] if keys[key] is None else keys[key])
        given = np.array(given.tolist()) if given.dtype == object else given  # MATLAB's cells
        found = given.astype(complex if given.dtype.kind == "c" else float)
    except (TypeError, ValueError, OverflowError, RecursionError):
        fix = (
            DECIMAL_COMMA
            if has_decimal_comma(str(keys[key])[:999])
            else "give numbers, in even rows"
        )
        raise BadKeyError(key, fix) from None
    if given.dtype == bool or not np.all(np.abs(found) < 1e9):
        raise BadKeyError(key, "give finite numbers")
    return found


def _reals(keys: Mapping[str, Any], key: str) -> np.ndarray:
    if (found := _numbers(keys, key)).imag.any():
        raise BadKeyError(key, "give real numbers")
    return np.array(found.real)


def _layout_m(keys: Mapping[str, Any]) -> np.ndarray:
    given_m = _reals(keys, NEEDED[1])
    if given_m.shape == (1, 2) or (given_m.size == 2 and _numbers(keys, NEEDED[2]).size == 1):
        return given_m.reshape(1, 2)
    given_m = np.atleast_1d(given_m.squeeze())
    if given_m.ndim == 1 and given_m.size:  # along one rail
        return np.column_stack([given_m, np.zeros(len(given_m))])
    if given_m.ndim != 2 or 2 not in given_m.shape or not given_m.size:
        raise BadKeyError(NEEDED[1], "give [x, y] for each antenna")
    return given_m if given_m.shape[1] == 2 else given_m.T.copy()


def _streams(keys: Mapping[str, Any], key: str, count: int) -> Complexes:
    """(S, N), from complex numbers or [re, im], in rows or in columns."""
    given = _numbers(keys, key)
    if not np.iscomplexobj(given) and given.shape[-2:] == (count, 2):
        given = given @ np.array([1, 1j])
    rows = np.atleast_2d(given.squeeze()).astype(complex)
    if given.size and (rows.ndim > 2 or count not in rows.shape):
        raise BadKeyError(key, f"give a complex number, or [re, im], for each of {count} antennas")
    return (rows if rows.shape[-1] == count else rows.T).reshape(-1, count)


def _has_papers_signs(keys: Mapping[str, Any]) -> bool:
    convention = str(keys.get("convention", "radio")).strip().lower()
    if convention not in ("radio", "paper"):
        raise BadKeyError("convention", f'write "radio" or "paper" (found {convention!r:.40})')
    return convention == "paper"


def _heading_deg(keys: Mapping[str, Any]) -> float | None:
    given = _reals(keys, "heading_deg").ravel() if "heading_deg" in keys else np.empty(0)
    if len(given) > 1 or math.fsum(abs(given)) > 360:
        raise BadKeyError("heading_deg", "give one number, from -360 to 360")
    return float(given[0]) if len(given) else None
