"""The numeric variables of an .npz, MATLAB or Octave file, by dotted name. Nothing is unpickled."""

import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.mat5 import mat5_variables
from crossval.files.octave_text import octave_variables
from crossval.files.text import read_bytes, read_text
from crossval.files.variable import Variable, damage_reported
from solvers.problem import Array, InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE_HEADER = re.compile(r"^[#%] (Created by Octave|name: )", re.MULTILINE)
_MAX_NESTING = 4


def is_array_file(path: Path) -> bool:
    head = read_bytes(path, 32)
    starts = (b"PK", b"MATLAB", _HDF5, b"# Created by Octave")
    return path.suffix.lower() in (".mat", ".npz") or head.startswith(starts)


def read_variables(path: Path) -> dict[str, Variable]:
    """The format is told by content. Fields of a struct are named `struct.field`."""
    head = read_bytes(path, 1024)
    with damage_reported(path):
        if head.startswith(b"PK"):
            found = _npz_variables(path)
        elif head[512:520] == _HDF5 or head.startswith(b"MATLAB 7.3"):
            found = _hdf5_variables(path)
        elif head[126:128] in (b"IM", b"MI") or head.startswith(b"MATLAB"):
            found = mat5_variables(path)
        elif _OCTAVE_HEADER.search(head.replace(b"\0", b"").decode("ascii", errors="ignore")):
            found = octave_variables(path, read_text(path))
        else:
            raise InputError(f"{path} is {_what_instead(head)}")
    return {variable.name: variable for variable in found}


def _what_instead(head: bytes) -> str:
    if head.startswith(b"\x93NUMPY"):
        return "a single .npy array; save x and positions together with numpy.savez"
    if head.startswith((b"Octave-1", b"\x1f\x8b", _HDF5)):
        return "in a binary, zipped or HDF5 format that MATLAB does not write; use save -v7"
    return "not an .npz file, a MATLAB file (v5 to v7.3) or an Octave text file"


def _npz_variables(path: Path) -> list[Variable]:
    def read(member: str) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def refuse(name: str) -> Array:
        raise InputError(
            f"{path}: {name} holds Python objects or text, not numbers; nothing is unpickled"
        )

    found = []
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(file)
            name = member.removesuffix(".npy")
            reader = partial(read, member) if dtype.kind in "iufc" else partial(refuse, name)
            found.append(Variable(path, name, shape, reader))
    return found


def _hdf5_variables(path: Path) -> list[Variable]:
    """MATLAB v7.3 reverses the axes and stores complex numbers as (real, imag) records."""
    import h5py

    def read(location: str) -> Array:
        with h5py.File(path, "r") as file:
            stored = np.asarray(file[location][()])
        return (stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored).T

    def walk(group: Any, names: tuple[str, ...]) -> list[Variable]:
        found = []
        for name in group:
            # Links could lead to other files, and "#refs#" holds the contents of cell arrays.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item, inner = group[name], (*names, name)
            if isinstance(item, h5py.Group):
                found += walk(item, inner) if len(inner) < _MAX_NESTING else []
            elif _is_numeric(item):
                found.append(
                    Variable(path, ".".join(inner), item.shape[::-1], partial(read, item.name))
                )
        return found

    with h5py.File(path, "r") as file:
        return walk(file, ())


def _is_numeric(dataset: Any) -> bool:
    dtype, attributes = dataset.dtype, dataset.attrs
    if dataset.external or dataset.is_virtual or "MATLAB_empty" in attributes:
        return False
    if attributes.get("MATLAB_class") in (b"char", "char", b"logical", "logical"):
        return False
    parts = [dtype[name] for name in dtype.names] if dtype.names == ("real", "imag") else [dtype]
    return all(part.kind in "iufc" for part in parts)
