"""Octave's default text format: `# name:` and `# type:` headers, each followed by its values."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from crossval.files.variable import Variable
from solvers.problem import Array

_ENTRY = re.compile(r"^[#%] name: *(.*?) *\n[#%] type: *(?:global )?(.*?) *$", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): *(\S+) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)|(double_)?range")


def octave_variables(path: Path, text: str) -> list[Variable]:
    """Numeric variables, and the fields of scalar structs. Cells and struct arrays are skipped."""
    if not text.endswith("\n"):
        raise ValueError("the last line is cut off")
    pieces = _ENTRY.split(text)[1:]
    found = []
    parents: list[list] = []  # [name, or None if skipped; members still to come]
    for name, kind, body in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        while parents and not parents[-1][1]:
            parents.pop()
        if parents:
            parents[-1][1] -= 1
        names = [parent for parent, _ in parents] + [name]
        fields, words = dict(_FIELD.findall(body)), _COMMENT.sub("", body)
        if kind in ("scalar struct", "struct"):
            parents.append([name if kind == "scalar struct" else None, int(fields["length"])])
        elif kind == "cell":
            parents.append([None, math.prod(_shape(fields, words))])
        elif _NUMERIC.fullmatch(kind) and None not in names:
            shape = (1, _range_length(words)) if kind.endswith("range") else _shape(fields, words)
            reader = partial(_values, kind, shape, "ndims" in fields, words)
            found.append(Variable(path, ".".join(names), shape, reader))
    return found


def _shape(fields: dict[str, str], words: str) -> tuple[int, ...]:
    if "ndims" in fields:
        count = int(fields["ndims"])
        return tuple(int(word) for word in words.split(maxsplit=count)[:count])
    return int(fields.get("rows", 1)), int(fields.get("columns", 1))


def _range_length(words: str) -> int:
    base, limit, step = map(float, words.split()[:3])
    return max(math.floor((limit - base) / step * (1 + 1e-14)) + 1, 0)


def _values(kind: str, shape: tuple[int, ...], has_ndims: bool, words: str) -> Array:
    """Two-dimensional matrices are written row by row, and all others in column order."""
    tokens = re.sub(r"[(),]", " ", words).replace("NA", "NaN").split()
    values = np.array(tokens[len(shape) if has_ndims else 0 :], dtype=float)
    if kind.endswith("range"):
        return values[0] + values[2] * np.arange(shape[1])[None]
    if values.size != math.prod(shape) * (2 if "complex" in kind else 1):
        raise ValueError("an array's values do not match its declared shape")
    values = values.astype(np.float32) if kind.startswith("float") else values
    values = values[::2] + 1j * values[1::2] if "complex" in kind else values
    return values.reshape(shape, order="F" if has_ndims else "C")
