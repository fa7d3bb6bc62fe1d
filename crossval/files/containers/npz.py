"""NumPy's .npz archives. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.containers.variable import MAX_ENTRIES, PICKLED, STRUCT, TEXT, Stored
from solvers.problem import Array, InputError

PYTORCH = (
    "a PyTorch file, which can only be read by unpickling it. Save the tensors with "
    "numpy.savez('design.npz', x=x.numpy(force=True), positions=positions.numpy(force=True))"
)


def npz_values(path: Path) -> dict[str, Stored]:
    with zipfile.ZipFile(path) as archive:
        if any(member.endswith("data.pkl") for member in archive.namelist()):
            raise InputError(f"{path} is {PYTORCH}")
        flat = {m.removesuffix(".npy"): _describe(path, archive, m) for m in archive.namelist()}
    return grouped(flat)


def grouped(flat: dict[str, Stored]) -> dict[str, Stored]:
    """Names such as `comm.qos_db` and `comm/qos_db` become the fields of a struct."""
    found: dict[str, Stored] = {}
    groups: dict[str, dict[str, Stored]] = {}
    for name, stored in flat.items():
        group, _, field = name.replace("/", ".").partition(".")
        if field and group not in flat:
            groups.setdefault(group, {})[field] = stored
        else:
            found[name] = stored
    return found | {name: Stored(STRUCT, fields=fields.copy) for name, fields in groups.items()}


def _describe(path: Path, archive: zipfile.ZipFile, member: str) -> Stored:
    if member.endswith(".json"):
        return Stored(TEXT, text=partial(_archived_text, path, member))
    if not member.endswith(".npy"):
        return Stored("file")
    with archive.open(member) as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    if dtype.hasobject:
        return Stored(PICKLED, shape)
    return _value(dtype, shape, partial(_read, path, member))


def _value(dtype: Any, shape: tuple[int, ...], load: Callable[[], Array]) -> Stored:
    if dtype.names:
        return record_struct(dtype, shape, load, _value)
    if dtype.kind in "biufc":
        return Stored(dtype.name, shape, lambda: without_booleans(load()))
    if dtype.kind in "SU":
        return Stored(TEXT, shape, text=lambda: as_text(load()))
    return Stored("records", shape)


def record_struct(
    dtype: Any, shape: tuple[int, ...], load: Callable[[], Array], describe: Callable[..., Stored]
) -> Stored:
    """Records as one struct, whose fields are their columns.

    `describe` takes a column's dtype, its shape, and a function that loads it.
    """
    if math.prod(shape) * dtype.itemsize > 16 * MAX_ENTRIES:
        return Stored("records", shape)

    def column(name: str) -> Stored:
        return describe(dtype[name].base, shape + dtype[name].shape, lambda: load()[name])

    return Stored(STRUCT, fields=lambda: {name: column(name) for name in dtype.names})


def without_booleans(values: Array) -> Array:
    return values.astype(np.uint8) if values.dtype == bool else values


def as_text(values: Array) -> str:
    """An array of strings or bytes, one element a line."""
    parts = values.ravel().tolist()
    return "\n".join(part.decode("latin-1") if isinstance(part, bytes) else part for part in parts)


def _archived_text(path: Path, member: str) -> str:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return file.read(MAX_ENTRIES).decode("utf-8-sig", errors="replace")


def _read(path: Path, member: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
