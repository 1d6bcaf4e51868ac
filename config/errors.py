"""The errors that bad input raises."""


class InputError(Exception):
    """Something the user gave is wrong. The message names the file, the key and the fix."""


class BadKeyError(ValueError):
    """A check across several keys failed; `key` is relative to the table that raised it."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(f"{key}: {text}")
        self.key = key
        self.text = text
