"""Learns the array and the pose's errors together, from readings of each antenna's channel."""

import math
from typing import Self

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.learning.array_state import (
    BIAS,
    FAST,
    FAST_REACH,
    GAIN,
    LEASH,
    PROBE_VARIANCE,
    RELOCK_READINGS,
    SHAPE,
    SLOW,
    SLOW_REACH,
    WANDER,
    ArrayState,
)
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.learning.surprise import (
    across,
    adapted,
    as_measured,
    is_wild,
    level_of,
    log_ratios,
)
from nullwing.solver.learning.walk import PACE, PLACE
from nullwing.solver.model.accuracy import scatter_shape
from nullwing.solver.model.channel import Sight

CONFIRMATIONS = 3  # wild readings that agree with each other show that something has changed
MIN_FACING, MAX_TURN_RAD = math.cos(math.radians(70)), math.radians(20)
MIN_ASIDE, ASIDE_SIGMAS = 0.3, 4.0
TURN_LEASH_RAD = math.radians(10)


class ArrayFilter(ArrayState):
    """An extended Kalman filter, which also judges what a wild reading means."""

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
        self: Self, surprise: Complexes, by_tilt: Floats, inverse: Floats, seen: Sight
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
