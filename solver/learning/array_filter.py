"""Learns the array and the pose's errors together, from readings of each antenna's channel.

A receiver hears ln yₙ = ln bₙ(u) + gainₙ + scatterₙ + a common term, where u is its direction from
the reported pose plus its correction. docs/learning.md explains each part, and what spoils it.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.learning.belief import Belief
from nullwing.solver.learning.soundings import Coverage, Sounding
from nullwing.solver.learning.sources import Sources
from nullwing.solver.learning.surprise import (
    across,
    adapted,
    as_measured,
    contrasts,
    is_wild,
    level_of,
    log_ratios,
)
from nullwing.solver.learning.walk import PACE, PLACE, Fix, Walk, stand, take_fix
from nullwing.solver.model.accuracy import MAX_YAW_WANDER_DEG, MEMORY_S, Accuracy, scatter_shape
from nullwing.solver.model.channel import LineOfSight, Sight, with_bob_at
from nullwing.solver.model.frames import Pose

BIAS, WANDER = "bias", "wander"  # of the pose
GAIN, DRIFT, SHAPE = "gain", "drift", "shape"  # of each antenna
SLOW, FAST = "slow", "fast"  # the scatter towards each receiver
# Scatter changes with direction: half of it within a gust, and half only once that is left behind.
FAST_REACH, SLOW_REACH, LEASH = 0.04, 0.06, 0.04
PROBE_VARIANCE = 0.01  # for a probe that stands a metre from where the config says
JITTER = 0.02  # the variance of the attitude's white noise, as a share of its wander's
CONFIRMATIONS = 3  # wild readings that agree with each other show that something has changed
RELOCK_READINGS = 12
MIN_FACING, MAX_TURN_RAD, UNDOING_S = math.cos(math.radians(70)), math.radians(20), 10.0
MIN_ASIDE, ASIDE_SIGMAS = 0.3, 4.0
TURN_LEASH_RAD = math.radians(10)
READING_LAG_S = 0.3  # readings of frames that much older than a fix may be yet to come


class Track(NamedTuple):
    """Of one receiver's readings."""

    direction: Floats | None = None  # of the last
    centre: Floats | None = None  # of the patch in which those have stayed
    wild: Complexes | None = None  # the last one's surprise, if it was left out
    agreeing: int = 0
    heard_s: float = -math.inf  # when one was last taken in


class ArrayFilter:
    """An extended Kalman filter. Its methods change it, so a job works on a `copy`."""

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
        self._unchanged: ArrayFilter | None = None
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
        slopes[:, belief.at[SLOW, row]] = slopes[:, belief.at[FAST, row]] = slopes[
            :, belief.at[GAIN]
        ]
        return np.exp(belief.complexes((SLOW, row)) + belief.complexes((FAST, row)))

    def hear(self, sounding: Sounding) -> bool:
        """False if it is wild. Then it is left out, unless more bear it out."""
        belief, row = self.belief, sounding.receiver
        if self.antennas == 1 or (self.unlocked and row):
            return True
        if not self.faces(sounding):
            return True
        self.advance(sounding.time_s)
        self.note_jumps(sounding.jumps)
        site, tilt = self.sites[row : row + 1], belief.at[WANDER].start + 3
        seen, fields = self.expected(sounding.pose, site)
        self._follow(row, seen.directions[0], float(sounding.pose.attitude_rad[2]))
        fields, slopes = fields[0], self.slopes(sounding.pose, site, not row)[0]
        surprise = log_ratios(sounding.channel, fields * self.scatter_at(row, slopes))
        if self.unlocked == RELOCK_READINGS:
            surprise = self._take_as_gains(surprise)
        by_state, noise = as_measured(slopes, sounding.noise, self._contrasts, tilt, self.jitter)
        by_tilt, miss = by_state[:, tilt : tilt + 2], self._real(surprise)
        shared, inverse = belief.weigh(by_state, noise)
        if not row and max(map(abs, surprise.tolist())) < 0.5:
            # A walker's swerves look like the vehicle's, so its own cannot be shown to be small.
            least = float(bool(self.walk and self.walk.walking))
            self.unrest = max(adapted(self.unrest, by_tilt, inverse, miss), least)
            # Over the small turns of a calm hover scatter changes smoothly, but it is no smaller.
            self.churn = max(adapted(self.churn, across(by_tilt, inverse), inverse, miss), 1.0)
        if is_wild(miss, inverse):
            if not self._confirmed(row, surprise):
                return False
            if row:
                miss = self._real(self._blame_the_probe(row, surprise, by_state))
            elif self._undo_change(sounding):
                return True
            else:
                miss = self._real(self._allow_for_change(surprise, by_tilt, inverse, seen))
            shared, inverse = belief.weigh(by_state, noise)
        belief.update(shared, inverse, miss, self._unseen(seen))
        self.tracks[row] = self.tracks[row]._replace(wild=None, agreeing=0, heard_s=sounding.time_s)
        if not row:
            self.unlocked = max(self.unlocked - 1, 0)
            self.level += 0.1 * (level_of(sounding, seen, fields) - self.level)
        return True

    def faces(self, sounding: Sounding) -> bool:
        """Near the array's horizon an antenna sends little but scatter, which teaches nothing."""
        seen = self.channel.sight(sounding.pose, self.sites[sounding.receiver][None])
        return bool(abs(seen.directions[0, 2]) >= MIN_FACING)

    def _unseen(self, seen: Sight) -> list[int]:
        """Nearly below, a receiver hardly shows height or yaw, and what it seems to show is false.

        That depends on how far to the side it is, which is just what GPS does not know.
        """
        aside = math.sqrt(max(1 - float(seen.steepness[0]) ** 2, 0))
        if (
            aside > MIN_ASIDE
            and aside * seen.distances_m[0] > ASIDE_SIGMAS * self.accuracy.position_m
        ):
            return []
        return [self.belief.at[name].start + axis for name in (BIAS, WANDER) for axis in (2, 5)]

    def _real(self, values: Complexes) -> Floats:
        """Of (N, ...) values, the 2N − 2 real differences that no common factor changes."""
        return np.asarray((self._contrasts @ values).real)

    def _follow(self, row: int, direction: Floats, heading_rad: float) -> None:
        """Forget the scatter as the direction turns, and the compass's error as the nose does."""
        belief, track = self.belief, self.tracks[row]
        variance, centre = self.scatter * float(scatter_shape(direction)) / 4, direction
        turn = dragged = math.inf
        if track.direction is not None and track.centre is not None:
            turn, away = (
                math.dist(direction.tolist(), x.tolist()) for x in (track.direction, track.centre)
            )
            dragged = max(away - LEASH, 0.0)
            centre = track.centre + (direction - track.centre) * (dragged / max(away, LEASH))
        belief.fade((FAST, row), math.exp(-turn / FAST_REACH), variance * self.churn)
        if dragged and (not row or turn == math.inf):  # a probe's is mostly its misplacement
            variance += PROBE_VARIANCE * bool(row)
            belief.fade((SLOW, row), math.exp(-dragged / SLOW_REACH), variance)
        self.tracks[row] = track._replace(direction=direction, centre=centre)
        if self._heading_rad is None:
            self._heading_rad = heading_rad
        if (
            abs(turned := math.remainder(heading_rad - self._heading_rad, math.tau))
            > TURN_LEASH_RAD
        ):
            self._heading_rad = heading_rad
            belief.widen(BIAS, self.accuracy.pose_variances * [0, 0, 0, 0, 0, turned**2])

    def _confirmed(self, row: int, surprise: Complexes) -> bool:
        track = self.tracks[row]
        agrees = track.wild is not None and bool(
            np.linalg.norm(log_ratios(np.exp(surprise), np.exp(track.wild)))
            < 0.6 * np.linalg.norm(surprise)
        )
        self.tracks[row] = track._replace(wild=surprise, agreeing=1 + track.agreeing * agrees)
        return self.tracks[row].agreeing >= CONFIRMATIONS

    def _allow_for_change(
        self, surprise: Complexes, by_tilt: Floats, inverse: Floats, seen: Sight
    ) -> Complexes:
        """Widens whatever could have caused the surprise, and returns what is left of it."""
        self._unchanged = self._unchanged or self.copy()
        self.changes += 1
        miss, size = self._real(surprise), float(np.mean(np.abs(surprise) ** 2))
        turn = np.linalg.lstsq(by_tilt.T @ inverse @ by_tilt, by_tilt.T @ inverse @ miss)[0]
        # A turn also brings other scatter into view.
        left, scatter = (
            miss - by_tilt @ turn,
            self.scatter * float(scatter_shape(seen.directions[0])),
        )
        fresh = 2 * scatter * min(math.hypot(*turn) / FAST_REACH, 1)
        if not is_wild(left, inverse) or left @ left < fresh * self.antennas:
            self.belief.widen((FAST, 0), fresh / 2)
            squared_m = float(seen.distances_m[0]) ** 2
            if self.walk and self.walk.walking:
                self.belief.widen(PLACE, float(turn @ turn) * squared_m)
                self.belief.widen(PACE, 1.0)
            self._pose_jumped(
                min(float(turn @ turn), MAX_TURN_RAD**2) * np.repeat([squared_m, 1.0], 3)
            )
            if self.antennas > 3:  # with fewer, a turn explains nearly anything
                return surprise
        # Near the array's axis, an antenna that has slipped shows only a little of its error.
        off_axis = max(1 - float(seen.directions[0, 2]) ** 2, 0.05)
        shapes = max(self.sources.variances.shape[1], 1)
        self.belief.widen(SHAPE, min(size / off_axis, 1.0) / 2 / shapes)
        self.spoilt = True
        return self._take_as_gains(surprise)

    def _undo_change(self, sounding: Sounding) -> bool:
        """If all is as it was before the last few seconds' changes, those readings were wrong."""
        if self._unchanged is None:
            return False
        before = self._unchanged.copy()
        before.tracks[0] = before.tracks[0]._replace(wild=None, agreeing=0)
        if undone := before.hear(sounding):
            vars(self).update(vars(before))
        return undone

    def _blame_the_probe(self, row: int, surprise: Complexes, by_state: Floats) -> Complexes:
        """It is not where the config says. Or, if it has agreed until now, yaw may have changed."""
        belief = self.belief
        if self.tracks[row].heard_s > -math.inf:
            by_yaw = by_state[:, belief.at[BIAS].stop - 1]
            turned = np.sum(np.abs(surprise) ** 2) / (by_yaw @ by_yaw + 1e-9)
            self._pose_jumped(np.eye(6)[5] * min(turned, MAX_TURN_RAD**2))
        belief[SLOW, row][:] += np.append(surprise.real, surprise.imag)
        belief.widen((SLOW, row), 1.0)
        return np.zeros_like(surprise)

    def _take_as_gains(self, surprise: Complexes) -> Complexes:
        self.belief[GAIN][:] += np.append(surprise.real, surprise.imag)
        self.belief.widen(GAIN, 1.0)
        return np.zeros_like(surprise)
