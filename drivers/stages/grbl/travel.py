"""Takes a board along one straight line, watching every hop, and mending any that goes wrong."""

from collections.abc import Generator

from nullwing.config.rig import AXIS_LETTERS
from nullwing.drivers.stages import Failure
from nullwing.drivers.stages.grbl.axes import Axes, Place, distance_mm
from nullwing.drivers.stages.grbl.pace import Hop, Pace
from nullwing.drivers.stages.grbl.port import CANCEL_JOG, QUIET_S, WATCHING_POLL_S, Port
from nullwing.drivers.stages.grbl.replies import PositionReport

RESEND_S = 0.2
STUCK_S = 0.7
MAX_STRAYS = 4


class MoveError(Exception):
    def __init__(self, failure: Failure, text: str) -> None:
        super().__init__(text)
        self.failure = failure


def jog_line(hop: Hop) -> str:
    """A line on which no one wrong byte can change both the speed and the target.

    A jog must give its own speed, and takes no G-code that could raise it, but for G20 (inches).
    Each number ends in a 1, so that no tail of one can be read as that.
    """
    letters = AXIS_LETTERS["grblhal"]
    words = "".join(f"{letters[axis]}{mm:.4f}1" for axis, mm in hop.end_mm.items())
    return f"$J=G53F{hop.speed_mm_per_s * 60:.1f}1{words}"


class Travel:
    def __init__(self, port: Port, axes: Axes, pace: Pace) -> None:
        self._port, self._axes, self._pace = port, axes, pace
        self._seen_mm: Place | None = None
        self._still_reports = 0  # counted, not timed: noise may leave few that can be read

    def to(self, here_mm: Place, target_mm: Place) -> Generator[None, None, Place]:
        """Returns where it then stands, as read back. Raises `MoveError`."""
        axes, on_line_mm, strays = self._axes, here_mm, 0
        while not axes.near(here_mm, target_mm):
            hop = self._pace.hop(here_mm, target_mm)
            here_mm = yield from self._jog(here_mm, hop)
            # Any other way on from a wrong place is unchecked, so it goes back as it came.
            while axes.off_line(here_mm, on_line_mm, hop.end_mm):
                if (strays := strays + 1) > MAX_STRAYS:
                    raise MoveError(Failure.POSITION, "keeps leaving its path")
                here_mm = yield from self._retrace(here_mm, on_line_mm)
            on_line_mm = here_mm
        return here_mm

    def _retrace(self, here_mm: Place, back_mm: Place) -> Generator[None, None, Place]:
        while not self._axes.near(here_mm, back_mm):
            start_mm, hop = here_mm, self._pace.hop(here_mm, back_mm)
            here_mm = yield from self._jog(start_mm, hop)
            if self._axes.off_line(here_mm, start_mm, hop.end_mm):
                raise MoveError(Failure.POSITION, "left its path, and then its way back")
        return here_mm

    def _jog(self, start_mm: Place, hop: Hop) -> Generator[None, None, Place]:
        """Returns where it has come to rest. It moves only while it is seen to keep to its line."""
        port, axes = self._port, self._axes
        port.send_line(jog_line(hop))
        port.reports.clear()
        sent_s, cancelled = port.now_s, False
        while True:
            port.watch()
            yield
            reports = [event for event in port.events if isinstance(event, PositionReport)]
            places_mm = [place_mm for place_mm in map(axes.read, reports) if place_mm is not None]
            for place_mm in places_mm:
                self._require_progress(place_mm, hop)
            if (rest_mm := self._at_rest()) and (
                rest_mm != start_mm or port.now_s > sent_s + RESEND_S
            ):
                short = distance_mm(rest_mm, hop.end_mm) > 2 * axes.stray_mm and rest_mm != start_mm
                if short and not cancelled and not axes.off_line(rest_mm, start_mm, hop.end_mm):
                    # A hold button ends a jog without a trace, and whoever pressed it means it.
                    raise MoveError(Failure.STUCK, "was stopped in mid-move, as by a hold")
                return rest_mm
            strays = any(axes.off_line(place_mm, start_mm, hop.end_mm) for place_mm in places_mm)
            unseen = port.now_s - max(port.reported_s, sent_s) > QUIET_S
            if strays or (places_mm and cancelled) or (unseen and not cancelled):
                cancelled = True
                port.link.write(CANCEL_JOG)

    def _at_rest(self) -> Place | None:
        port = self._port
        if port.state != "Idle" or not port.agreed(port.reports[-1].__eq__, 2):
            return None
        return self._axes.read(port.reports[-1])

    def _require_progress(self, place_mm: Place, hop: Hop) -> None:
        self._still_reports = self._still_reports + 1 if place_mm == self._seen_mm else 0
        self._seen_mm = place_mm
        allowed_s = max(STUCK_S, self._axes.stray_mm / hop.speed_mm_per_s)
        if self._still_reports * WATCHING_POLL_S > allowed_s:
            raise MoveError(Failure.STUCK, f"says {self._port.state}, and does not move")
