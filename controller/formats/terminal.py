"""Text that is safe to show."""


def one_line(text: str) -> str:
    """With nothing that a terminal would act on, since a note may hold anything."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def row(label: str, text: str) -> str:
    return one_line(f"  {label:<20}{text}")


def transmitted(asked_s: float, confirmed_s: float | None) -> str:
    said = (
        "the radio does not say"
        if confirmed_s is None
        else f"the radio confirms {confirmed_s:.1f} s"
    )
    return f"{asked_s:5.1f} s" + f"; {said}" * bool(asked_s or confirmed_s)
