"""All that is unknown of the array and the pose, what it predicts, and how it goes stale.

A receiver hears ln yₙ = ln bₙ(u) + gainₙ + scatterₙ + a common term, where u is its direction from
the reported pose plus its correction. docs/learning.md explains each part, and what spoils it.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.learning.belief import Belief
from nullwing.solver.learning.soundings import Coverage
from nullwing.solver.learning.sources import Sources
from nullwing.solver.learning.surprise import (
    contrasts,
)
from nullwing.solver.learning.walk import PLACE, Fix, Walk, stand, take_fix
from nullwing.solver.model.accuracy import MAX_YAW_WANDER_DEG, MEMORY_S, Accuracy
from nullwing.solver.model.channel import LineOfSight, Sight, with_bob_at
from nullwing.solver.model.frames import Pose

BIAS, WANDER = "bias", "wander"  # of the pose
GAIN, DRIFT, SHAPE = "gain", "drift", "shape"  # of each antenna
SLOW, FAST = "slow", "fast"  # the scatter towards each receiver
# Scatter changes with direction: half of it within a gust, and half only once that is left behind.
FAST_REACH, SLOW_REACH, LEASH = 0.04, 0.06, 0.04
PROBE_VARIANCE = 0.01  # for a probe that stands a metre from where the config says
JITTER = 0.02  # the variance of the attitude's white noise, as a share of its wander's
RELOCK_READINGS = 12
UNDOING_S = 10.0  # for so long, a change may yet prove to have been only bad readings
READING_LAG_S = 0.3  # readings of frames that much older than a fix may be yet to come


class Track(NamedTuple):
    """Of one receiver's readings."""

    direction: Floats | None = None  # of the last
    centre: Floats | None = None  # of the patch in which those have stayed
    wild: Complexes | None = None  # the last one's surprise, if it was left out
    agreeing: int = 0
    heard_s: float = -math.inf  # when one was last taken in


class ArrayState:
    """Its methods change it, so a job works on a `copy`."""

    def __init__(
        self, channel: LineOfSight, accuracy: Accuracy, sites: Floats, antennas_m: Floats
    ) -> None:
        """`sites` are Bob's and then the probes', (R, 6). The layout is (N, 2), in metres."""
        self.channel, self.accuracy, self._sites = channel, accuracy, sites
        self.walk: Walk | None = None  # until a fix comes, Bob is at his site
        self.sources = Sources(channel.array, antennas_m, accuracy.coupling)
        self.scatter = accuracy.scatter + self.sources.left_out
        self.coverage: Coverage | None = None
        self.spoilt = False  # something has jumped since the survey
        self.tracks = [Track()] * len(sites)
        self.unrest = self.churn = 1.0  # measured, on the attitude's wander and the fast scatter
        self.level = 1.0  # of Bob's pilots, over the link budget's
        self.time_s = 0.0
        self.unlocked = 0  # how many of Bob's readings it still needs, after a restart of the radio
        self.changes = 0  # how often readings have shown one that nothing else announced
        self._heading_rad: float | None = None
        self._jumps = np.zeros(6)
        self._unchanged: Self | None = None
        count = self.antennas = len(antennas_m)
        self._contrasts = contrasts(count)
        # A calibration takes the mismatch, coupling and scatter of one layout and direction for
        # the chains' own.
        self._mismatch = accuracy.coupling + accuracy.scatter / 2
        phase = math.radians(math.hypot(accuracy.chain_deg, accuracy.cable_deg)) ** 2
        self.belief = Belief(
            {
                BIAS: accuracy.pose_variances - accuracy.wander_variances,
                WANDER: accuracy.wander_variances,
                GAIN: np.repeat([self._mismatch, self._mismatch + phase], count),
                DRIFT: np.full(count, math.radians(accuracy.drift_deg_per_min / 60) ** 2),
                SHAPE: self.shape_variances,
                **{
                    (kind, row): np.full(
                        2 * count, self.scatter / 4 + PROBE_VARIANCE * (row and kind == SLOW)
                    )
                    for row in range(len(sites))
                    for kind in (SLOW, FAST)
                },
            }
        )

    def copy(self) -> Self:
        """One that can learn on without changing this."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.belief, twin.tracks = self.belief.copy(), list(self.tracks)
        return twin

    @property
    def sites(self) -> Floats:
        """(R, 6), with Bob where he is now believed to be."""
        return self._sites if self.walk is None else with_bob_at(self._sites, self.belief[PLACE])

    @property
    def correction(self) -> Floats:
        """(6,), to add to the reported position in m and attitude in rad."""
        return self.belief[BIAS] + self.belief[WANDER]

    @property
    def excitation(self) -> Complexes:
        """(P, N), as `Knowledge` has it: the shapes, times the gains."""
        return self.sources.excitation(self.belief[SHAPE], self.belief[GAIN])

    @property
    def shape_variances(self) -> Floats:
        """Of their real and imaginary parts, before anything is measured."""
        return np.tile(self.sources.variances.ravel() / 2, 2)

    @property
    def wander_variances(self) -> Floats:
        """An estimator that is restless in tilt, which Bob sees, is taken to be so in yaw."""
        yaw = 1 if self.accuracy.disturbed_deg > MAX_YAW_WANDER_DEG else max(self.unrest, 1)
        scales = [1, 1, 1, self.unrest, self.unrest, yaw]
        return self.accuracy.wander_variances * scales

    @property
    def jitter(self) -> float:
        """The variance of the white noise in roll, and in pitch."""
        return JITTER * float(self.accuracy.wander_variances[3]) * self.unrest

    def advance(self, time_s: float) -> None:
        """Lets the pose's errors wander, and the chains drift, until then."""
        step_s, belief = max(time_s - self.time_s, 0.0), self.belief
        self.time_s += step_s
        if self._unchanged and self.time_s - self._unchanged.time_s > UNDOING_S:
            self._unchanged = None
        belief.fade(WANDER, np.exp(-step_s / MEMORY_S), self.wander_variances)
        phases = slice(belief.at[GAIN].start + self.antennas, belief.at[GAIN].stop)
        belief.add(phases, DRIFT, step_s)
        rate = math.radians(self.accuracy.drift_deg_per_min / 60) ** 2
        belief.fade(DRIFT, math.exp(-step_s / 1800), rate)
        if self.walk is not None:
            self.walk.advance(belief, step_s)

    def locate(self, fix: Fix) -> None:
        """Takes in a word of where Bob is."""
        self.advance(fix.time_s - READING_LAG_S)
        self.walk, self._unchanged = take_fix(self.belief, self.walk, fix, self.time_s), None

    def halt_bob(self) -> None:
        """For a survey, in which he must stand still."""
        self.walk = self.walk and stand(self.belief, self.walk.error_m)

    def note_jumps(self, jumps: Floats) -> None:
        """`jumps` sums the (6,) variances of all that the estimate has made so far."""
        if jumps.tolist() != self._jumps.tolist():
            self._pose_jumped(np.maximum(jumps - self._jumps, 0))
            self._jumps = np.maximum(jumps, self._jumps)

    def _pose_jumped(self, variances: Floats) -> None:
        """By (6,) variances, in m² and rad². Which side of the jump was right is not known."""
        self.belief.widen(BIAS, variances)
        self.spoilt |= bool(variances[5] > self.wander_variances[5])

    def radio_restarted(self) -> None:
        """Its phases are new, but the antennas and the pose's errors are as they were."""
        self.unlocked, self._unchanged = RELOCK_READINGS * (self.antennas > 1), None

    def rearranged(self, antennas_m: Floats | None, sites: Floats) -> None:
        """For new receivers' sites and, if the stages have moved, a new layout.

        That spoils the coupling, the scatter and the cables, but not the pose or the drift.
        """
        belief, self._sites, self._unchanged = self.belief, sites, None
        if antennas_m is not None:
            self.sources = Sources(self.channel.array, antennas_m, self.accuracy.coupling)
            self.coverage, self.spoilt = None, False
            belief.fade(SHAPE, 0.0, self.shape_variances)
            cable = math.radians(self.accuracy.cable_deg) ** 2
            belief.widen(GAIN, np.repeat([self._mismatch, self._mismatch + cable], self.antennas))
        self.tracks = [Track()] * len(sites)

    def expected(self, pose: Pose, sites: Floats) -> tuple[Sight, Complexes]:
        """How (M, 6) sites look, and their (M, N) fields, but for the scatter towards each."""
        seen = self.channel.sight(pose, sites, self.correction)
        return seen, self.sources.fields(seen.directions, self.excitation)

    def slopes(self, pose: Pose, sites: Floats, bob_first: bool = True) -> Complexes:
        """The (M, N, D) derivatives of those fields' logs.

        They are taken with nothing learnt. If they moved with the estimate, errors that no reading
        can tell apart, such as a tilt and a slope of phase across the chains, would seem to have
        been told apart.
        """
        at, reported = self.belief.at, self.channel.sight(pose, sites)
        columns = [at[name].start for name in (BIAS, WANDER, GAIN, SHAPE)] + [len(self.belief.mean)]
        turns = self.channel.direction_slopes(pose, reported)
        slopes = self.sources.slopes(reported.directions, turns, np.array(columns))
        if self.walk is not None and bob_first:
            slopes[0, :, at[PLACE]] = -slopes[0, :, at[BIAS]][:, :2]
        return slopes

    def scatter_at(self, row: int, slopes: Complexes) -> Complexes:
        """That receiver's (N,) factors. It fills in their part of its (N, D) `slopes`."""
        belief = self.belief
        for kind in (SLOW, FAST):
            slopes[:, belief.at[kind, row]] = slopes[:, belief.at[GAIN]]
        return np.exp(belief.complexes((SLOW, row)) + belief.complexes((FAST, row)))
