"""Octave's default text format: `# name:` and `# type:` headers, each followed by its value.

Nesting is not marked. Cells, structs, objects and function handles only say how many of the
entries that follow are theirs, so every type must be understood, even if only to skip it.
"""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from crossval.files.containers.variable import (
    CELL,
    HANDLE,
    TEXT,
    Member,
    Stored,
    densified,
    joined,
    structs,
)
from crossval.files.text import read_as_bytes
from solvers.problem import Array, InputError

_ENTRY = re.compile(r"^[#%] name: *(.*?) *\n[#%] type: *(?:global )?(.*?) *$", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): *(\S+) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*$", re.MULTILINE)
_TEXT_FIELD = re.compile(r"\s*[#%] (elements|length|ndims|rows|columns): *(\d+) *\n")
_NUMERIC = re.compile(
    r"(?P<precision>float |u?int\d+ )?(?P<layout>sparse )?(complex )?"
    r"(scalar|bool|(bool |diagonal |null_)?matrix)"
)


def octave_values(path: Path) -> dict[str, Stored]:
    # Lengths of text count bytes, so each byte is one character here.
    text = read_as_bytes(path).decode("latin-1")
    if not text.endswith("\n"):
        raise ValueError("the last line is cut off")
    parser, found = _Parser(path, text), {}
    while parser.has_more():
        name, value = parser.entry()
        if not name.isidentifier():
            raise ValueError(f"{name} stands outside any cell")
        found[name] = value
    return found


class _Parser:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text, self._at = path, text, 0

    def has_more(self) -> bool:
        return bool(_ENTRY.search(self._text, self._at))

    def entry(self) -> tuple[str, Stored]:
        header = _ENTRY.search(self._text, self._at)
        if header is None:
            raise ValueError("it ends inside a cell, struct or function handle")
        name, kind = header.groups()
        self._at = header.end()
        if kind.endswith("string"):
            shape = self._skip_text()
            last_row = self._text[self._at - (shape[-1] if len(shape) == 2 else 0) : self._at]
            return name, Stored(TEXT, shape, text=lambda: last_row)
        following = _ENTRY.search(self._text, self._at)
        body = self._text[self._at : following.start() if following else None]
        self._at += len(body)
        return name, self._value(name, kind, body)

    def _value(self, name: str, kind: str, body: str) -> Stored:
        fields, words = dict(_FIELD.findall(body)), _COMMENT.sub("", body)
        if kind == "cell":
            items = [value for _, value in self._entries(math.prod(_shape(fields, words)))]
            return Stored(CELL, _shape(fields, words), items=items.copy)
        if kind in ("scalar struct", "struct"):
            members = dict(self._entries(int(fields["length"])))
            if kind == "scalar struct":
                return structs((1, 1), lambda: [members])
            shape = _shape(fields, words)
            return structs(shape, partial(_records, members, math.prod(shape)))
        if kind == "class":
            self._entries(int(fields["length"]))
            return Stored(f"{fields['classname']} object")
        if kind == HANDLE:  # with the variables that it captured, or the names of its parents
            parents = int(fields.get("rows", 0)) * int(fields.get("columns", 0))
            self._entries(int(fields.get("length", parents)))
            return Stored(HANDLE)
        if kind == "lazy_index":
            return self.entry()[1]
        if numeric := _numeric(kind, fields, words):
            return numeric
        if not body.endswith("\n\n") and self.has_more():  # entries of its own may follow
            raise InputError(
                f"{self._path}: {name} has the type {kind}, whose end cannot be found in a text "
                "file; clear it, or use save -v7"
            )
        return Stored(kind)

    def _entries(self, count: int) -> list[tuple[str, Stored]]:
        return [self.entry() for _ in range(count)]

    def _skip_text(self) -> tuple[int, ...]:
        """Text may hold anything, even what looks like a header."""
        key, count = self._text_field()
        if key == "ndims":
            line_end = self._text.index("\n", self._at)
            shape = tuple(map(int, self._text[self._at : line_end].split()))
            self._at = line_end + 1 + math.prod(shape)
            return shape
        rows, length = (count, 0) if key == "elements" else (1, count)
        self._at += length
        for _ in range(rows if key == "elements" else 0):
            length = self._text_field()[1]
            self._at += length
        if length and self._text[self._at : self._at + 1] != "\n":
            raise ValueError("a text is not as long as it declares")
        return rows, length

    def _text_field(self) -> tuple[str, int]:
        found = _TEXT_FIELD.match(self._text, self._at)
        if found is None:
            raise ValueError("a text has no length")
        self._at = found.end()
        return found[1], int(found[2])


def _records(members: dict[str, Stored], count: int) -> list[dict[str, Member]]:
    """A struct array is written as one cell for each field."""
    columns = {name: cell.items() if cell.items else [] for name, cell in members.items()}
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


def _numeric(kind: str, fields: dict[str, str], words: str) -> Stored | None:
    if kind in ("range", "double_range"):
        base, limit, step = map(float, words.split()[:3])
        count = _range_length(base, limit, step)
        return Stored("double", (1, count), partial(_range, base, limit, step, count))
    if kind == "permutation matrix":
        size = int(fields["size"])
        return Stored("double", (size, size), partial(_permutation, fields["orient"], words))
    if not (parts := _NUMERIC.fullmatch(kind)):
        return None
    name = (parts["precision"] or "double").strip().replace("float", "single")
    name = "logical" if "bool" in kind else f"complex {name}" if "complex" in kind else name
    shape = _shape(fields, words)
    reader = partial(_values, kind, shape, "ndims" in fields, words)
    return Stored("sparse" if parts["layout"] else name, shape, reader)


def _shape(fields: dict[str, str], words: str) -> tuple[int, ...]:
    if "ndims" in fields:
        count = int(fields["ndims"])
        return tuple(int(word) for word in words.split(maxsplit=count)[:count])
    return int(fields.get("rows", 1)), int(fields.get("columns", 1))


def _range_length(base: float, limit: float, step: float) -> int:
    if not step:  # a constant row, with its length in place of the limit
        return int(limit)
    return max(math.floor((limit - base) / step * (1 + 1e-14)) + 1, 0)


def _range(base: float, limit: float, step: float, count: int) -> Array:
    values = base + step * np.arange(count)[None]
    return (np.minimum if step > 0 else np.maximum)(values, limit) if step else values


def _permutation(orient: str, words: str) -> Array:
    order = np.array(words.split(), dtype=int) - 1
    matrix = np.eye(order.size)[order]
    return matrix.T if orient == "c" else matrix


def _values(kind: str, shape: tuple[int, ...], has_ndims: bool, words: str) -> Array:
    """Two-dimensional matrices are written row by row, and all others in column order."""
    tokens = re.sub(r"[(),]", " ", words).replace("NA", "NaN").split()
    values = np.array(tokens[len(shape) if has_ndims else 0 :], dtype=float)
    width = 2 if "complex" in kind else 1
    is_sparse = kind.startswith("sparse")
    table = values.reshape(-1, width + 2 * is_sparse)
    table = table.astype(np.float32) if kind.startswith("float") else table
    values = joined(table[:, -2], table[:, -1]) if width == 2 else table[:, -1]
    if is_sparse:
        rows, columns = table[:, :2].T.astype(int) - 1
        return densified(shape, rows, columns, values)
    if values.size != (min(shape) if "diagonal" in kind else math.prod(shape)):
        raise ValueError("an array's values do not match its declared shape")
    if "diagonal" in kind:
        return densified(shape, np.arange(values.size), np.arange(values.size), values)
    return values.reshape(shape, order="F" if has_ndims else "C")
