"""Users' text as LaTeX that prints it, with no package beyond the standard ones."""

import re
import unicodedata

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "†": r"$^\dagger$",
    "‡": r"$^\ddagger$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
}
_PRINTABLE = "°µ×·²³½\u2013—\u2018\u2019“”→…ßøØæÆœŒłŁ"  # by LaTeX itself, from UTF-8
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΦΨΩ"  # the others, and omicron, look Latin and so have no command


def as_latex(text: str) -> str:
    """A character that it has no way to print is given by its number, as in [U+4E2D]."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub("(?<=-)(?=-)|(?<=')(?=')", "{}", escaped)  # such pairs would be joined


def _character(sign: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", sign))
    accented = sign < "\u0180" and base.isascii() and all(mark in _ACCENTS for mark in marks)
    if sign in _SIGNS:
        return _SIGNS[sign]
    if (accented and sign.isprintable()) or sign in _PRINTABLE:
        return sign
    greek = _GREEK.fullmatch(unicodedata.name(sign, ""))
    if greek and (sign in _GREEK_CAPITALS or ("\u03b1" <= sign <= "ω" and greek[2] != "OMICRON")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    return f"[U+{ord(sign):04X}]"
