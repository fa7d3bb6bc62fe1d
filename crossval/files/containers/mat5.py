"""MATLAB v5 to v7 files. No array is made before its declared size has been checked."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

from crossval.files.containers.variable import (
    CELL,
    HANDLE,
    TEXT,
    Stored,
    densified,
    joined,
    structs,
)
from crossval.files.text import MAX_TEXT_BYTES, read_bytes
from solvers.problem import Array, InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _HANDLE, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = dict(
    enumerate(
        [
            "double",
            "single",
            "int8",
            "uint8",
            "int16",
            "uint16",
            "int32",
            "uint32",
            "int64",
            "uint64",
        ],
        start=6,
    )
)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_ITEM_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_ITEM_TYPES |= {12: "i8", 13: "u8"}
_PEEK_BYTES = 4096

Element = tuple[int, memoryview]


def mat5_values(path: Path) -> dict[str, Stored]:
    content = memoryview(read_bytes(path))
    if bytes(content[126:_HEADER_BYTES]) not in (b"IM", b"MI"):
        raise ValueError("the header is incomplete")
    file = _File(path, "<" if content[126] == ord("I") else ">")
    found = dict(file.top_level(*e) for e in file.elements(content[_HEADER_BYTES:], padded=False))
    found.pop("", None)  # the insides of objects and function handles
    return found


class _File:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order = path, order

    def elements(self, data: memoryview, padded: bool = True) -> Iterator[Element]:
        """Each tagged element's type code and body."""
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            start, end = at + 8, at + 8 + size + (-size % 8 if padded else 0)
            if kind >> 16:  # up to four bytes are packed into the tag itself
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            if start + size > len(data):
                raise ValueError("a variable ends before its declared size")
            yield kind, data[start : start + size]
            at = end

    def top_level(self, kind: int, stored: memoryview) -> tuple[str, Stored]:
        """A compressed variable is unpacked only when its content is asked for."""
        if kind == _MATRIX:
            return self._describe(stored, lambda: stored)
        if kind != _COMPRESSED:
            raise ValueError("something other than a variable stands between the variables")
        head = memoryview(zlib.decompressobj().decompress(stored, _PEEK_BYTES))
        size = struct.unpack_from(f"{self._order}I", head, 4)[0]

        @cache
        def body() -> memoryview:
            if size > MAX_TEXT_BYTES:
                raise InputError(
                    f"{self._path}: {name} is above the size limit of {MAX_TEXT_BYTES >> 20} MiB"
                )
            # Some writers leave out the stream's end. Where it is there, its checksum is tested.
            inflater = zlib.decompressobj()
            data = inflater.decompress(stored, size + 16)
            if not inflater.eof and len(data) != size + 8:
                raise ValueError("a compressed variable is incomplete")
            return memoryview(data)[8:]

        name, value = self._describe(head[8:], body)
        return name, value

    def _describe(self, head: memoryview, body: Callable[[], memoryview]) -> tuple[str, Stored]:
        if not head:
            return "", Stored("double", (0, 0), lambda: np.zeros((0, 0)))
        parts = self.elements(head)
        flags = self._integers(next(parts))[0]
        code = flags & 0xFF
        if code == _OPAQUE:
            name, _, kind = (_text(next(parts)) for _ in range(3))
            return name, Stored(f"{kind} object")
        shape, name = self._integers(next(parts)), _text(next(parts))
        if min(shape) < 0:
            raise ValueError("a variable has a negative size")

        def content() -> list[Element]:
            return list(self.elements(body()))[3:]

        if code in _NUMERIC:
            kind = "logical" if flags & _LOGICAL_FLAG else _NUMERIC[code]
            kind = f"complex {kind}" if flags & _COMPLEX_FLAG else kind
            return name, Stored(kind, shape, lambda: self._dense(flags, shape, content()))
        if code == _SPARSE:
            return name, Stored("sparse", shape, lambda: self._sparse(flags, shape, content()))
        if code == _CELL:
            return name, Stored(CELL, shape, items=lambda: list(map(self._inner, content())))
        if code == _STRUCT:
            return name, structs(shape, lambda: self._records(shape, content()))
        if code == _OBJECT:
            return name, Stored(f"{_text(next(parts))} object")
        if code == _CHAR:
            return name, Stored(TEXT, shape, text=lambda: self._characters(content()))
        return name, Stored(HANDLE if code == _HANDLE else f"class {code}", shape)

    def _characters(self, content: list[Element]) -> str:
        kind, body = content[0] if content else (0, memoryview(b""))
        ending = "-le" if self._order == "<" else "-be"
        wide = {4: "utf-16", 17: "utf-16", 18: "utf-32"}
        return bytes(body).decode(wide[kind] + ending if kind in wide else "utf-8", "replace")

    def _inner(self, element: Element) -> Stored:
        kind, body = element
        if kind != _MATRIX:
            raise ValueError("a cell or struct holds something other than a variable")
        return self._describe(body, lambda: body)[1]

    def _records(self, shape: tuple[int, ...], content: list[Element]) -> list[dict[str, Stored]]:
        width, text = max(self._integers(content[0])[0], 1), bytes(content[1][1])
        names = [text[i : i + width].split(b"\0")[0].decode() for i in range(0, len(text), width)]
        if len(content) - 2 != len(names) * math.prod(shape):
            raise ValueError("a struct's fields do not match its declared shape")
        values = map(self._inner, content[2:])
        return [{name: next(values) for name in names} for _ in range(math.prod(shape))]

    def _dense(self, flags: int, shape: tuple[int, ...], content: list[Element]) -> Array:
        values = self._values(flags, content, _NUMERIC[flags & 0xFF])
        if values.size != math.prod(shape):
            raise ValueError("an array's data do not match its declared shape")
        return values.reshape(shape, order="F")

    def _sparse(self, flags: int, shape: tuple[int, ...], content: list[Element]) -> Array:
        rows, starts = (self._numbers(part).astype(int) for part in content[:2])
        rows = rows[: starts[-1]]
        if starts.size != shape[1] + 1 or rows.size != starts[-1]:
            raise ValueError("a sparse matrix does not match its declared shape")
        logical = flags & _LOGICAL_FLAG  # MATLAB labels those bytes as doubles
        values = np.ones(rows.size) if logical else self._values(flags, content[2:], "double")
        columns = np.searchsorted(starts, np.arange(rows.size), side="right") - 1
        return densified(shape, rows, columns, values[: rows.size])

    def _values(self, flags: int, content: list[Element], dtype: str) -> Array:
        """Whole numbers may be stored in a narrower type than their class."""
        parts = [self._numbers(part).astype(dtype) for part in content]
        if len(parts) != (2 if flags & _COMPLEX_FLAG else 1) or parts[0].size != parts[-1].size:
            raise ValueError("an array's real and imaginary parts do not match")
        return joined(*parts) if flags & _COMPLEX_FLAG else parts[0]

    def _numbers(self, element: Element) -> Array:
        return np.frombuffer(element[1], self._order + _ITEM_TYPES[element[0]])

    def _integers(self, element: Element) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(element[1]) // 4}i", element[1])


def _text(element: Element) -> str:
    return bytes(element[1]).decode()
