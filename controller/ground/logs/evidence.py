"""How often the guarantee held, and how far below the truth or the receivers it lay."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.rig import BOB
from nullwing.controller.formats.log_header import LogHeader
from nullwing.controller.ground.logs.tables import Columns, of_leg, rate_of
from nullwing.controller.trial.jobs import STEP_S

PROMISED_SHARE = 0.99
FRAME_TIME_S = 6e-4  # a frame carries its step's time to the millisecond


@dataclass(frozen=True)
class Evidence:
    """A gap is what was found less what was claimed, in bit/s/Hz; NaN where nothing was found."""

    against_truth: bool  # or else against the receivers
    on_air_steps: int
    gaps: Floats  # for each step that was checked; below 0 where the guarantee failed
    bob_gaps: Floats
    eve_gaps: Floats

    @property
    def held_share(self) -> float:
        return float(np.mean(self.gaps >= 0)) if len(self.gaps) else math.nan

    @property
    def failed(self) -> bool:
        return self.held_share < PROMISED_SHARE

    @property
    def bob_gap(self) -> float:
        return _mean(self.bob_gaps)

    @property
    def eve_gap(self) -> float:
        return _mean(self.eve_gaps)

    @property
    def gap(self) -> float:
        return _mean(self.gaps) if self.against_truth else self.bob_gap + self.eve_gap


def evidence_of(header: LogHeader, tables: dict[str, Columns], leg: str) -> Evidence:
    beam = tables["beam"]
    sent = beam["transmitting"] > 0
    claims = {key: beam[key][sent] for key in ("time_s", "guaranteed_rate", "bob_rate", "eve_rate")}
    own = of_leg(beam, leg)[sent]
    if header.wall_clock is None and sent.any():
        return _against_truth(claims, own, tables["truth"], header.scenario.sim.radio_latency_s)
    return _against_receivers({key: claims[key][own] for key in claims}, tables["receptions"])


def _against_truth(claims: Columns, own: np.ndarray, truth: Columns, latency_s: float) -> Evidence:
    """Each step of the world, against the claim of the weights that were on the air in it."""
    # A radio that takes no dated orders, or an older log, does not say whose those were.
    inferred_s = truth["time_s"] - round(latency_s / STEP_S) * STEP_S
    sent_s = np.where(np.isnan(truth["sent_s"]), inferred_s, truth["sent_s"])
    step = np.searchsorted(claims["time_s"], sent_s + FRAME_TIME_S) - 1
    rows = np.isfinite(truth["secrecy_rate"]) & (step >= 0) & own[step]
    step = step[rows]
    return Evidence(
        against_truth=True,
        on_air_steps=int(own.sum()),
        gaps=truth["secrecy_rate"][rows] - claims["guaranteed_rate"][step],
        bob_gaps=truth["bob_rate"][rows] - claims["bob_rate"][step],
        eve_gaps=claims["eve_rate"][step] - truth["eve_rate"][rows],
    )


def _against_receivers(claims: Columns, heard: Columns) -> Evidence:
    """A step held unless a receiver that heard its frames contradicts its own side's bound."""
    sound = np.isfinite(heard["sinr_db"]) & (heard["clipping"] == 0)
    from_bob = np.array(heard["receiver"], object) == BOB
    bob_gaps = _least_gaps(claims, "bob_rate", +1, heard, sound & from_bob)
    eve_gaps = _least_gaps(claims, "eve_rate", -1, heard, sound & (heard["in_region"] > 0))
    gaps = np.fmin(bob_gaps, eve_gaps)
    checked = np.isfinite(gaps)
    return Evidence(False, len(gaps), gaps[checked], bob_gaps[checked], eve_gaps[checked])


def _least_gaps(claims: Columns, bound: str, sign: int, heard: Columns, rows: np.ndarray) -> Floats:
    """For each step. A reading is a mean over its frames, so it faces their steps' mean bound."""
    starts = np.searchsorted(claims["time_s"], heard["first_sent_s"][rows] - FRAME_TIME_S)
    ends = np.searchsorted(claims["time_s"], heard["last_sent_s"][rows] + FRAME_TIME_S)
    gaps = np.full(len(claims["time_s"]), np.nan)
    for start, end, rate in zip(starts, ends, rate_of(heard["sinr_db"][rows]), strict=True):
        if start < end:
            gap = sign * (rate - claims[bound][start:end].mean())
            gaps[start:end] = np.fmin(gaps[start:end], gap)
    return gaps


def _mean(values: Floats) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else math.nan
