"""Users' paths from a CSV table with one path a row."""

import cmath
import csv
import io
import re
from pathlib import Path
from typing import Any, Literal

from crossval.files.path_columns import EXPECTED, KNOWN, path_columns
from crossval.files.remarks import Remarks
from crossval.files.schema import Section
from crossval.files.text import read_text
from solvers.problem import InputError

_UNSIGNED = r"(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"\(?([+-]?{_UNSIGNED} *[+-] *|[+-]?){_UNSIGNED}[ij]\)?")
_PADDING = re.compile(r"|n/?a|\(?nan( *[+-] *(nan|0)[ij])?\)?", re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")  # not a comment, though it starts like one


class PathTableEntry(Section):
    file: str
    convention: Literal["paper", "ray-tracer"] = "paper"


def read_path_table(path: Path, remarks: Remarks) -> list[dict[str, Any]]:
    """The `users` of a scenario, in numerical order if all are numbers, else by first row."""
    header, rows = _table(path)
    columns = path_columns(header, str(path), remarks)
    users: dict[str, list[dict[str, Any]]] = {}
    marks: dict[str, str] = {}
    padding = 0
    for line, cells in rows:
        where = f"{path}, line {line}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where}: more values than columns; with decimal commas, separate by semicolons"
            )
        if len(cells) < len(header) and any(header[len(cells) :]):
            raise InputError(f"{where}: {len(cells)} values for {len(header)} columns")
        row = dict(zip(header, cells, strict=False))
        if all(_PADDING.fullmatch(row[name]) for name in columns.names):
            padding += 1
            if not _PADDING.fullmatch(row["user"]):
                users.setdefault(_user_name(row["user"]), [])
            continue
        if _PADDING.fullmatch(row["user"]) or _SHEET_ERROR.fullmatch(row["user"]):
            raise InputError(f"{where}: user is {row['user'] or 'empty'}")
        values = {name: _number(row[name], name, where, marks) for name in columns.names}
        users.setdefault(_user_name(row["user"]), []).append(columns.entry(values))
    if not users:
        raise InputError(f"{path} has a header but no paths")
    if unreached := [name for name, paths in users.items() if not paths]:
        raise InputError(f"{path}: user {unreached[0]} has only padding, and no path")
    gains = [entry["gain"] for paths in users.values() for entry in paths]
    if columns.gain == ("gain",) and not any(imaginary for _, imaginary in gains):
        remarks.warn(
            f"{path}: no gain has an imaginary part. They were read as amplitudes; for decibels, "
            "use the columns power_db and phase_deg."
        )
    if padding:
        remarks.note(f"{path}: rows with only NaN or blanks were skipped as padding ({padding}).")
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
            if len(KNOWN.intersection(header)) >= 2:
                body = [
                    (n, c)
                    for n, c in rows[index + 1 :]
                    if (c[0][:1] != "#" or _SHEET_ERROR.fullmatch(c[0])) and _names(c) != header
                ]
                return header, body
    raise InputError(f"{path}: no header row found; expected the columns {EXPECTED}")


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]


def _number(text: str, column: str, where: str, marks: dict[str, str]) -> complex:
    """No value here reaches a thousand, so a lone comma is a decimal mark unless points are too."""
    is_number = _NUMBER.fullmatch(text) or (column == "gain" and _COMPLEX.fullmatch(text))
    plain = text.strip("()").translate({ord(","): ".", ord("i"): "j", ord(" "): None})
    if not is_number or not cmath.isfinite(value := complex(plain)):
        raise InputError(f"{where}: {column} is {text!r}, not a number")
    marks.update({mark: text for mark in ".," if mark in text})
    if len(marks) == 2:
        raise InputError(
            f"{where}: {column}: the table mixes decimal marks, as in {marks['.']} and {marks[',']}"
        )
    return value


def _user_name(text: str) -> str:
    whole = re.fullmatch(r"\+?0*(\d{1,18})([.,]0*)?", text)
    return whole[1] if whole else text.lower()
