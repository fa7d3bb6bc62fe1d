"""Users' paths from a CSV table with one path a row."""

import cmath
import csv
import io
import re
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple
from unicodedata import normalize

from crossval.files.path_columns import EXPECTED, KNOWN, PathColumns, divides_channels, path_columns
from crossval.files.remarks import Remarks
from crossval.files.schema import MAX_USERS, Listed, Section
from crossval.files.table_cells import as_label, as_number, skeleton
from crossval.files.text import read_text
from solvers.problem import InputError

_MOST_LISTED = 6
_PADDING = re.compile(r"|n/?a|\(?nan( *[+-] *(nan|0)[ij])?\)?", re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")  # not a comment, though it starts like one


class PathTableEntry(Section):
    """`select` keeps the rows with these values. `ignore` names columns that describe a path."""

    file: str
    convention: Literal["paper", "ray-tracer"] = "paper"
    select: dict[str, float | str] = {}
    ignore: Annotated[list[str], Listed] = []


class _Row(NamedTuple):
    where: str
    cells: dict[str, str]


def read_path_table(path: Path, entry: PathTableEntry, remarks: Remarks) -> list[dict[str, Any]]:
    """The `users` of a scenario, in numerical order if all are numbers, else by first row."""
    header, lines = _table(path)
    select = dict(zip(_names(list(entry.select)), entry.select.values(), strict=True))
    named = {*select, *_names(entry.ignore)}
    if absent := sorted(named - {*header}):
        raise InputError(f"{path} has no column {absent[0]}; it has {', '.join(header)}")
    columns = path_columns([n for n in header if n in KNOWN or n not in named], str(path), remarks)
    rows = [_row(f"{path}, line {line}", header, cells) for line, cells in lines]
    for name, value in select.items():
        rows = _selected(path, rows, name, value, remarks)
    users = _by_user(path, rows, columns, remarks)
    further = [name for name in header if name not in {"user", *columns.names, *named}]
    _refuse_several_channels(path, users, further)
    marks: dict[str, str] = {}
    paths = {
        user: [columns.entry({n: _number(row, n, marks) for n in columns.names}) for row in own]
        for user, own in users.items()
    }
    gains = [found["gain"] for own in paths.values() for found in own]
    if columns.gain == ("gain",) and not any(imaginary for _, imaginary in gains):
        remarks.warn(
            f"{path}: no gain has an imaginary part. They were read as amplitudes; for decibels, "
            "use the columns power_db and phase_deg."
        )
    return [{"paths": paths[user]} for user in _in_order(path, list(paths), remarks)]


def _row(where: str, header: list[str], cells: list[str]) -> _Row:
    if any(cells[len(header) :]):
        raise InputError(
            f"{where}: more values than columns; with decimal commas, separate by semicolons"
        )
    if len(cells) < len(header) and any(header[len(cells) :]):
        raise InputError(f"{where}: {len(cells)} values for {len(header)} columns")
    return _Row(where, dict.fromkeys(header, "") | dict(zip(header, cells, strict=False)))


def _selected(
    path: Path, rows: list[_Row], name: str, value: float | str, remarks: Remarks
) -> list[_Row]:
    kept = [row for row in rows if as_label(row.cells[name]) == as_label(str(value))]
    if not kept:
        raise InputError(f"{path}: no row has {name} = {value}; it has {_values(rows, name)}")
    remarks.note(f"{path}: only the rows with {name} = {kept[0].cells[name]} were read.")
    return kept


def _by_user(
    path: Path, rows: list[_Row], columns: PathColumns, remarks: Remarks
) -> dict[float | str, list[_Row]]:
    """The rows that hold a path. The others are padding."""
    users: dict[float | str, list[_Row]] = {}
    padding = 0
    for row in rows:
        user = row.cells["user"]
        if all(_PADDING.fullmatch(row.cells[name]) for name in columns.names):
            padding += 1
            if not _PADDING.fullmatch(user):
                users.setdefault(as_label(user), [])
        elif _PADDING.fullmatch(user) or _SHEET_ERROR.fullmatch(user):
            raise InputError(f"{row.where}: user is {user or 'empty'}")
        elif re.search(r"[\t\r\n]", user):
            raise InputError(f"{row.where}: the user {user!r} has a tab or a line break inside")
        else:
            users.setdefault(as_label(user), []).append(row)
    if not users:
        raise InputError(f"{path} has a header but no paths")
    if unreached := [user for user, own in users.items() if not own]:
        raise InputError(f"{path}: user {_shown(unreached[0])} has only padding, and no path")
    if padding:
        remarks.note(f"{path}: rows with only NaN or blanks were skipped as padding ({padding}).")
    return users


def _refuse_several_channels(
    path: Path, users: dict[float | str, list[_Row]], further: list[str]
) -> None:
    owners = [user for user, own in users.items() for _ in own]
    rows = [row for own in users.values() for row in own]
    for name in further:
        if divides_channels(name, owners, [as_label(row.cells[name]) for row in rows]):
            first = _shown(as_label(rows[0].cells[name]))
            raise InputError(
                f"{path}: the column {name} divides the rows into several channels "
                f"({_values(rows, name)}). Choose one: in the scenario's path_table set select = "
                f'{{ {name} = "{first}" }}, or pass --select {name}={first} to export. If the '
                f'column only describes each path, set ignore = ["{name}"], or pass --ignore {name}'
            )


def _in_order(path: Path, users: list[float | str], remarks: Remarks) -> list[float | str]:
    names = [user for user in users if isinstance(user, str)]
    if not names:
        return sorted(users, key=float)
    listed = ", ".join(map(_shown, users))
    if len(names) < len(users):
        remarks.warn(f"{path}: some users have numbers and some have names: {listed}.")
    for first, second in combinations(names[: MAX_USERS + 1], 2):
        if skeleton(first) == skeleton(second) != "":
            raise InputError(
                f"{path}: the users {first!r} and {second!r} differ only in marks or spaces. Spell "
                "them alike if they are one user, or else give them clearly different names"
            )
    remarks.note(f"{path}: the users were taken in the order of their first rows: {listed}.")
    return users


def _values(rows: list[_Row], name: str) -> str:
    labels = [_shown(label) for label in dict.fromkeys(as_label(row.cells[name]) for row in rows)]
    return ", ".join(labels[:_MOST_LISTED]) + (", ..." if labels[_MOST_LISTED:] else "")


def _shown(label: float | str) -> str:
    return label if isinstance(label, str) else repr(label).removesuffix(".0")


def _table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, wherever it stands and whatever separates it, and the non-blank rows below."""
    text, likeliest = read_text(path), list[str]()
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV table: {error}") from None
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for index, (_, cells) in enumerate(rows[:50]):
            header = _names(cells[1:] if (delimiter, cells[0]) == (" ", "#") else cells)
            if len(KNOWN.intersection(header)) >= 2:
                body = [
                    (n, c)
                    for n, c in rows[index + 1 :]
                    if (c[0][:1] != "#" or _SHEET_ERROR.fullmatch(c[0])) and _names(c) != header
                ]
                return header, body
            below = rows[index + 1][1] if rows[index + 1 :] else []
            if len(cells) > len(likeliest) and _stands_above(cells, below):
                likeliest = header
    if likeliest:
        raise InputError(f"{path}: found the columns {', '.join(likeliest)}; expected {EXPECTED}")
    raise InputError(f"{path}: no header row found; expected the columns {EXPECTED}")


def _stands_above(cells: list[str], below: list[str]) -> bool:
    """Whether the cells are names, with numbers in the row below."""
    are_names = len(cells) == len(below) > 1 and all(as_number(cell) is None for cell in cells)
    return are_names and any(as_number(cell) is not None for cell in below)


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]+", "_", normalize("NFKC", cell).lower()).strip("_") for cell in cells]


def _number(row: _Row, column: str, marks: dict[str, str]) -> complex:
    """No value here reaches a thousand, so a lone comma is a decimal mark unless points are too."""
    where, text = row.where, row.cells[column]
    value = as_number(text)
    if value is None or not cmath.isfinite(value) or (value.imag and column != "gain"):
        raise InputError(f"{where}: {column} is {text!r}, not a number")
    marks.update({mark: text for mark in ".," if mark in text})
    if len(marks) == 2:
        raise InputError(
            f"{where}: {column}: the table mixes decimal marks, as in {marks['.']} and {marks[',']}"
        )
    return value
