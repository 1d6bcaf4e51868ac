"""One Grbl board: greeting, homing and moves, each believed only once it has been read back.

Neither `ok` nor a single `Idle` means arrival, stray `ok`s follow resets, and noise can turn one
digit into another. So replies are not counted, and no single report decides anything.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Mapping

from nullwing.config.rig import AXIS_LETTERS, StagesConfig
from nullwing.drivers.links import Link
from nullwing.drivers.stages import BoardStatus, Failure
from nullwing.drivers.stages.grbl.replies import (
    Banner,
    BoardLine,
    Garbled,
    Parser,
    PositionReport,
    Response,
    Setting,
)
from nullwing.drivers.tasks import Task, run_step

POLL_S = 0.1
STALE_S = 0.24  # one lost report is tolerated
RESEND_S = 1.0
NOISY_S = 1.0
MAX_SENDS = 4
AGREEING_REPORTS = 4  # how many must disagree with us before the position counts as lost
Axes = Mapping[int, float]  # machine positions in mm, by axis number


class Board:
    def __init__(self, link: Link, stages: StagesConfig, axes: tuple[int, ...]) -> None:
        self.link = link
        self.banner: Banner | None = None
        self.settings: dict[int, str] | None = None
        self.position_mm: Axes | None = None  # as last read back; None until homed
        self.failure: tuple[Failure, str] | None = None  # final: the position is lost
        self._garbled_s = -math.inf
        self._stages, self._axes = stages, axes
        self._parser = Parser()
        self._now_s = self._asked_s = self._heard_s = self._confirmed_s = -math.inf
        self._events: list[BoardLine] = []
        self._reports: deque[PositionReport] = deque(maxlen=AGREEING_REPORTS)
        self._task: Task | None = self._greet()

    @property
    def busy(self) -> bool:
        return self._task is not None

    @property
    def confirmed(self) -> bool:
        """Whether the latest report is fresh, and shows it standing where it should."""
        fresh = self._now_s - self._confirmed_s <= STALE_S and self.link.problem is None
        return fresh and not self.busy and self.failure is None

    @property
    def in_doubt(self) -> bool:
        """Whether a homed board has gone quiet, or stands elsewhere by its latest report."""
        if self.position_mm is None:
            return False
        return self._now_s - self._heard_s > RESEND_S if self.busy else not self.confirmed

    def status(self) -> BoardStatus:
        return BoardStatus(
            greeted=self.settings is not None,
            homed=self.position_mm is not None,
            busy=self.busy,
            confirmed=self.confirmed,
            in_doubt=self.in_doubt,
            noisy=self._now_s - self._garbled_s < NOISY_S,
            link_problem=self.link.problem,
            failure=self.failure,
        )

    def poll(self, now_s: float) -> None:
        self._now_s = now_s
        self._events = self._parser.feed(self.link.read())
        for event in self._events:
            self._absorb(event)
        if self._task is not None and run_step(self._task):
            self._task = None
        if now_s - self._asked_s >= POLL_S - 1e-6:
            self._asked_s = now_s
            self.link.write(b"?")

    def home(self) -> None:
        self._start(self._home())

    def move(self, target_mm: Axes) -> None:
        if self.position_mm is not None and not self._near(self.position_mm, target_mm):
            self._start(self._move(self.position_mm, target_mm))

    def reports(self, wanted_mm: Axes) -> bool:
        """Whether it says that it stands there. One that has lost its position is never idle."""
        known = self.settings is not None and 100 + max(self._axes) in self.settings
        return known and self._agreed(lambda report: self._stands_at(report, wanted_mm), 2)

    def arrive(self) -> None:
        """Believe its latest report."""
        self.position_mm, self._confirmed_s = self._read(self._reports[-1]), self._now_s

    def _start(self, task: Task) -> None:
        if self.failure is None:
            self._task = task

    def _absorb(self, event: BoardLine) -> None:
        match event:
            case Garbled():
                self._garbled_s = self._now_s
            case Banner() if self.settings is not None:
                self._fail(Failure.RESET, "has lost its position")
            case Response("ALARM", code) if self.position_mm is not None:
                self._fail(Failure.ALARM, f"sent ALARM:{code}")
            case PositionReport():
                self._reports.append(event)
                self._heard_s = self._now_s
                if self.position_mm is not None:
                    self._watch(event, self.position_mm)

    def _watch(self, report: PositionReport, position_mm: Axes) -> None:
        if self._agreed(lambda report: report.state == "Alarm", 2):
            self._fail(Failure.ALARM, "is locked")
        elif self.busy:
            return
        elif self._stands_at(report, position_mm):
            self._confirmed_s = self._now_s
        else:
            self._confirmed_s = -math.inf
            if len(self._reports) == AGREEING_REPORTS and len(set(self._reports)) == 1:
                self._fail(Failure.POSITION, f"reports {report.state} at {report.machine_mm}")

    def _fail(self, failure: Failure, text: str) -> None:
        if self.failure is None:
            self.failure = failure, text
            self._task = None
            self.link.write(b"!")

    def _agreed(self, test: Callable[[PositionReport], bool], count: int) -> bool:
        return len(self._reports) >= count and all(map(test, list(self._reports)[-count:]))

    def _read(self, report: PositionReport) -> Axes | None:
        if report.machine_mm is None or len(report.machine_mm) <= max(self._axes):
            return None
        return {axis: report.machine_mm[axis] for axis in self._axes}

    def _step_mm(self, axis: int) -> float:
        assert self.settings is not None
        return 1 / float(self.settings[100 + axis])

    def _near(self, found_mm: Axes, wanted_mm: Axes) -> bool:
        """Within the rounding to a step, and to the report's three decimals."""
        return all(
            abs(found_mm[a] - wanted_mm[a]) <= self._step_mm(a) / 2 + 6e-4 for a in self._axes
        )

    def _stands_at(self, report: PositionReport, wanted_mm: Axes) -> bool:
        found_mm = self._read(report)
        return report.state == "Idle" and found_mm is not None and self._near(found_mm, wanted_mm)

    def _wait(self, done: Callable[[], object], seconds: float) -> Generator[None, None, bool]:
        deadline_s = self._now_s + seconds
        while self._now_s < deadline_s:
            yield
            if done():
                return True
        return False

    def _greet(self) -> Task:
        """Opening the port may restart the board, or find it moving, deaf or without a banner."""
        while self.settings is None:
            self._reports.clear()
            yield from self._wait(lambda: self._reports, 3.0)
            if self._reports and self._reports[-1].state in ("Run", "Jog", "Hold:1"):
                self.link.write(b"!")  # a reset in motion would lose steps
                yield from self._wait(lambda: self._reports[-1].state in ("Hold:0", "Idle"), 3.0)
            if self._reports and self._reports[-1].state == "Idle":
                # A reset would run its startup lines, which could move it.
                startup = yield from self._read_twice(b"$N")
                if any(startup.values()):
                    self.settings = startup
                    return
            self.link.write(b"\x18")
            if (yield from self._wait(self._hear_banner, 2.0)):
                yield from self._wait(lambda: False, 0.2)
                startup = yield from self._read_twice(b"$N")
                settings = yield from self._read_twice(b"$$")
                self.settings = startup | settings if startup and settings else None

    def _read_twice(self, query: bytes) -> Generator[None, None, dict[int, str]]:
        """A listing that has come the same two times, or nothing."""
        listings = []
        for _ in range(8):
            listing = yield from self._list(query)
            if listing and listing in listings:
                return listing
            listings.append(listing)
        return {}

    def _hear_banner(self) -> bool:
        banners = [event for event in self._events if isinstance(event, Banner)]
        self.banner = banners[-1] if banners else self.banner
        return bool(banners)

    def _list(self, query: bytes) -> Generator[None, None, dict[int, str]]:
        listing: dict[int, str] = {}

        def listed() -> bool:
            for event in self._events:
                if isinstance(event, Setting):
                    listing[event.number] = event.value
                elif listing and event == Response("ok"):  # an earlier one answers the blank line
                    return True
            return False

        # grblHAL repeats an error until it gets a blank line.
        self.link.write(b"\n" + query + b"\n")
        return listing if (yield from self._wait(listed, 2.0)) else {}

    def _home(self) -> Task:
        """A board may already stand at home, so the cycle itself must be seen too."""
        home_mm = dict.fromkeys(self._axes, -self._stages.pull_off_m * 1000)
        self.link.write(b"$H\n")
        self._reports.clear()
        ran = False

        def homed() -> bool:
            nonlocal ran
            for event in self._events:
                ran |= event == Response("ok") or (
                    isinstance(event, PositionReport) and event.state == "Home"
                )
                if isinstance(event, Response) and event.kind != "ok":
                    self._fail(Failure.ALARM, f"ended homing with {event.kind}:{event.code}")
            return ran and self._agreed(lambda report: self._stands_at(report, home_mm), 2)

        if (yield from self._wait(homed, 120.0)):
            self.arrive()
        else:
            self._fail(Failure.POSITION, "did not end homing at the pull-off position")

    def _move(self, start_mm: Axes, target_mm: Axes) -> Task:
        backlash_mm = self._stages.backlash_m * 1000
        # Homing ends with a move away from the switch. Ending every move so takes up the backlash.
        rising = [axis for axis in self._axes if target_mm[axis] > start_mm[axis]]
        if backlash_mm and rising:
            beyond_mm = {a: mm + 1.5 * backlash_mm * (a in rising) for a, mm in target_mm.items()}
            yield from self._travel(start_mm, beyond_mm)
            start_mm = beyond_mm
        if self.failure is None:
            yield from self._travel(start_mm, target_mm)

    def _travel(self, start_mm: Axes, target_mm: Axes) -> Task:
        words = " ".join(f"{AXIS_LETTERS['grblhal'][a]}{mm:.4f}" for a, mm in target_mm.items())
        # Every line is absolute and complete, so sending it twice does no harm.
        line = f"\nG21 G90 G94 G53 G1 {words} F{self._stages.speed_m_per_s * 60_000:.1f}\n"
        for _ in range(MAX_SENDS):
            self.link.write(line.encode())
            self._reports.clear()
            resend_s = self._now_s + RESEND_S
            while self._now_s < resend_s or not self._agreed(lambda r: r.state == "Idle", 3):
                yield
                if self._agreed(lambda report: self._stands_at(report, target_mm), 2):
                    self.arrive()
                    return
                if self._agreed(lambda report: self._strays(report, start_mm, target_mm), 3):
                    self._fail(Failure.POSITION, "left its path")
                    return
        self._fail(Failure.POSITION, f"did not reach {words}")

    def _strays(self, report: PositionReport, start_mm: Axes, target_mm: Axes) -> bool:
        """Whether a report lies off the commanded segment, as after a corrupted command."""
        if (found_mm := self._read(report)) is None:
            return False
        span = [target_mm[axis] - start_mm[axis] for axis in self._axes]
        gone = [found_mm[axis] - start_mm[axis] for axis in self._axes]
        along = sum(s * g for s, g in zip(span, gone, strict=True)) / (
            math.hypot(*span) ** 2 + 1e-12
        )
        nearest = [min(max(along, 0), 1) * part for part in span]
        return math.dist(nearest, gone) > 3 * sum(map(self._step_mm, self._axes))
