"""Telling a container's format by its content."""

import re
from pathlib import Path

from crossval.files.containers.hdf5 import hdf5_values
from crossval.files.containers.mat5 import mat5_values
from crossval.files.containers.npz import npz_values
from crossval.files.containers.octave_text import octave_values
from crossval.files.containers.variable import Variable, damage_reported
from crossval.files.text import read_bytes
from solvers.problem import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE_HEADER = re.compile(r"^[#%] (Created by Octave|name: )", re.MULTILINE)


def is_array_file(path: Path) -> bool:
    head = read_bytes(path, 32)
    starts = (b"PK", b"MATLAB", _HDF5, b"# Created by Octave")
    return path.suffix.lower() in (".mat", ".npz") or head.startswith(starts)


def read_variables(path: Path) -> dict[str, Variable]:
    """Every top-level variable, also those whose content cannot be read."""
    head = read_bytes(path, 1024)
    with damage_reported(path):
        if head.startswith(b"PK"):
            found = npz_values(path)
        elif head[512:520] == _HDF5 or head.startswith(b"MATLAB 7.3"):
            found = hdf5_values(path)
        elif head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
            found = mat5_values(path)
        elif _OCTAVE_HEADER.search(head.replace(b"\0", b"").decode("ascii", errors="ignore")):
            found = octave_values(path)
        else:
            raise InputError(f"{path} is {_what_instead(head)}")
    return {name: Variable(path, name, stored) for name, stored in found.items()}


def _what_instead(head: bytes) -> str:
    if head.startswith(b"\x93NUMPY"):
        return "a single .npy array; save x and positions together with numpy.savez"
    if head.startswith((b"Octave-1", b"\x1f\x8b", _HDF5)):
        return "in a binary, zipped or HDF5 format that MATLAB does not write; use save -v7"
    return "not an .npz file, a MATLAB file (v5 to v7.3) or an Octave text file"
