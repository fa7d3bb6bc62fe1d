"""An entry in a list of arrays: a known name, wavelengths, or wavelengths with their own name."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from solvers.problem import InputError
from solvers.problem.arrays import ANY_POSITIONS, ARRAY_NAMES, array_name


def array_fields(entry: Any) -> dict[str, str]:
    """The fields of a `Cell` for an entry. "NAME=0,3,6" is short for a table with both keys."""
    if isinstance(entry, str) and "=" in entry:
        entry = dict(zip(("name", "positions"), entry.rsplit("=", 1), strict=True))
    if not isinstance(entry, Mapping):
        return {"array": _as_text(entry)}
    if entry.keys() != {"name", "positions"} or not isinstance(entry["name"], str):
        raise InputError('write an array with a name as { name = "mine", positions = [0, 3, 6] }')
    name, array = entry["name"].strip(), _as_text(entry["positions"])
    if not name or name.lower() in (*ARRAY_NAMES, ANY_POSITIONS):
        raise InputError(f"an array cannot have the name {name!r}; choose another")
    if array in ARRAY_NAMES:
        raise InputError(f"only a list of wavelengths can get a name, and not {array}")
    return {"array": array, "array_label": name}


def _as_text(array: Any) -> str:
    if isinstance(array, str):
        return array_name(array)
    with suppress(TypeError, ValueError):
        if np.ndim(array) or array == 0:  # one antenna can only stand at 0
            return array_name(array)
    raise InputError(f"an array is a name or a list of wavelengths, not {array!r:.60}")
