"""An entry in a list of arrays: a known name, wavelengths or a design file."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.design import load_positions
from solvers.problem import InputError, Instance
from solvers.problem.arrays import ANY_POSITIONS, ARRAY_NAMES, array_name, resolve_positions

_FILE_ENDINGS = ".npz", ".mat", ".h5", ".hdf5", ".jld2", ".txt"


def array_fields(entry: Any) -> dict[str, str]:
    """The fields of a `Cell` for an entry. "NAME=0,3,6" is short for a table with both keys.

    A design file stays under `array` until `with_file_read`.
    """
    if isinstance(entry, str) and "=" in entry:
        entry = dict(zip(("name", "positions"), entry.rsplit("=", 1), strict=True))
    if not isinstance(entry, Mapping):
        array = _as_text(entry)
        return {"array": array, "array_label": array} if is_file(array) else {"array": array}
    if entry.keys() != {"name", "positions"} or not isinstance(entry["name"], str):
        raise InputError('write an array with a name as { name = "mine", positions = [0, 3, 6] }')
    name, array = entry["name"].strip(), _as_text(entry["positions"])
    if not name or name.lower() in (*ARRAY_NAMES, ANY_POSITIONS):
        raise InputError(f"an array cannot have the name {name!r}; choose another")
    if array in ARRAY_NAMES:
        raise InputError(f"only a list of wavelengths or a file can get a name, and not {array}")
    return {"array": array, "array_label": name}


def is_file(array: str) -> bool:
    return array.lower().endswith(_FILE_ENDINGS)


def with_file_read(fields: dict[str, str], instance: Instance, folder: Path) -> dict[str, str]:
    """The same fields, with a design file's positions in place of its name."""
    if not is_file(fields["array"]):
        return fields
    path = folder / fields["array"]
    positions = load_positions(path, instance.n_tx)
    try:
        resolve_positions(instance, positions)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    return fields | {"array": array_name(positions), "array_file": str(path.absolute())}


def _as_text(array: Any) -> str:
    if isinstance(array, str | Path) and is_file(str(array).strip()):
        return Path(str(array).strip()).as_posix()
    if isinstance(array, str):
        return array_name(array)
    with suppress(TypeError, ValueError):
        if np.ndim(array) or array == 0:  # one antenna can only stand at 0
            return array_name(array)
    raise InputError(
        f"an array is a name, a list of wavelengths or a design file, not {array!r:.60}"
    )
