"""Numbers and names, however a program or a person spells them in a table's cell."""

import re
import unicodedata

_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(
    rf"[+-]?{_UNSIGNED}|(?:[+-]?{_UNSIGNED} *(?:\+ *-|[+-]) *|[+-]?){_UNSIGNED} *\*?(?:im|[ij])"
)
_WRAPPED = re.compile(r"(?:np\.\w+|numpy\.\w+|tensor|array)?[(\[](.*)[)\]]|['=](.*)")
_IN_BRACKETS = re.compile(rf"\( *{_UNSIGNED} *\)")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z][^<>]*>|&#?\w+;")  # colour codes and HTML


def as_number(text: str) -> complex | None:
    """Such as 2, 2.0e+00, "2,0", 2D0, (2+0j), 2 + 0im and np.float64(2.0). None for a word."""
    text = _folded(text)
    if _IN_BRACKETS.fullmatch(text):  # spreadsheets write negative numbers so
        return None
    while wrapped := _WRAPPED.fullmatch(text):
        text = (wrapped[1] or wrapped[2] or "").strip('" ')
    if not _NUMBER.fullmatch(text):
        return None
    plain = text.translate({ord(","): ".", ord("d"): "e", ord("i"): "j", **dict.fromkeys(b" *m")})
    return complex(plain.replace("+-", "-"))


def as_label(text: str) -> float | str:
    """What a cell names. Spellings of one number, or of one word, give the same label."""
    name = _folded(text).strip(".。 ")
    number = as_number(text)
    number = as_number(name) if number is None else number
    return name if number is None or number.imag else number.real


def skeleton(label: str) -> str:
    """Only the letters and digits, without accents. Names that share these are easily confused."""
    plain = unicodedata.normalize("NFKD", _MARKUP.sub("", label))
    return "".join(mark for mark in plain if mark.isalnum())


def _folded(text: str) -> str:
    """One Unicode form, one case, single spaces, and no invisible characters."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())
