"""Reads a scenario file, and turns whatever is wrong with it into a message."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nullwing.config.errors import BadKeyError, InputError, Origins
from nullwing.config.fields import DECIMAL_COMMA, has_decimal_comma
from nullwing.config.overrides import set_key
from nullwing.config.places import ShapeUse
from nullwing.config.problem import Bob, Eve
from nullwing.config.resolve import accepted_keys, resolve, schema_keys
from nullwing.config.rig import OperatorConfig, Site
from nullwing.config.scenario import Scenario
from nullwing.config.text import read_text

PAPER = "the paper's scenario"
MAX_REPORTED = 10
WITHOUT_LEGS: Any = {"leg": True, "flight": {"repeats"}}  # to exclude from a dump
Saved = TypeVar("Saved", bound=BaseModel)
Location = tuple[int | str, ...]

_FIXES = {
    "missing": "missing; add it",
    "finite_number": "write a finite number",
    "model_type": "write it as a table, under a [heading]",
    "tuple_type": "write a list, in brackets (or, for tables, under [[headings]])",
}


class _Located(BaseModel):
    site: Site | None = None


class _Operated(BaseModel):
    operator: OperatorConfig = OperatorConfig()


class _Places(BaseModel):
    bob: Bob | None = None
    eve: tuple[Eve, ...] = ()


def load_scenario(path: Path | str | None = None) -> Scenario:
    """The scenario at `path`, or the paper's. Raises `InputError`."""
    return load_with_shapes(path)[0]


def load_with_shapes(path: Path | str | None) -> tuple[Scenario, list[ShapeUse]]:
    """The same, with what became of each shape on its maps."""
    uses: list[ShapeUse] = []
    source, file = (PAPER, None) if path is None else (str(path), Path(path))
    return parse_scenario(parse_toml(scenario_text(file), source), source, file, uses), uses


def scenario_text(path: Path | None) -> str:
    if path is None:
        return (resources.files("nullwing.config") / "scenarios/paper.toml").read_text("utf-8")
    return read_text(path)


def load_operator(path: Path) -> OperatorConfig:
    """That table alone, so that no fault in the rest of a config can hold up an abort."""
    tables = parse_toml(read_text(path), str(path))
    with _reported(str(path)):
        return _Operated.model_validate(tables).operator


def load_places(path: Path, name: str, site: Site | None, radius_m: float | None = None) -> Any:
    """The table `bob` or the tables `eve`, in metres from `site`, out of a TOML or a map file."""
    drawn = {"file": f"./{path.name}"} | ({} if radius_m is None else {"radius_m": radius_m})
    tables: dict[str, Any] = {name: [drawn] if name == "eve" else drawn}
    if path.suffix.lower() == ".toml":
        if radius_m is not None:
            raise InputError(f"{path}: --radius-m is for a map; write radius_m in each [[eve]]")
        tables = parse_toml(read_text(path), str(path))
    with _reported(str(path)) as origins:
        for key in tables.keys() - Scenario.model_fields.keys():  # it may be a misspelt [[eve]]
            raise BadKeyError(key, f"unknown key; {_suggestion((key,))}")
        if _Located.model_validate(tables).site not in (None, site):
            raise BadKeyError("site", "is not the running trial's; make them the same")
        if not tables.get(name):
            raise BadKeyError(name, "missing; add it")
        resolved = resolve(tables, site, path, origins, [])
        return _Places.model_validate({name: resolved[name]}).model_dump(exclude_unset=True)[name]


def parse_toml(text: str, source: str) -> dict[str, Any]:
    text = re.sub(r"(?im)^([ \t\w.]+=[ \t]*)(true|false)\b", lambda m: m[1] + m[2].lower(), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1][:120]
        fix = f"; {DECIMAL_COMMA}" if has_decimal_comma(line.partition("#")[0]) else ""
        raise InputError(f"{source}: not valid TOML: {error}{fix}\n  {line}".rstrip()) from None


def parse_scenario(
    tables: Mapping[str, Any],
    source: str,
    path: Path | None = None,
    uses: list[ShapeUse] | None = None,
) -> Scenario:
    """Map files are looked for beside `path`, and refused without one."""
    with _reported(source) as origins:
        site = _Located.model_validate(tables).site
        scenario = Scenario.model_validate(
            resolve(tables, site, path, origins, [] if uses is None else uses)
        )
    legs_of(scenario, source)
    return scenario


def legs_of(scenario: Scenario, source: str = "the scenario") -> dict[str, Scenario]:
    """The scenario as each leg has it, by the leg's name. Raises `InputError`."""
    found: dict[str, Scenario] = {}
    for index, leg in enumerate(scenario.leg):
        called = f"{source}: leg[{index}] ({leg.name})"
        first = next(each for each in scenario.leg if each.name == leg.name)
        if leg != first.model_copy(update={"duration_s": leg.duration_s}):
            raise InputError(f"{called}: name: an earlier, different leg has it; give it its own")
        tables = scenario.model_dump(mode="json", exclude_unset=True, exclude=WITHOUT_LEGS)
        with _reported(called):
            _keep_the_rig(tables, scenario, dict(leg.changes))
            for key, value in leg.changes:
                set_key(tables, key, value)
        found[leg.name] = parse_scenario(tables, called)
    return found


def _keep_the_rig(tables: dict[str, Any], scenario: Scenario, changes: dict[str, Any]) -> None:
    """Whatever a leg uses of them, the stages and the radio stay as they were set up."""
    built, mode = scenario.array.built.mode, str(changes.get("array.mode", "")).lower()
    tables["radio"]["full_power_dbw"] = scenario.full_power_dbw
    if (built, mode) in (("fpa", "zmm"), ("fpa", "fmm"), ("zmm", "fmm")):
        raise BadKeyError(
            "array.mode",
            f"a rig that is built for {built} cannot become {mode} in flight; give [array] the "
            "freest mode that its stages allow, and the others in the legs",
        )
    if built != "fmm" and "array.zones_m" in changes:
        raise BadKeyError("array.zones_m", "cannot change in flight, unless [array] is fmm")
    if built != "fpa":
        tables["array"]["stages_mode"] = built
    if built == "fmm" and mode not in ("", "zmm"):
        tables["array"].pop("zones_m", None)


def with_changes(scenario: Scenario, source: str, **tables: Mapping[str, Any]) -> Scenario:
    """A validated copy with some keys replaced; None changes nothing, and `...` removes."""
    merged = scenario.model_dump(exclude_unset=True)
    for name, keys in tables.items():
        if given := {key: value for key, value in keys.items() if value is not None}:
            table = (merged.get(name) or {}) | given
            merged[name] = {key: value for key, value in table.items() if value is not ...}
    return parse_scenario(merged, source)


def load_json(path: Path, model: type[Saved], fix: str) -> Saved:
    """A file that nullwing wrote, so there is one `fix` for whatever is wrong with it."""
    try:
        return model.model_validate(json.loads(read_text(path)))
    except ValidationError as error:
        first = error.errors()[0]
        key = _dotted(first["loc"]) or "content"
        raise InputError(f"{path}: {key}: {first['msg']}; {fix}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); {fix}") from None


@contextmanager
def _reported(source: str) -> Iterator[Origins]:
    origins: Origins = {}
    try:
        yield origins
    except BadKeyError as error:
        raise InputError(f"{source}: {error}") from None
    except ValidationError as error:
        # A misspelt key is also reported as missing: the spelling is the one to show first.
        found = sorted(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        described = (_describe(_as_typed(details, origins)) for details in found[:MAX_REPORTED])
        lines = dict.fromkeys(
            f"{source}: {_as_given(key, origins)}: {text}" for key, text in described
        )
        raise InputError("\n".join(lines)) from None


def _as_given(key: str, origins: Origins) -> str:
    start = max((k for k in origins if key.startswith(k)), key=len, default=None)
    return key if start is None else origins[start] + key.removeprefix(start)


def _as_typed(details: ErrorDetails, origins: Origins) -> ErrorDetails:
    """A power that was given in dBm is spoken of in dBm."""
    limits = details.get("ctx", {})
    if not origins.get(_dotted(details["loc"]), "").endswith("_dbm") or not limits:
        return details
    ((kind, limit_dbw),) = limits.items()
    text = f"should be {limit_dbw + 30:g} or {'less' if kind == 'le' else 'more'}"
    return {**details, "msg": text, "input": float(round(details["input"] + 30, 9))}


def _describe(details: ErrorDetails) -> tuple[str, str]:
    location, kind = details["loc"], details["type"]
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, BadKeyError):
        return _dotted((*location, cause.key)), cause.text
    if kind == "extra_forbidden":
        return _dotted(location), f"unknown key; {_suggestion(location)}"
    if location == ("format",):
        return "format", "this nullwing reads format 1; upgrade it to open newer files"
    text = _FIXES.get(kind) or str(cause or details["msg"]).replace("Input should", "should")
    if kind != "missing":
        text += f" (found {details['input']!r:.60})"
    return _dotted(location), text


def _dotted(location: Location) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]


def _suggestion(location: Location) -> str:
    key = str(location[-1]).lower()
    known = accepted_keys(".".join(part for part in location[:-1] if isinstance(part, str)))
    owners = [n for n in schema_keys() if n not in ("", "leg") and key in accepted_keys(n)]
    if owners and key not in known:
        return f"did you mean to put it under [{owners[0]}]?"
    if close := difflib.get_close_matches(key, known, n=1):
        return f"did you mean {close[0]}?"
    return f"remove it, or use one of: {', '.join(known)}"
