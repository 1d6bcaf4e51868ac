"""Text that is safe to show."""

from collections.abc import Collection, Mapping

BASES = {
    "measured": "resting on measurement",
    "partly-measured": "resting partly on assumption",
    "assumed": "resting on assumption",
}
BASELINES = {
    "Plan held fixed": "the level plan, with no re-plan and no tracking",
    "Without tracking": "the plan in use, with its weights held fixed",
}

MEASURED = "Bob's rate less the best probe's"
NO_PROBE = "none, since no probe measured an SINR beside Bob's"
LISTED = 4


def one_line(text: str) -> str:
    """With nothing that a terminal would act on, since a note may hold anything."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def row(label: str, text: str) -> str:
    return one_line(f"  {label:<20}{text}")


def listed(names: Collection[str]) -> str:
    """Short, however many there are."""
    shown = list(names)
    if len(shown) > LISTED:
        shown[LISTED - 1 :] = [f"{len(shown) - LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def transmitted(asked_s: float, confirmed_s: float | None) -> str:
    said = (
        "the radio does not say"
        if confirmed_s is None
        else f"the radio confirms {confirmed_s:.1f} s"
    )
    return f"{asked_s:5.1f} s" + f"; {said}" * bool(asked_s or confirmed_s)


def bases_of(steps: Mapping[str, int]) -> dict[str, float]:
    """The share of each that is worth a mention, the firmest first, from its count of steps."""
    total = max(sum(steps.values()), 1)
    shares = {name: steps.get(name, 0) / total for name in BASES}
    return {name: share for name, share in shares.items() if share >= 0.005} or {"assumed": 1.0}


def rests_on(steps: Mapping[str, int]) -> str:
    """What a guarantee has rested on, from the count of steps with each basis."""
    shown = bases_of(steps)
    if len(shown) < 2:
        return BASES[next(iter(shown))]
    return ", ".join(f"{share:.0%} {BASES[name]}" for name, share in shown.items())


def span(values: Collection[float], sign: str = "") -> str:
    """As in "1.5 to 3", or just "3" if all are the same."""
    return " to ".join(f"{value:{sign}.4g}" for value in sorted({min(values), max(values)}))
