"""Simulated readings beside the real receiver's: python -m benchmarks.readings [SCENARIO]

It flies a trial in the field world. Now and then, in the survey and in the transmission, the
flowgraph's code makes the samples of the same steps, `sim.air` carries them, and the real
receiver reads them. By default the scenario is the paper's, with a probe in two of its regions.
"""

import argparse
import json
import tempfile
from collections import defaultdict
from pathlib import Path
from random import Random
from unittest.mock import patch

import numpy as np

from nullwing.config.load import load_scenario, with_changes
from nullwing.controller.ground.link.script import flowgraph_settings
from nullwing.controller.ground.link.uplink import reading_line
from nullwing.controller.onboard.workers import one_thread
from nullwing.drivers.radios.flowgraph import options
from nullwing.drivers.radios.flowgraph.feed import STEP_WAIT_S, SampleFeed
from nullwing.drivers.radios.flowgraph.orders import ORDER_TOPIC
from nullwing.modem.frame import BITS_PER_CELL, FRAME
from nullwing.modem.receiver import (
    EARLIER_READINGS,
    MAX_FRAMES,
    READING_S,
    WANTED_DB,
    FrameReceiver,
)
from nullwing.sim.air import Air
from nullwing.sim.vehicle import STEP_S
from tests.harness.audit import fly


class Repeater:
    """Orders a flowgraph to send what the simulated radio has on the air."""

    def __init__(self, world):
        self._world = world
        self._run = None

    def send(self, report):
        self._run = json.loads(report)["run"]

    def take(self):
        radio = self._world.radio
        weights = (radio.weights / radio.chains).T.copy()
        order = {
            "format": 1,
            "run": self._run,
            "sent_s": radio.sent_s or 0.0,
            "until_s": self._world.now_s + STEP_S,
            "pilots_w": radio.pilots_w,
            "weights": weights[..., None].view(float).tolist(),
        }
        return [ORDER_TOPIC + json.dumps(order).encode()]


class RealLink:
    """From `start_s` on. Step it after each of the world's steps, from the one before that."""

    def __init__(self, scenario, world, start_s):
        radio = scenario.radio
        self._world = world
        self._start_s = start_s
        self._rate_hz = radio.sample_rate_hz
        with patch.object(options, "FROM_CONFIG", flowgraph_settings(scenario)):
            flags = options.parse_options(["--zmq", "unused"])
        flags.max_power_dbw += 1  # the simulated radio has rounded these weights, at times up
        self._feed = SampleFeed(flags, Repeater(world), Random(start_s).randbytes)
        self._air = Air(scenario, world, round(start_s * 1000))
        heard = scenario.array.antennas, BITS_PER_CELL[radio.modulation], radio.test_seed
        self._receivers = {name: FrameReceiver(*heard, self._rate_hz) for name in self._air.names}
        # With this lead, a flowgraph has the latency that the simulated radio reports.
        self._lead_s = max(STEP_S - STEP_WAIT_S - FRAME / self._rate_hz / 2, 0)
        self._carried = 0
        self._buffered = np.zeros((0, scenario.array.antennas), np.complex64)
        self.readings = defaultdict(list)

    def step(self):
        stream_s = max(self._world.now_s - self._start_s, 0)
        made = self._feed.samples(self._world.now_s, stream_s, 10**9)
        due = max(int((stream_s - self._lead_s) * self._rate_hz), 0) - self._carried
        samples, self._buffered = np.split(np.vstack([self._buffered, made.T]), [due])
        self._carried += due
        for name, heard in self._air.carry(samples).items():
            for found in self._receivers[name].feed(heard):
                self.readings[name].append(json.loads(reading_line(name, found, 0.0, {})))


class Comparison:
    """Pairs each real reading with the simulated one of the same frames."""

    def __init__(self, scenario, world):
        self._scenario = scenario
        self._world = world
        frame_s = FRAME / scenario.radio.sample_rate_hz
        self._period_s = frame_s * min(max(int(READING_S / frame_s), 1), MAX_FRAMES)
        self._simulated = defaultdict(list)
        self._links = []  # each with the number of its first reading, and how many it is to make
        send = world.receivers.cable.send

        def overheard(message):
            reading = json.loads(message)
            self._simulated[reading["receiver"]].append(reading)
            return send(message)

        world.receivers.cable.send = overheard

    def begin(self, readings):
        first = int((self._world.now_s + STEP_S) / self._period_s) + 1
        link = RealLink(self._scenario, self._world, first * self._period_s)
        self._links.append((link, first, readings))

    def step(self):
        for link, _, readings in self._links:
            if len(link.readings["bob"]) < readings:
                link.step()

    def pairs(self):
        """Simulated and real, by the frames that the real receiver found, and by who heard them."""
        found = defaultdict(list)
        for link, first, _ in self._links:
            for name, readings in link.readings.items():
                both = zip(self._simulated[name][first:], readings, strict=False)
                for earlier, (ours, real) in enumerate(both):
                    kind = "pilots" if real["sinr_db"] is None else "signal"
                    who = "bob" if name == "bob" else "probes"
                    # A weak signal's SINR draws on earlier readings, which a new receiver lacks.
                    if earlier < EARLIER_READINGS and (real["sinr_error_db"] or 0) > WANTED_DB:
                        ours = ours | {"sinr_db": None}
                    found[kind if real["locked"] else "no lock", who].append((ours, real))
        return found


def differences(pairs):
    """Simulated less real, for each pair that has both. `channel_db` is relative to the real."""
    found = defaultdict(list)
    for ours, real in pairs:
        found["same_lock"].append(ours["locked"] == real["locked"])
        found["same_sent_s"].append(ours.get("sent_s", []) == real["sent_s"])
        for key in ("sinr_db", "power_db", "noise_db"):
            if ours.get(key) is not None and real[key] is not None:
                found[key].append(ours[key] - real[key])
        if ours.get("channel") and real["channel"]:
            one, other = (np.array(reading["channel"]) @ [1, 1j] for reading in (ours, real))
            miss = one * np.exp(1j * np.angle(np.vdot(one, other))) - other
            found["channel_db"].append(20 * np.log10(np.linalg.norm(miss) / np.linalg.norm(other)))
    return {key: np.array(values) for key, values in found.items()}


def compared(scenario, seed, every_s, readings):
    comparisons = []
    due_s = [0.0]

    def meddle(world):
        if not comparisons:
            comparisons.append(Comparison(scenario, world))
        if world.radio.pilots_w and world.stack.armed and world.now_s >= due_s[0]:
            due_s[0] = world.now_s + every_s
            comparisons[0].begin(readings)
        comparisons[0].step()
        if world.stack.mode == "return":  # nothing is sent on the way home
            world.vehicle.ground_level_m = world.vehicle.truth.position_m[2] - 1
            world.stack.set_mode("land")

    with tempfile.TemporaryDirectory() as folder:
        fly(scenario, Path(folder, "trial.mcap"), seed, meddle=meddle)
    return comparisons[0].pairs()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=float, default=12.0, help="seconds between comparisons")
    parser.add_argument("--readings", type=int, default=24, help="in each comparison")
    flags = parser.parse_args()
    one_thread()
    scenario = load_scenario(flags.scenario)
    centres_m = [eve.center_m for eve in scenario.eve if eve.center_m][:2]
    probes = [{"name": f"eve{n}", "position_m": at_m} for n, at_m in enumerate(centres_m)]
    changes = {"sim": {"world": "field"}, "flight": {"survey": True}}
    if not scenario.receivers.probe:
        changes["receivers"] = {"probe": probes}
    scenario = with_changes(scenario, "the benchmark", **changes)
    print("Simulated less real, in dB: mean ± deviation. The channel's is the median (worst).")
    print("| Frames | At | Readings | Same lock | Same times | SINR | Power | Noise | Channel |")
    for row, pairs in sorted(compared(scenario, flags.seed, flags.every, flags.readings).items()):
        found = differences(pairs)
        cells = [*row, str(len(pairs))]
        cells += [f"{found[key].mean():.0%}" for key in ("same_lock", "same_sent_s")]
        for key in ("sinr_db", "power_db", "noise_db"):
            cells.append(
                f"{found[key].mean():.2f} ± {found[key].std():.2f}" if key in found else ""
            )
        misses_db = found.get("channel_db")
        cells.append(
            "" if misses_db is None else f"{np.median(misses_db):.0f} ({misses_db.max():.0f})"
        )
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
