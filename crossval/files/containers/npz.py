"""NumPy's .npz archives. Nothing is unpickled."""

import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from crossval.files.containers.variable import STRUCT, TEXT, Stored
from solvers.problem import Array


def npz_values(path: Path) -> dict[str, Stored]:
    """Names with a dot, such as `comm.qos_db`, become the fields of a struct."""
    with zipfile.ZipFile(path) as archive:
        flat = {m.removesuffix(".npy"): _describe(path, archive, m) for m in archive.namelist()}
    found: dict[str, Stored] = {}
    groups: dict[str, dict[str, Stored]] = {}
    for name, stored in flat.items():
        group, _, field = name.partition(".")
        if field and group not in flat:
            groups.setdefault(group, {})[field] = stored
        else:
            found[name] = stored
    return found | {name: Stored(STRUCT, fields=fields.copy) for name, fields in groups.items()}


def _describe(path: Path, archive: zipfile.ZipFile, member: str) -> Stored:
    if not member.endswith(".npy"):
        return Stored("file")
    with archive.open(member) as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    if dtype.kind in "biufc":
        return Stored(dtype.name, shape, partial(_read, path, member))
    return Stored(
        TEXT if dtype.kind in "SU" else "Python objects, which are never unpickled", shape
    )


def _read(path: Path, member: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        values = np.lib.format.read_array(file, allow_pickle=False)
    return values.astype(np.uint8) if values.dtype == bool else values
