"""NumPy's .npz archives. Nothing is unpickled."""

import zipfile
from functools import partial
from pathlib import Path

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
    if dtype.kind in "biufc":
        return Stored(dtype.name, shape, partial(_read, path, member))
    if dtype.kind in "SU":
        return Stored(TEXT, shape, text=lambda: as_text(_read(path, member)))
    return Stored(PICKLED if dtype.hasobject else "records", shape)


def as_text(values: Array) -> str:
    """An array of strings or bytes, one element a line."""
    parts = values.ravel().tolist()
    return "\n".join(part.decode("latin-1") if isinstance(part, bytes) else part for part in parts)


def _archived_text(path: Path, member: str) -> str:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return file.read(MAX_ENTRIES).decode("utf-8-sig", errors="replace")


def _read(path: Path, member: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        values = np.lib.format.read_array(file, allow_pickle=False)
    return values.astype(np.uint8) if values.dtype == bool else values
