"""Text that is safe to show."""


def one_line(text: str) -> str:
    """With nothing that a terminal would act on, since a note may hold anything."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def row(label: str, text: str) -> str:
    return one_line(f"  {label:<20}{text}")
