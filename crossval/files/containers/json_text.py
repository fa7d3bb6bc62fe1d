"""Settings that a file holds as JSON text, seen as a struct."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from crossval.files.containers.npz import grouped
from crossval.files.containers.selection import walk
from crossval.files.containers.variable import CELL, TEXT, Stored, Variable, unwrapped
from crossval.files.schema import SECTION_OF
from solvers.problem import InputError

_JSON = "JSON text"


def json_structs(variables: Mapping[str, Variable]) -> list[Variable]:
    """A struct for each text, at any depth, that holds a JSON object. It keeps the text's name."""
    return [found for variable in walk(variables) if (found := json_struct(unwrapped(variable)))]


def json_struct(variable: Variable) -> Variable | None:
    """None unless it is text that holds a JSON object."""
    if not variable.text.lstrip().startswith("{"):
        return None
    try:
        content = json.loads(variable.text, object_pairs_hook=partial(_unique, variable))
    except InputError:
        raise
    except (ValueError, RecursionError):
        return None
    return Variable(variable.path, variable.name, Stored(_JSON, fields=partial(_fields, content)))


def _unique(variable: Variable, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    for key, value in pairs:
        if key.lower() in SECTION_OF.keys() | SECTION_OF.values() and value is not table[key]:
            raise InputError(f"{variable.path}: the text {variable.name} gives {key} twice")
    return table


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
