"""`--method FILE.py`: calls a user's planner in a process of its own, which may hang or die."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nullwing.config.errors import InputError
from nullwing.config.load import WITHOUT_LEGS
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.bare_plan import NEEDED, OPTIONAL, bare_plan
from nullwing.controller.onboard.planner_files import digest_of_code, digest_of_file
from nullwing.solver.model.plan import BarePlan, Method, NoPlanError
from nullwing.solver.planning.limits import Limits

_HOST = Path(__file__).with_name("planner_host.py")
_OURS = [method for method in Method if method is not Method.OWN]


@dataclass(frozen=True)
class UsersPlanner:
    path: Path  # absolute
    digest: str
    # Each file of the user's that it has been seen to read, with its digest.
    read: dict[str, str | None] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return self.path.name

    def __call__(self, scenario: Scenario, seed: int) -> BarePlan:
        timeout_s = scenario.flight.plan_timeout_s
        request = {"scenario": _plain(scenario), "seed": int(seed), "keys": NEEDED + OPTIONAL}
        with tempfile.TemporaryDirectory(prefix="nullwing-") as name:
            folder = Path(name)
            (folder / "request.json").write_text(json.dumps(request))
            words = [sys.executable, "-BP", str(_HOST), str(self.path), name, str(timeout_s)]
            # Its input stays open while we live, and what it prints goes beside our errors.
            with subprocess.Popen(
                words, stdin=subprocess.PIPE, stdout=2, start_new_session=True
            ) as host:
                try:
                    status = host.wait(timeout_s)
                except subprocess.TimeoutExpired:
                    raise NoPlanError(
                        f"{self}: plan gave no answer in {timeout_s:g} s; mend it, or raise "
                        "flight.plan_timeout_s"
                    ) from None
                finally:
                    with suppress(ProcessLookupError):  # with any processes that it has started
                        os.killpg(host.pid, signal.SIGKILL)
            found = self._answer(folder, status)
            opened = [json.loads(line) for line in (folder / "opened").read_text().splitlines()]
        written = {path for path, writing in opened if writing}  # its own notes, or its cache
        self.read.update({path: digest_of_file(path) for path in dict(opened).keys() - written})
        return found

    def _answer(self, folder: Path, status: int) -> BarePlan:
        if (error := folder / "error.txt").exists():
            raise NoPlanError(f"{self}: {error.read_text('utf-8')}")
        if status or not (folder / "plan.npz").exists():
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            raise NoPlanError(f"{self}: its process ended with {how}, and no plan; mend it")
        try:
            with np.load(folder / "plan.npz") as keys:
                return bare_plan(dict(keys), self)
        except InputError as refusal:
            raise NoPlanError(str(refusal)) from None


def method_of(name: object) -> Method | UsersPlanner:
    """From what the user has typed. Nothing of theirs is run yet. Raises `InputError`."""
    if str(name).lower() in _OURS:
        return Method(str(name).lower())
    if not isinstance(name, str | Path) or Path(name).suffix.lower() != ".py":
        raise InputError(f"method: give {', '.join(_OURS)} or a Python file (found {name!r})")
    return UsersPlanner(Path(name).absolute(), digest_of_code(Path(name)))


def _plain(scenario: Scenario) -> dict[str, object]:
    """Every key with its value, and the antennas' limits as they follow from those."""
    tables = scenario.model_dump(mode="json", exclude=WITHOUT_LEGS)
    limits = Limits.of(scenario)
    tables["limits"] = {
        "antenna_low_m": limits.low_m.tolist(),
        "antenna_high_m": limits.high_m.tolist(),
        "spacing_m": max(limits.spacing_m, scenario.array.min_spacing_m),
        "power_w": scenario.radio.max_power_w,
    }
    return tables
