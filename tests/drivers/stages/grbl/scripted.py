"""One board against replies that the test writes, so that each can be wrong in just one way."""

import re
from types import SimpleNamespace

from nullwing.config.rig import StagesConfig
from nullwing.drivers.stages.grbl.board import Board
from nullwing.drivers.stages.grbl.pace import Hop
from tests.helpers import cable

RESET, HOLD = "\x18", "!"
IN_ONE_HOP = SimpleNamespace(hop=lambda _, target_mm: Hop(target_mm, 20.0))
BANNER = "Grbl 1.1h ['$' for help]"


LISTINGS = {
    "$N": ["$N0=", "$N1="],
    "$$": ["$100=100", "$101=100"],  # a step is 0.01 mm
    "$I": ["[VER:1.1h.20190830:NULLWING0]", "[OPT:V,15,128]"],
}


def report(state, x_mm=-1.0, y_mm=-1.0):
    return f"<{state}|MPos:{x_mm:.3f},{y_mm:.3f}>"


class Scripted:
    """It answers each `?` with `status`, and the greeting as a sound board would."""

    def __init__(self, status="Alarm", **config):
        self.link, self.now_s, self.sent = cable(), 0.0, []
        self.board = Board(self.link, StagesConfig(**config), (0, 1))
        self.status, self.next_reports = status and report(status), []
        self.answers = {RESET: [BANNER], "": ["ok"]} | {
            q: ["ok", *lines, "ok"] for q, lines in LISTINGS.items()
        }

    @property
    def seen(self):
        return self.board.status()

    def say(self, *lines):
        self.link.send("".join(f"{line}\r\n" for line in lines).encode())
        return self

    def run(self, seconds):
        for _ in range(round(seconds / 0.02)):
            self.now_s = round(self.now_s + 0.02, 6)
            self.board.poll(self.now_s)
            for text in (data.decode("latin-1").strip("\n") for data in self.link.take()):
                if text == "?":
                    self.say(self.next_reports.pop(0) if self.next_reports else self.status or "")
                else:
                    self.sent += [text] * bool(text)
                    answer = self.answers.get(text, [])
                    self.say(*(answer() if callable(answer) else answer))
        return self

    def reporting(self, *reports, then=None):
        """Until the board has heard these."""
        self.next_reports, self.status = list(reports), then or self.status
        while self.next_reports:
            self.run(0.02)
        return self.run(0.02)

    def greeted(self):
        assert self.run(0.6).board.greeting.name is not None
        self.sent.clear()
        return self

    def homed(self):
        self.greeted().board.home()
        self.status = report("Idle")
        assert self.run(0.06).say("ok").run(0.3).seen.confirmed
        self.sent.clear()
        return self

    def moving(self, x_mm=-5.0, y_mm=-1.0):
        return self.homed().go(x_mm, y_mm)

    def go(self, x_mm, y_mm, pace=IN_ONE_HOP):
        self.board.move({0: x_mm, 1: y_mm}, pace)
        return self.run(0.02)

    def halts_at(self, x_mm, y_mm=-1.0):
        """As a board does that has been told to hold, and is then reset."""
        held = report("Hold:0", x_mm, y_mm)
        return self.reporting(held, held, then=held).stops_at(x_mm, y_mm)

    def stops_at(self, x_mm, y_mm=-1.0):
        there = report("Idle", x_mm, y_mm)
        return self.reporting(there, there, then=there).run(0.02)

    @property
    def moves(self):
        found = (re.search(r"X(\S+)Y(\S+)", text) for text in self.sent if "G1F" in text)
        return [tuple(round(float(mm), 3) for mm in match.groups()) for match in found]
