"""Telling a container's format by its content."""

import os
import re
from pathlib import Path

from crossval.files.containers.hdf5 import hdf5_values
from crossval.files.containers.mat5 import mat5_values
from crossval.files.containers.npz import PYTORCH, npz_values
from crossval.files.containers.octave_text import octave_values
from crossval.files.containers.plain_hdf5 import has_matlab_classes, plain_hdf5_values
from crossval.files.containers.variable import Variable, damage_reported
from crossval.files.text import read_bytes, refuse_spreadsheet
from solvers.problem import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT5 = b"\0\1IM", b"\1\0MI"  # its version and byte order
_OLD_PYTORCH = b"\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"  # its magic number, pickled
_OCTAVE_HEADER = re.compile(r"^[#%] (Created by Octave|name: )", re.MULTILINE)


def is_array_file(path: Path) -> bool:
    head = read_bytes(path, 1024)
    starts = (b"PK", b"MATLAB", b"# Created by Octave", b"\x80")
    return path.suffix.lower() in (".mat", ".npz") or head.startswith(starts) or _is_hdf5(path)


def is_plain_hdf5(path: Path) -> bool:
    """Whether it is an HDF5 file that does not follow MATLAB's layout."""
    head = read_bytes(path, 1024)
    with damage_reported(path):
        return _is_hdf5(path) and not head.startswith(b"MATLAB") and not has_matlab_classes(path)


def read_variables(path: Path, *, reverse_hdf5: bool = False) -> dict[str, Variable]:
    """Every top-level variable, also those whose content cannot be read.

    `reverse_hdf5` reverses the axes in a plain HDF5 file, as a file from Julia needs.
    """
    head = read_bytes(path, 1024)
    refuse_spreadsheet(path, head)
    with damage_reported(path):
        if head.startswith(b"PK"):
            found = npz_values(path)
        elif is_plain_hdf5(path):
            found = plain_hdf5_values(path, reverse_hdf5)
        elif head.startswith(b"MATLAB 7.3") or (_is_hdf5(path) and head[124:128] not in _MAT5):
            found = hdf5_values(path)
        elif head.startswith(b"MATLAB") or head[124:128] in _MAT5:
            found = mat5_values(path)
        elif _OCTAVE_HEADER.search(head.replace(b"\0", b"").decode("ascii", errors="ignore")):
            found = octave_values(path)
        else:
            raise InputError(f"{path} is {_what_instead(head)}")
    return {name: Variable(path, name, stored) for name, stored in found.items()}


def _is_hdf5(path: Path) -> bool:
    """The signature stands at the start, or after a user block of 512 bytes times a power of 2."""
    with damage_reported(path), path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        for place in (0, *(512 << power for power in range((size // 512).bit_length()))):
            file.seek(place)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


def _what_instead(head: bytes) -> str:
    if head.startswith(b"\x93NUMPY"):
        return "a single .npy array; save x and positions together with numpy.savez"
    if _OLD_PYTORCH in head[:32]:
        return PYTORCH
    if re.match(b"\x80[\x02-\x05]", head):
        return "a Python pickle, which is never unpickled; save the arrays with numpy.savez"
    if head.startswith((b"Octave-1", b"\x1f\x8b")):
        return "in a binary or zipped format that MATLAB does not write; use save -v7"
    return "not an .npz file, an HDF5 file, a MATLAB file (v5 to v7.3) or an Octave text file"
