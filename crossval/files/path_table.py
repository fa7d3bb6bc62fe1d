"""Users' paths from a CSV table with one path a row."""

import cmath
import csv
import io
import math
import re
from pathlib import Path
from typing import Any, Literal

from crossval.files.schema import Section
from crossval.files.text import read_text
from solvers.problem import InputError

Convention = Literal["paper", "ray-tracer"]

_GAINS = (("gain_re", "gain_im"), ("power_db", "phase_deg"))
_DELAYS = {"delay_s": 1.0, "delay_ns": 1e-9}
_KNOWN = {"user", "angle_deg", *_DELAYS, *_GAINS[0], *_GAINS[1]}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_EXPECTED = (
    "user, gain_re and gain_im (or power_db and phase_deg), delay_s (or delay_ns), angle_deg"
)


class PathTableEntry(Section):
    file: str
    convention: Convention = "paper"


def read_path_table(path: Path, convention: Convention) -> list[dict[str, Any]]:
    """The `users` of a scenario, in numerical order if all are numbers, else in order of first row.

    Ray tracers give y = Σ g·exp(-j2πfτ)·… while the paper conjugates h, so their gains are
    conjugated and their delays negated.
    """
    header, rows = _table(path)
    gain_columns, delay_column = _columns(header, path)
    needed = [*gain_columns, delay_column, "angle_deg"]
    users: dict[str, list[dict[str, Any]]] = {}
    marks: dict[str, str] = {}
    for line, cells in rows:
        where = f"{path}, line {line}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where}: more values than columns; with decimal commas, separate by semicolons"
            )
        if len(cells) < len(header) and any(header[len(cells) :]):
            raise InputError(f"{where}: {len(cells)} values for {len(header)} columns")
        row = dict(zip(header, cells, strict=False))
        if not row["user"]:
            raise InputError(f"{where}: user is empty")
        first, second, delay, angle = (_number(row[n], f"{where}: {n}", marks) for n in needed)
        gain = complex(first, second)
        if gain_columns == _GAINS[1]:
            gain = cmath.rect(10 ** (min(first, 600) / 20), math.radians(second))
        delay *= _DELAYS[delay_column]
        if convention == "ray-tracer":
            gain, delay = gain.conjugate(), -delay
        entry = {"gain": [gain.real, gain.imag], "delay_s": delay, "angle_deg": angle}
        users.setdefault(_user_name(row["user"]), []).append(entry)
    if not users:
        raise InputError(f"{path} has a header but no paths")
    names = sorted(users, key=int) if all(name.isdecimal() for name in users) else users
    return [{"paths": users[name]} for name in names]


def _table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, wherever it stands and whatever separates it, and the non-blank rows below."""
    text = read_text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV table: {error}") from None
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for index, (_, cells) in enumerate(rows[:50]):
            header = _names(cells)
            if len(_KNOWN.intersection(header)) >= 2:
                body = [
                    (n, c)
                    for n, c in rows[index + 1 :]
                    if not c[0].startswith("#") and _names(c) != header
                ]
                return header, body
    raise InputError(f"{path}: no header row found; expected the columns {_EXPECTED}")


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]


def _columns(header: list[str], path: Path) -> tuple[tuple[str, str], str]:
    if repeated := [name for name in _KNOWN if header.count(name) > 1]:
        raise InputError(f"{path}: the column {repeated[0]} appears twice")
    gains = [pair for pair in _GAINS if set(pair) <= set(header)]
    delays = [name for name in _DELAYS if name in header]
    if len(gains) > 1 or len(delays) > 1:
        raise InputError(f"{path}: gain or delay is given in two ways; keep one")
    if not (gains and delays and {"user", "angle_deg"} <= set(header)):
        raise InputError(f"{path}: found the columns {', '.join(header)}; expected {_EXPECTED}")
    return gains[0], delays[0]


def _number(text: str, what: str, marks: dict[str, str]) -> float:
    """No value here reaches a thousand, so a lone comma is a decimal mark unless points are too."""
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise InputError(f"{what} is {text!r}, not a number")
    marks.update({mark: text for mark in ".," if mark in text})
    if len(marks) == 2:
        raise InputError(
            f"{what}: the table mixes decimal marks, as in {marks['.']} and {marks[',']}"
        )
    return value


def _user_name(text: str) -> str:
    whole = re.fullmatch(r"\+?0*(\d{1,18})([.,]0*)?", text)
    return whole[1] if whole else text.lower()
