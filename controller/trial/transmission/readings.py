"""Sets each receiver's power beside our predictions, and notices when they stay apart."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.learning.heard import receiver_sites
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.tracking.tracker import Beam

STEADY_S = 0.5  # readings arrive late, so those just after the signal comes on are not judged
SMOOTHING_S = 0.5
LASTING_S = 3.0
NULL_DEPTH = 0.003  # of the power: no real null is deeper, so no prediction is either


@dataclass
class _Track:
    powers_w: Floats  # smoothed: as measured, and the least and the most that could be expected
    agreed_s: float
    heard_s: float


class ReadingWatch:
    def __init__(self, scenario: Scenario, channel: LineOfSight) -> None:
        self._channel = channel
        self._limit_db = scenario.receivers.mismatch_db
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
        beam, known = self._on_air, self._on_air.known
        seen, (fields,) = known.expected(
            self._channel, beam.pose, beam.antennas_m, site, receiver == BOB
        )
        unbeamed_w = float(np.vdot(beam.radiated, beam.radiated).real)
        sent_w = (1 - pilot_share) * float(np.sum(np.abs(beam.radiated @ fields) ** 2))
        sent_w += (pilot_share + NULL_DEPTH) * unbeamed_w
        # Off the array's axis an antenna may have faded, and a stray field adds or takes away.
        stray = math.sqrt(known.stray.max() * unbeamed_w)
        faded = math.sqrt(known.accuracy.least_gain(seen.directions)[0] * sent_w)
        arriving_w = np.array([sent_w, max(faded - stray, 0) ** 2, (sent_w**0.5 + stray) ** 2])
        predicted_w, *range_w = self._gain_at_1m * site[0, 3] * (1 + arriving_w / seen.noise_w())
        powers_w = np.array([10 ** (power_dbw / 10), *range_w])
        track = self._tracks.setdefault(receiver, _Track(powers_w, now_s, now_s))
        share = min((now_s - track.heard_s) / SMOOTHING_S, 1.0)
        track.powers_w += share * (powers_w - track.powers_w)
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
    measured_w, least_w, most_w = track.powers_w.tolist()
    return 10 * math.log10(measured_w / min(max(measured_w, least_w), most_w))
