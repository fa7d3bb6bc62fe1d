"""Settings that a file holds as JSON text, seen as a struct."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from crossval.files.containers.npz import grouped
from crossval.files.containers.selection import walk
from crossval.files.containers.variable import CELL, TEXT, Stored, Variable, unwrapped

_JSON = "JSON text"


def json_structs(variables: Mapping[str, Variable]) -> list[Variable]:
    """A struct for each text, at any depth, that holds a JSON object. It keeps the text's name."""
    found = []
    for variable in map(unwrapped, walk(variables)):
        if variable.text.lstrip().startswith("{"):
            try:
                content = json.loads(variable.text)
            except (ValueError, RecursionError):
                continue
            stored = Stored(_JSON, fields=partial(_fields, content))
            found.append(Variable(variable.path, variable.name, stored))
    return found


def _fields(table: Mapping[str, Any]) -> dict[str, Stored]:
    return grouped({key: _stored(key, value) for key, value in table.items() if value is not None})


def _stored(key: str, value: Any) -> Stored:
    if isinstance(value, Mapping):
        return Stored(_JSON, fields=partial(_fields, value))
    if isinstance(value, str) or value is None:
        return Stored(TEXT, text=lambda: value or "")
    try:
        numbers = np.array(value)
    except ValueError:  # rows of unequal length
        numbers = np.array(None)
    if numbers.dtype.kind not in "biuf":
        items = value if isinstance(value, list) else []
        return Stored(CELL, (1, len(items)), items=lambda: [_stored("", item) for item in items])
    if key == "H" and numbers.shape[-1:] == (2,):  # [re, im], as in a scenario file
        numbers = numbers[..., 0] + 1j * numbers[..., 1]
    return Stored(numbers.dtype.name, numbers.shape, (numbers * 1).copy)
