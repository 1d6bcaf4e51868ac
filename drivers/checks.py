"""The result of one preflight check. Each device reports its own."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    text: str  # what was found and, on a failure, the fix
    may_clear: bool = False  # whether waiting could turn it into a pass
    advice: str = ""  # on a pass: a protection that is missing, and how to gain it

    @classmethod
    def of(
        cls,
        name: str,
        found: str,
        faults: Iterable[str],
        may_clear: bool = False,
        advice: Iterable[str] = (),
    ) -> "Check":
        """It passes, and says what was `found`, if there are no `faults`."""
        listed = "; ".join(faults)
        return cls(name, not listed, listed or found, may_clear and bool(listed), "; ".join(advice))


def unless(condition: object, fault: str) -> list[str]:
    return [] if condition else [fault]
