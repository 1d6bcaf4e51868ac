"""Turns what the operator and Bob's receiver say of his place into fixes."""

import math
from collections import deque

import numpy as np

from nullwing.drivers.reported_place import ReportedPlace
from nullwing.solver.learning.walk import Fix

ORDERS_APART_S = 15.0  # orders that come closer than this, at a walker's speed, tell of a walk
WALKER_M_PER_S = 3.0
ORDER_TIMING_S = 0.3
FIXES_APART_S, ON_ITS_WAY_S = 0.25, 0.05
LOOKING_BACK_S, STIRRED_M, STIRRED_SIGMAS = 10.0, 2.0, 3.0
MAX_WAITING = 8


class Whereabouts:
    def __init__(self) -> None:
        self._recent: deque[Fix] = deque(maxlen=round(LOOKING_BACK_S / FIXES_APART_S))
        self._waiting: deque[Fix] = deque(maxlen=MAX_WAITING)
        self.order: Fix | None = None  # the operator's last
        self._reported_s = -math.inf

    @property
    def latest(self) -> Fix | None:
        return self._recent[-1] if self._recent else None

    def on_the_move(self, now_s: float) -> bool:
        """Whether he has lately gone further than his fixes' errors explain."""
        if (last := self.latest) is None or not last.walking:
            return False
        lately = (fix for fix in self._recent if now_s - fix.time_s <= ORDERS_APART_S)
        gone_m = max((math.dist(fix.position_m, last.position_m) for fix in lately), default=0.0)
        return gone_m > max(STIRRED_M, STIRRED_SIGMAS * last.error_m)

    def told(self, now_s: float, position_m: tuple[float, float], error_m: float) -> Fix:
        """By the operator. One order alone means that he stands there."""
        speed, last = 0.0, self.order
        if last is not None and 0 < now_s - last.time_s <= ORDERS_APART_S:
            speed = math.dist(position_m, last.position_m) / (now_s - last.time_s)
        walking = 0 < speed <= WALKER_M_PER_S
        error_m = math.hypot(error_m, ORDER_TIMING_S * speed * walking)
        self.order = self._add(Fix(now_s, np.array(position_m), error_m, walking))
        return self.order

    def reported(self, now_s: float, place: ReportedPlace) -> None:
        """By his receiver, which repeats each fix until it has the next."""
        time_s = now_s - ON_ITS_WAY_S - place.age_s
        if time_s >= self._reported_s + FIXES_APART_S:
            self._reported_s = time_s
            self._add(Fix(time_s, np.array(place.position_m), place.error_m, True))

    def take(self, now_s: float) -> list[Fix]:
        """Those that the filter has yet to hear. Once orders cease, he stands at the last."""
        last = self.latest
        if last and last is self.order and last.walking and now_s - last.time_s > ORDERS_APART_S:
            self._add(Fix(now_s, last.position_m, last.error_m, False))
        fixes = list(self._waiting)
        self._waiting.clear()
        return fixes

    def _add(self, fix: Fix) -> Fix:
        self._recent.append(fix)
        self._waiting.append(fix)
        return fix
