"""Sets each receiver's power beside our predictions, and notices when they stay apart."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.learning.heard import expected_at, receiver_sites
from nullwing.solver.model.channel import LineOfSight, arriving_w
from nullwing.solver.tracking.tracker import Beam

STEADY_S = 0.5  # readings arrive late, so those just after the signal comes on are not judged
SMOOTHING = 0.2
LASTING_S = 3.0
NULL_DEPTH = 0.003  # of the power: no real null is deeper, so no prediction is either


@dataclass
class _Track:
    measured_w: float
    predicted_w: float
    agreed_s: float
    heard_s: float


class ReadingWatch:
    def __init__(self, scenario: Scenario, channel: LineOfSight) -> None:
        self._channel, self._limit_db = channel, scenario.receivers.mismatch_db
        self._gain_at_1m = 10 ** (scenario.channel.reference_gain_db / 10)
        self._sites = receiver_sites(scenario)
        self._tracks: dict[str, _Track] = {}
        self._on_air: Beam | None = None
        self._muted_s = 0.0

    def note_beam(self, now_s: float, on_air: Beam | None) -> None:
        self._on_air = on_air
        if on_air is None:
            self._muted_s = now_s
            self._tracks.clear()

    def compare(
        self, now_s: float, receiver: str, power_dbw: float, pilot_share: float
    ) -> float | None:
        """The predicted power in dBW, if there is a steady beam to predict.

        `pilot_share` of what it measures is pilots, which go out with no beam.
        """
        site = self._sites.get(receiver)
        if self._on_air is None or site is None or now_s - self._muted_s < STEADY_S:
            return None
        channel, beam = self._channel, self._on_air
        direction, fields, noise_w = expected_at(channel, beam, site, receiver == BOB)
        gain = float(channel.array.mean_gain(direction[None])[0][0])
        signal_w, masking_w, _ = arriving_w(fields, beam.radiated)
        unbeamed_w = gain * float(np.vdot(beam.radiated, beam.radiated).real)
        sent_w = (1 - pilot_share) * (signal_w + masking_w)
        sent_w += (pilot_share + NULL_DEPTH) * unbeamed_w
        predicted_w = self._gain_at_1m * float(site[0, 3]) * (1 + sent_w / noise_w)
        measured_w = 10 ** (power_dbw / 10)
        track = self._tracks.setdefault(receiver, _Track(measured_w, predicted_w, now_s, now_s))
        track.measured_w += SMOOTHING * (measured_w - track.measured_w)
        track.predicted_w += SMOOTHING * (predicted_w - track.predicted_w)
        track.heard_s = now_s
        if abs(_excess_db(track)) <= self._limit_db:
            track.agreed_s = now_s
        return 10 * math.log10(predicted_w)

    def mismatch(self, now_s: float) -> str | None:
        apart = [
            f"{name} reads {_excess_db(track):+.1f} dB"
            for name, track in self._tracks.items()
            if track.heard_s - track.agreed_s >= LASTING_S > now_s - track.heard_s
        ]
        return ", ".join(apart) or None


def _excess_db(track: _Track) -> float:
    return 10 * math.log10(track.measured_w / track.predicted_w)
