"""One dry run with the reference folder's antennas and ground, scored by its independent judge."""

import runpy
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np

from nullwing.config.load import parse_scenario
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.ground.dry_run import simulated_run
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.onboard.workers import one_thread
from nullwing.controller.trial.faults import FAULTS
from nullwing.sim.faults import Injection
from nullwing.sim.hover import load_trace
from nullwing.sim.judge import Judge
from nullwing.sim.world import World

# Keys of the reference's `Dipoles`.
DIPOLES = {
    "usual": {},
    "turned": {"angle_deg": 30, "seed": 3},
    "long": {"length": 0.55, "angle_deg": 60, "depth": 0.35, "seed": 1},
    "scattering": {"scatter_db": -18, "scatterers": 9, "depth": 0.15, "seed": 2},
}


@dataclass(frozen=True)
class Setting:
    tables: dict  # of the scenario
    seed: int
    dipoles: dict = field(default_factory=dict)
    ground: str | dict = "FIELD"  # a name in the reference's ground.py, or keys of its `Ground`
    trace: str | None = None
    fault: Injection | None = None


@dataclass(frozen=True)
class Judged:
    """Each array has a rate for one step in five, while the signal is on."""

    bob: np.ndarray
    eve: np.ndarray
    guaranteed: np.ndarray
    eve_bound: np.ndarray
    share_on: float
    faults: set[str]

    @property
    def true(self):
        return np.maximum(self.bob - self.eve, 0)

    @property
    def held(self):
        return self.true >= self.guaranteed


# The simulator's own score is not used here, and would take much of the time.
@patch.object(Judge, "_rates", lambda *_: [0.0] * 5)
def judged(reference, setting):
    one_thread()
    judge, nec, grounds = (
        runpy.run_path(str(reference / "field" / name))
        for name in ("score_flight.py", "nec_array.py", "ground.py")
    )
    scenario = parse_scenario(setting.tables, "the benchmark")
    patterns = nec["Dipoles"](**setting.dipoles).patterns
    named = isinstance(setting.ground, str)
    rays = (grounds[setting.ground] if named else grounds["Ground"](**setting.ground)).rays
    trace = setting.trace and load_trace(reference / setting.trace)
    faults = (setting.fault,) * bool(setting.fault)
    world = World(scenario, setting.seed, faults, hover_trace=trace, patterns=patterns, rays=rays)
    events = []

    def note(line):
        events.append(line.split()[2])
        if events[-1] == "mute":  # the way home is not judged, so the ground comes up to meet it
            world.vehicle.ground_level_m = world.vehicle.truth.position_m[2] - 1
            world.stack.set_mode("land")

    with tempfile.TemporaryDirectory() as folder:
        options = TrialOptions(setting.seed, takeoff=True)
        outcome = simulated_run(scenario, world, options, Path(folder, "t.mcap"), note)
        times_s, bob, eve, guaranteed = judge["sides"](
            setting.tables, outcome.log_path, patterns, rays
        )
        beams = [beam for _, beam in LogReader(outcome.log_path).messages(["/beam"])]
    bounds = [(beam["time_s"], beam["eve_rate"]) for beam in beams if beam["transmitting"]]
    eve_bound = np.interp(times_s, *np.transpose(bounds)) if bounds else eve
    share_on = outcome.transmitted_s / scenario.flight.duration_s
    judged_events = events[: events.index("mute")] if "mute" in events else events
    return Judged(bob, eve, guaranteed, eve_bound, share_on, FAULTS.keys() & judged_events)


HEADINGS = "| Case | Send | True | Guaranteed | Held | Eves' bound held | Gap: Bob | Eves | On |"


def table_row(name, flights):
    """Means over all steps, with the worst flight in brackets."""
    sent = [flight for flight in flights if len(flight.bob)]
    cells = [f"{len(sent)} of {len(flights)}"]
    if sent:
        true, claimed, held, eves_gap = (
            np.concatenate(parts)
            for parts in zip(
                *((f.true, f.guaranteed, f.held, f.eve_bound - f.eve) for f in sent), strict=True
            )
        )
        masked = [np.mean(flight.eve <= flight.eve_bound) for flight in sent]
        shares_on = [flight.share_on for flight in sent]
        cells += [
            f"{true.mean():.2f} ({min(f.true.mean() for f in sent):.2f})",
            f"{claimed.mean():.2f} ({min(f.guaranteed.mean() for f in sent):.2f})",
            f"{held.mean():.2%} ({min(f.held.mean() for f in sent):.1%})",
            f"{np.mean(eves_gap >= 0):.1%} ({min(masked):.0%})",
            f"{np.mean(true - claimed - eves_gap):.2f}",
            f"{eves_gap.mean():.2f}",
            f"{np.mean(shares_on):.0%} ({min(shares_on):.0%})",
        ]
    return f"| {name} | {' | '.join(cells)} |"
