"""Simulated receivers, at Bob, at each probe and on the bench: what they hear, and when."""

import json
import math
from collections import deque
from random import Random
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import Scenario
from nullwing.sim.antennas import TrueAntennas
from nullwing.sim.cable import Cable
from nullwing.sim.channel import TrueChannel
from nullwing.sim.radio import PILOT_SHARE, SimRadio
from nullwing.sim.readings import ArrivingFrames, FrameReader, decibels
from nullwing.sim.reflections import Rays
from nullwing.sim.vehicle import STEP_S, Motion

READING_S, MAX_FRAMES = 0.1, 16  # a reading spans as many whole frames as both allow
FRAME_SAMPLES = 11_264


class Ears:
    """Where the receivers are, and what reaches each from each antenna."""

    def __init__(
        self, scenario: Scenario, antennas: TrueAntennas | None, rays: Rays | None = None
    ) -> None:
        probes = scenario.receivers.probe
        others = [(p, np.array([p.position_m])) for p in probes]
        self._channel = TrueChannel(scenario, antennas, others, rays)
        self.distortion = self._channel.distortion
        self.move_bob = self._channel.move_bob
        self._names = [BOB, *(p.name for p in probes)]
        self._bench_m = scenario.calibration.probe_m
        self.noises_w = dict(zip(self._names, self._channel.noises_w.tolist(), strict=True))
        self.noises_w[BENCH] = 10 ** (scenario.channel.noise_dbw / 10)
        self.distortion_w = self._channel.distortion_w

    def gains(
        self, motion: Motion, antennas_m: Floats, on_bench: bool, silent: bool
    ) -> dict[str, Complexes]:
        """While the radio is `silent` all are zero, so that no layout is solved in vain."""
        names = self._names + [BENCH] * (on_bench and self._bench_m is not None)
        if silent:
            return dict.fromkeys(names, np.zeros(len(antennas_m), complex))
        gains = dict(zip(self._names, self._channel.gains(motion, antennas_m), strict=True))
        if BENCH in names:
            gains[BENCH] = self._channel.bench_gains(antennas_m, np.array(self._bench_m))
        return gains


class _Frame(NamedTuple):
    """A frame's time on the air, with the weights and the channel of the step in which it began."""

    gains: dict[str, Complexes]
    weights: Complexes
    chains: Complexes
    pilots_w: float  # 0 unless a whole frame was sent
    has_signal: bool
    sent_s: float | None


class SimReceivers:
    def __init__(self, scenario: Scenario, ears: Ears, rng: Random, frame_rng: Random) -> None:
        self.cable = Cable(0.0, rng)
        self.ears = ears
        self.bobs_place: dict[str, object] = {}  # what his readings say of it
        self.wild = False  # one reading in three then has another channel altogether
        self._rng = rng
        self._kind = scenario.sim.readings
        self._deviation = math.sqrt(10 ** (-scenario.sim.reading_snr_db / 10) / 2)
        self._readers = {
            name: FrameReader(scenario.radio.modulation, frame_rng) for name in ears.noises_w
        }
        field = scenario.sim.hardships
        self._averaged = field is not None and field.averaged_readings
        self._delay_s = field.reading_delay_s if field else 0.0
        self._frame_s = FRAME_SAMPLES / scenario.radio.sample_rate_hz
        self._span = min(max(int(READING_S / self._frame_s), 1), MAX_FRAMES)  # in frames
        self._period_s = self._span * self._frame_s
        if not self._averaged:
            self._period_s = min(READING_S, MAX_FRAMES * self._frame_s)
        self._readings = 0
        self._frames: list[_Frame] = []  # since the last reading
        self._under_way: deque[tuple[float, dict[str, object]]] = deque()

    def due(self, now_s: float) -> bool:
        """Whether the next reading's last frame has ended."""
        return now_s > (self._readings + 1) * self._period_s + 1e-9

    def step(
        self, now_s: float, motion: Motion, antennas_m: Floats, radio: SimRadio, on_bench: bool
    ) -> None:
        self.cable.now_s = now_s
        if self._kind == "none":
            return
        if self._averaged or self.due(now_s):
            silent = not (radio.pilots_w or radio.weights.any())
            gains = self.ears.gains(motion, antennas_m, on_bench, silent)
            on_air = radio.weights, radio.chains, radio.pilots_w, radio.signal_on, radio.sent_s
            self._hear(now_s, _Frame(gains, *on_air))
        # Each goes on the step nearest to its time, so that the mean delay is the one asked for.
        while self._under_way and self._under_way[0][0] < now_s + STEP_S / 2:
            _, reading = self._under_way.popleft()
            place = self.bobs_place if reading["receiver"] == BOB else {}
            self.cable.send(json.dumps(reading | place).encode())

    def _hear(self, now_s: float, frame: _Frame) -> None:
        frames = self._frames
        if frames and (not frame.pilots_w or frames[-1].has_signal > frame.has_signal):
            frames[-1] = frames[-1]._replace(pilots_w=0.0)  # a mute does not wait for its end
        if self._averaged:
            begun = math.ceil(now_s / self._frame_s) - self._readings * self._span
            frames += [frame] * (begun - len(frames))
        while self.due(now_s):
            if self._averaged:
                # The step whose channel a frame has is the first after its start.
                middle_s = (self._readings + 0.5) * self._period_s + (STEP_S - self._frame_s) / 2
                self._read(frames[: self._span], middle_s)
                del frames[: self._span]
            else:
                self._read([frame] * self._span, now_s)
            self._readings += 1

    def _read(self, frames: list[_Frame], middle_s: float) -> None:
        weights = np.zeros((len(frames), *max(frame.weights.shape for frame in frames)), complex)
        for row, frame in zip(weights, frames, strict=True):
            row[: len(frame.weights)] = frame.weights  # a muted radio may have more streams
        sent_w = (weights.real**2 + weights.imag**2).sum(axis=1)
        pilots = np.array([frame.chains * math.sqrt(frame.pilots_w) for frame in frames])
        sent_s = [frame.sent_s for frame in frames]
        for name in frames[-1].gains:
            if not all(name in frame.gains for frame in frames):
                continue
            gains = np.array([frame.gains[name] for frame in frames])
            beamed_w = np.abs(weights @ gains[..., None])[..., 0] ** 2
            singly_w = (sent_w * np.abs(gains) ** 2).sum(axis=1)
            heard_pilots = gains * pilots
            pilots_w = np.mean(np.abs(heard_pilots) ** 2, axis=1)
            distorted_w = np.where(singly_w, singly_w, PILOT_SHARE * pilots_w)
            noise_w = self.ears.noises_w[name] + self.ears.distortion * distorted_w
            masking_w = beamed_w[:, 1:].sum(axis=1)
            arrivals = ArrivingFrames(beamed_w[:, 0], masking_w, noise_w, heard_pilots, sent_s)
            reading = self._reading(name, arrivals, singly_w)
            self._under_way.append((middle_s + self._delay_s, reading))

    def _reading(self, name: str, arrivals: ArrivingFrames, singly_w: Floats) -> dict[str, object]:
        """The power's error is set against `singly_w`, which antennas of unrelated phases bring."""
        rng = self._rng
        error = complex(rng.gauss(0, self._deviation), rng.gauss(0, self._deviation))
        beamed_w = arrivals.signal_w + arrivals.masking_w
        powers_w = np.abs(np.sqrt(beamed_w) + error * np.sqrt(singly_w)) ** 2
        pilots = arrivals.pilots
        if self.wild and rng.random() < 1 / 3:
            pilots *= np.exp([1j * rng.uniform(0, math.tau) for _ in pilots.T])
        framed = pilots.any(axis=1)
        reading: dict[str, object] = {"format": 1, "receiver": name}
        if self._kind == "channel":
            reading |= {"format": 2, **self._readers[name].reading(arrivals)}
            powers_w = powers_w[framed] if reading["locked"] else powers_w
        else:  # a meter cannot leave the pilots out
            powers_w += framed * PILOT_SHARE * (np.mean(np.abs(pilots) ** 2, axis=1) - powers_w)
        return reading | {"power_dbw": decibels(powers_w.mean() + self.ears.noises_w[name])}
