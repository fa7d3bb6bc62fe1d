"""MATLAB v5 to v7 files. SciPy decodes them, after their declared sizes have been checked here.

SciPy allocates whatever a header declares, even deep inside a struct, and trusts its type codes.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from crossval.files.text import MAX_TEXT_BYTES, read_bytes
from crossval.files.variable import Variable
from solvers.problem import Array, InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _NUMERIC_CLASSES = 2, range(6, 16)
_COMPLEX_FLAG = 0x800
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_PEEK_BYTES = 4096
_MAX_NESTING = 4


def mat5_variables(path: Path) -> list[Variable]:
    content = memoryview(read_bytes(path))
    if bytes(content[126:_HEADER_BYTES]) not in (b"IM", b"MI"):
        raise ValueError("the header is incomplete")
    file = _File(path, bytes(content[:_HEADER_BYTES]))
    found: list[Variable] = []
    for kind, body in file.elements(content[_HEADER_BYTES:], padded=False):
        if kind in (_MATRIX, _COMPRESSED):
            found += file.top_level(body, kind == _COMPRESSED)
    return found


class _File:
    def __init__(self, path: Path, header: bytes) -> None:
        self._path, self._header = path, header
        self._order = "<" if header.endswith(b"IM") else ">"

    def elements(self, data: memoryview, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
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

    def top_level(self, stored: memoryview, compressed: bool) -> list[Variable]:
        """Only structs are unpacked now; other variables wait until they are asked for."""
        head = self._inflate(stored, _PEEK_BYTES)[8:] if compressed else stored
        parts = self.elements(head)
        flags, shape, name = self._describe(parts)

        def body() -> memoryview:
            if not compressed:
                return stored
            size = struct.unpack_from(f"{self._order}I", self._inflate(stored, 8), 4)[0]
            if size > MAX_TEXT_BYTES:
                raise InputError(
                    f"{self._path}: {name} is above the size limit of {MAX_TEXT_BYTES >> 20} MiB"
                )
            return next(self.elements(self._inflate(stored, size + 16, whole=True)))[1]

        if flags & 0xFF in _NUMERIC_CLASSES:
            return [Variable(self._path, name, shape, lambda: self._decode(body()))]
        return self._walk(body(), (name,)) if flags & 0xFF == _STRUCT else []

    def _walk(self, body: memoryview, names: tuple[str, ...]) -> list[Variable]:
        if not body:
            return []
        parts = self.elements(body)
        flags, shape, _ = self._describe(parts)
        if flags & 0xFF in _NUMERIC_CLASSES:
            return [Variable(self._path, ".".join(names), shape, partial(self._decode, body))]
        if flags & 0xFF != _STRUCT or math.prod(shape) != 1 or len(names) >= _MAX_NESTING:
            return []
        width, text = self._integers(next(parts)[1])[0], bytes(next(parts)[1])
        fields = [
            text[i : i + width].split(b"\0")[0].decode() for i in range(0, len(text), max(width, 1))
        ]
        return [
            variable
            for field, (_, inner) in zip(fields, parts, strict=True)
            for variable in self._walk(inner, (*names, field))
        ]

    def _describe(
        self, parts: Iterator[tuple[int, memoryview]]
    ) -> tuple[int, tuple[int, ...], str]:
        flags = self._integers(next(parts)[1])[0]
        if flags & 0xFF != _STRUCT and flags & 0xFF not in _NUMERIC_CLASSES:
            return flags, (), ""  # objects and function handles are laid out differently
        return flags, self._integers(next(parts)[1]), bytes(next(parts)[1]).decode()

    def _decode(self, body: memoryview) -> Array:
        """Hand SciPy a file that holds this one checked array."""
        from scipy.io import loadmat

        parts = self.elements(body)
        flags, shape, _ = self._describe(parts)
        sizes = [len(data) / _ITEM_BYTES.get(kind, math.nan) for kind, data in parts]
        if sizes != [math.prod(shape)] * (2 if flags & _COMPLEX_FLAG else 1):
            raise ValueError("an array's data do not match its declared shape")
        tag = struct.pack(f"{self._order}II", _MATRIX, len(body))
        loaded = loadmat(io.BytesIO(self._header + tag + bytes(body)))
        return list(loaded.values())[-1]

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(data) // 4}i", data)

    @staticmethod
    def _inflate(stored: memoryview, limit: int, whole: bool = False) -> memoryview:
        inflater = zlib.decompressobj()
        data = inflater.decompress(stored, limit)
        if whole and not inflater.eof:  # only the stream's end carries its checksum
            raise ValueError("a compressed variable is incomplete")
        return memoryview(data)
