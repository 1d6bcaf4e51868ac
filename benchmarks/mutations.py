"""Breaks the safety code, one place at a time, to see a test fail: python -m benchmarks.mutations

Each break is a mutant: a statement left out, a condition forced, an operator changed, and so on.
Of the quick tests listed for a file, those that reach the broken statement are run. A mutant that
passes them all has survived, and either needs a test or a line in `harmless_mutants.toml`.
"""

import argparse
import ast
import copy
import gc
import os
import signal
import sys
import threading
import time
import tomllib
from collections import Counter
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).parents[1]
HANG_S = 20
TRIAL, MAVLINK, GRBL = "controller/trial/", "drivers/mavlink/", "drivers/stages/grbl/"
_MODES = f"{MAVLINK}test_modes.py", f"{MAVLINK}test_targets.py", f"{MAVLINK}test_autopilot.py"
_PROGRAMMES = [
    f"{TRIAL}{name}.py"
    for name in ("plans/test_current", "learning/test_survey_flight", "learning/test_whereabouts")
]
# Each file of safety code, and its tests: by default, the file that mirrors it.
SAFETY_CODE = {
    **dict.fromkeys(
        [
            f"{TRIAL}{name}.py"
            for name in ("states", "faults", "monitor", "antennas", "orders", "recheck")
        ]
        + [f"{TRIAL}vehicle/{name}.py" for name in ("holder", "custody", "flight", "guidance")]
        + ["controller/onboard/loop.py"]
        + [f"{TRIAL}preflight/{name}.py" for name in ("aircraft", "failsafes", "route", "verdict")]
        + [f"{TRIAL}preflight/{name}.py" for name in ("homeward", "radio")]
        + [f"{TRIAL}transmission/{name}.py" for name in ("readings", "receptions")]
        + [f"{TRIAL}learning/{name}.py" for name in ("assumptions", "heard", "margin")]
        + ["drivers/radios/flowgraph/feed.py", "drivers/radios/flowgraph/usrp.py"]
        + [f"{TRIAL}plans/itinerary.py", "solver/planning/own_plan.py"]
        + ["drivers/receivers/zeromq.py"]
        + [f"{MAVLINK}{name}.py" for name in ("targets", "parameters", "places")]
        + [f"{GRBL}{name}.py" for name in ("greeting", "travel", "pace", "inspection")]
        + [f"{MAVLINK}telemetry.py", "drivers/radio_guard.py"]
        + ["solver/motion/airspace.py", "solver/motion/homing.py"],
        (),
    ),
    f"{TRIAL}trial.py": (
        f"{TRIAL}test_trial.py",
        f"{TRIAL}test_restart.py",
        f"{TRIAL}test_letting_go.py",
        f"{TRIAL}test_recheck.py",
        f"{TRIAL}test_surveying.py",
        *_PROGRAMMES,
        f"{TRIAL}learning/test_radio_restart.py",
    ),
    f"{TRIAL}recheck.py": (f"{TRIAL}test_recheck.py", f"{TRIAL}learning/test_survey_flight.py"),
    f"{TRIAL}vehicle/flight.py": tuple(
        f"{TRIAL}vehicle/test_{name}.py" for name in ("flight", "handing_back")
    ),
    f"{TRIAL}programme.py": (f"{TRIAL}test_trial.py", *_PROGRAMMES),
    f"{MAVLINK}autopilot.py": (
        *_MODES,
        *(f"{MAVLINK}test_{name}.py" for name in ("return", "arrivals", "places")),
    ),
    f"{GRBL}board.py": (f"{GRBL}test_board.py", f"{GRBL}test_travel.py"),
    f"{MAVLINK}modes.py": _MODES,
    f"{MAVLINK}failsafe_signs.py": _MODES[:1],
    f"{GRBL}axes.py": tuple(f"{GRBL}test_{name}.py" for name in ("axes", "travel", "board")),
    f"{TRIAL}transmission/beam.py": (
        f"{TRIAL}transmission/test_beam.py",
        f"{TRIAL}transmission/test_transmission.py",
    ),
    f"{TRIAL}transmission/transmission.py": tuple(
        f"{TRIAL}transmission/test_{name}.py" for name in ("transmission", "receptions")
    ),
    "drivers/radios/flowgraph/orders.py": ("drivers/radios/flowgraph/test_feed.py",),
    f"{MAVLINK}commands.py": (f"{MAVLINK}test_autopilot.py",),
    f"{MAVLINK}arrivals.py": (f"{MAVLINK}test_numbering.py", f"{MAVLINK}test_arrivals.py"),
    f"{MAVLINK}wire.py": (f"{MAVLINK}test_wire.py", f"{MAVLINK}test_autopilot.py"),
    f"{MAVLINK}messages.py": tuple(
        f"{MAVLINK}test_{name}.py" for name in ("messages", "wire", "modes")
    ),
}
OPPOSITES = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
    ast.Is: ast.IsNot,
    ast.IsNot: ast.Is,
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
}
_NOT_RUN = "annotation", "returns", "defaults", "kw_defaults", "decorator_list"  # by a call
SWAPPED_CALLS = {"min": "max", "max": "min", "all": "any", "any": "all"}


def breaks(node):
    """What may stand in a node's place."""

    def but(**fields):
        changed = copy.copy(node)
        vars(changed).update(fields)
        return changed

    match node:
        case ast.Expr(ast.Call() | ast.YieldFrom()) | ast.AugAssign():
            yield ast.Pass()
        case ast.Expr(ast.Yield(ast.Tuple() | ast.JoinedStr() | ast.Call())):
            yield ast.If(ast.Constant(False), [node], [])  # so that it stays a generator
        case ast.Assign(targets) if "." in ast.unparse(targets[0]):
            yield ast.Pass()
        case ast.If(test) | ast.IfExp(test) if not any(
            isinstance(part, ast.NamedExpr) for part in ast.walk(test)
        ):
            yield from (but(test=ast.Constant(value)) for value in (True, False))
        case ast.BoolOp(values=values):
            yield from (
                but(values=rest) if len(rest) > 1 else rest[0] for rest in _less_one(values)
            )
        case ast.Compare(ops=[first, *rest]):
            yield but(ops=[OPPOSITES[type(first)](), *rest])
        case ast.BinOp(op=op) if type(op) in OPPOSITES:
            yield but(op=OPPOSITES[type(op)]())
        case ast.UnaryOp(ast.Not() | ast.USub(), operand):
            yield operand
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Call(ast.Name(name)) if name in SWAPPED_CALLS:
            yield but(func=ast.Name(SWAPPED_CALLS[name], ast.Load()))
        case ast.List([first, second, *rest], ast.Load()) if _differ(first, second):
            yield but(elts=[second, first, *rest])


def _differ(first, second):
    return ast.dump(first) != ast.dump(second) and not isinstance(first, ast.Starred)


def _less_one(values):
    return (values[:n] + values[n + 1 :] for n in range(len(values)))


@dataclass(frozen=True)
class Mutant:
    path: str
    line: int
    statement: range  # the lines of the one that it is in
    name: str  # the function, what was there, and what is there now
    code: CodeType  # of the whole module


def mutants_of(path):
    tree, seen = ast.parse((ROOT / path).read_text()), Counter()

    def within(parent, function, statement):
        for field, value in ast.iter_fields(parent):
            nodes = value if isinstance(value, list) else [value]
            for index, node in enumerate(nodes):
                if (
                    field in _NOT_RUN
                    or not isinstance(node, ast.AST)
                    or isinstance(node, ast.Assert)
                ):
                    continue
                # Most first values are replaced before use, so breaking them teaches nothing.
                if function == "__init__" and (
                    isinstance(node, ast.Assign) or ast.unparse(node).startswith("super()")
                ):
                    continue
                is_statement = isinstance(node, ast.stmt)
                lines = range(node.lineno, node.end_lineno + 1) if is_statement else statement
                for broken in list(breaks(node)) if function else ():
                    nodes[index] = ast.copy_location(copy.deepcopy(broken), node)
                    setattr(parent, field, nodes if isinstance(value, list) else nodes[0])
                    code = compile(ast.fix_missing_locations(tree), ROOT / path, "exec")
                    nodes[index] = node
                    setattr(parent, field, value)
                    was, now = (ast.unparse(n).split("\n")[0] for n in (node, broken))
                    seen[name := f"{function}: {was} → {now}"] += 1
                    name += f" #{seen[name]}" * (seen[name] > 1)
                    yield Mutant(path, node.lineno, lines, name, code)
                entered = isinstance(node, ast.FunctionDef | ast.Lambda) and not function
                inner = getattr(node, "name", "lambda") if entered else function
                yield from within(node, inner, lines)

    return list(within(tree, None, range(0)))


def swap_in(mutant, functions):
    """Give the module's live functions the mutant's code, so that nothing is imported again."""

    def nested(code):
        for part in code.co_consts:
            if isinstance(part, CodeType):
                yield from (part, *nested(part))

    new = {(code.co_qualname, code.co_firstlineno): code for code in nested(mutant.code)}
    for function in functions:
        function.__code__ = new[function.__qualname__, function.__code__.co_firstlineno]


def uncache(module):
    """An enum's members would keep the answers of the code as it was before a mutant."""
    for kind in vars(module).values():
        if isinstance(kind, type) and issubclass(kind, Enum):
            for name, found in list(vars(kind).items()):
                if isinstance(found, cached_property):
                    setattr(kind, name, property(found.func))


def first_to_fail(mutant, functions, tests):
    """In a child process, whose exit status is 1 + that test's index, or else 0."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return None if status == 0 else tests[max(status - 1, 0)]
    status = 0
    try:
        swap_in(mutant, functions)
        for index, test in enumerate(tests):
            # By the processor's time, or a busy computer would pass for a test that fails.
            signal.setitimer(signal.ITIMER_PROF, HANG_S), signal.alarm(6 * HANG_S)
            if any(report.failed for report in runtestprotocol(test, log=False)):
                status = min(index + 1, 255)
                break
    finally:
        os._exit(status)


def lines_reached(test, path):
    """By a test that is run with no mutant, and must pass."""
    lines, filename = set(), str(ROOT / path)

    def follow(frame, _event, _value):
        if frame.f_code.co_filename != filename:
            return None
        lines.add(frame.f_lineno)
        return follow

    threading.settrace(follow), sys.settrace(follow)
    reports = runtestprotocol(test, log=False)
    threading.settrace(None), sys.settrace(None)
    assert not any(report.failed for report in reports), f"{test.nodeid} fails with no mutant"
    return lines


def tests_of(path):
    mirror = str(Path(path).with_name(f"test_{Path(path).name}"))
    return [ROOT / "tests" / name for name in SAFETY_CODE[path] or (mirror,)]


class Mutating:
    """Takes over pytest's run, once it has collected the tests."""

    def __init__(self, paths, chosen):
        self.paths, self.chosen, self.survivors = paths, chosen, 0
        listed = tomllib.loads((ROOT / "benchmarks/harmless_mutants.toml").read_text())
        self.harmless = {(path, name) for path, names in listed.items() for name in names}

    def pytest_collection(self):
        from hypothesis import Phase, settings  # pytest must be the first to load it

        settings.register_profile("mutating", settings.default, phases=[Phase.generate])
        settings.load_profile("mutating")

    def pytest_runtestloop(self, session):
        for path in self.paths:
            uncache(import_module("nullwing." + path.removesuffix(".py").replace("/", ".")))
            files, reached, took_s = tests_of(path), {}, {}
            for test in (test for test in session.items if test.path in files):
                start_s = time.monotonic()
                reached[test] = lines_reached(test, path)
                took_s[test] = time.monotonic() - start_s
            self._mutate(path, sorted(reached, key=took_s.get), reached)
        return True

    def _mutate(self, path, tests, reached):
        functions = [
            found
            for found in gc.get_objects()
            if type(found) is FunctionType
            and found.__code__.co_filename == str(ROOT / path)
            and "<locals>" not in found.__qualname__
        ]
        mutants = [mutant for mutant in mutants_of(path) if self.chosen(mutant)]
        harmless = [mutant for mutant in mutants if (path, mutant.name) in self.harmless]
        survivors = 0
        for mutant in (mutant for mutant in mutants if mutant not in harmless):
            able = [test for test in tests if not reached[test].isdisjoint(mutant.statement)]
            if killer := first_to_fail(mutant, functions, able):
                tests.insert(0, tests.pop(tests.index(killer)))  # likely the next's too
            else:
                survivors += 1
                print(f"{path}:{mutant.line}: {mutant.name}", flush=True)
        self.survivors += survivors
        print(
            f"{path}: {len(mutants)} mutants, {len(harmless)} harmless, {survivors} survive",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="by default all the safety code")
    parser.add_argument("--only", type=Path, help="an earlier output: try just its survivors")
    options = parser.parse_args()
    if unknown := set(options.files) - SAFETY_CODE.keys():
        parser.error(f"{min(unknown)}: add it to SAFETY_CODE, with its tests")
    paths, earlier = options.files or list(SAFETY_CODE), options.only and options.only.read_text()
    plugin = Mutating(paths, lambda mutant: not options.only or f": {mutant.name}\n" in earlier)
    test_files = sorted({str(test) for path in paths for test in tests_of(path)})
    status = pytest.main(["-qs", "--tb=no", "-p", "no:cacheprovider", *test_files], [plugin])
    return bool(status or plugin.survivors)


if __name__ == "__main__":
    raise SystemExit(main())
