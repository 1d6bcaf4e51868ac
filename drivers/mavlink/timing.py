"""Measures the link: the autopilot's clock, message rates and packet loss."""

from collections import deque

SYNC_WINDOW_S = 2.0
RATE_WINDOW_S = 2.0
MAX_ROUND_TRIP_S = 1.0


class TimeSync:
    """Maps the autopilot's boot time onto our clock, from the quickest recent round trip."""

    def __init__(self) -> None:
        self.offset_s: float | None = None
        self.round_trip_s = 0.0
        self._trips: deque[tuple[float, float, float]] = deque(maxlen=50)

    def add(self, sent_s: float, theirs_s: float, now_s: float) -> None:
        trip_s = now_s - sent_s
        if not 0 <= trip_s <= MAX_ROUND_TRIP_S:
            return
        # A queue that builds up delays the replies too, and would shift the offset to hide half of
        # itself. So a slow trip may move the offset only as far as it proves it wrong.
        earliest_s, latest_s = sent_s - theirs_s, now_s - theirs_s
        self._trips.append((trip_s, (earliest_s + latest_s) / 2, now_s))
        while self._trips[0][2] < now_s - SYNC_WINDOW_S:
            self._trips.popleft()
        self.round_trip_s, offset_s, _ = min(self._trips)
        if self.offset_s is not None and self.round_trip_s > 0.1:
            offset_s = self.offset_s
        self.offset_s = min(max(offset_s, earliest_s), latest_s)


class RateMeter:
    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=2000)

    def count(self, now_s: float, events: int = 1) -> None:
        self._times_s.extend([now_s] * events)

    def rate_hz(self, now_s: float) -> float:
        while self._times_s and self._times_s[0] <= now_s - RATE_WINDOW_S:
            self._times_s.popleft()
        return len(self._times_s) / RATE_WINDOW_S


class LossMeter:
    """Counts the gaps in one sender's sequence numbers."""

    def __init__(self) -> None:
        self._sequence: int | None = None
        self._received, self._lost = RateMeter(), RateMeter()

    def count(self, sequence: int, now_s: float) -> None:
        gap = 0 if self._sequence is None else (sequence - self._sequence - 1) % 256
        self._sequence = sequence
        self._received.count(now_s)
        self._lost.count(now_s, gap if gap < 32 else 0)  # more is a silence, or a reordering

    def share(self, now_s: float) -> float:
        lost_hz = self._lost.rate_hz(now_s)
        return lost_hz / max(lost_hz + self._received.rate_hz(now_s), 50.0)
