"""HDF5 files that MATLAB did not write, such as those from h5py and Julia.

h5py stores an array's axes in their own order, and Julia in reverse. The file does not say which.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.containers.hdf5 import Place, is_inside
from crossval.files.containers.npz import as_text, grouped
from crossval.files.containers.variable import STRUCT, TEXT, Stored, joined
from solvers.problem import Array, InputError, library

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_OWN_GROUPS = ("_types",)  # JLD2 describes Julia's types there


def plain_hdf5_values(path: Path, reverse: bool) -> dict[str, Stored]:
    """Groups become structs, and attributes their fields. `reverse` reverses all axes."""
    return Place(path).opened(partial(_members, reverse=reverse))


def has_matlab_classes(path: Path) -> bool:
    """Whether an HDF5 file without MATLAB's header follows MATLAB's layout all the same."""

    def marked(root: Any, place: Place) -> bool:
        marks = {mark for name in root if is_inside(root, name) for mark in root[name].attrs}
        if "OCTAVE_NEW_FORMAT" in marks:
            raise InputError(f"{path} is in Octave's own HDF5 format; use save -v7")
        return "MATLAB_class" in marks

    return Place(path).opened(marked)


def _members(group: Any, place: Place, reverse: bool) -> dict[str, Stored]:
    found = _attributes(group, reverse)
    for name in (name for name in group if name not in _OWN_GROUPS):
        if not is_inside(group, name):
            found[name] = Stored("link")
            continue
        item = group[name]
        found[name] = _describe(item, place.then(name), reverse)
        if not hasattr(item, "keys") and len(item.attrs):
            found[f"{name}_attrs"] = Stored(STRUCT, fields=_attributes(item, reverse).copy)
    return grouped(found)


def _describe(item: Any, place: Place, reverse: bool) -> Stored:
    if hasattr(item, "keys"):
        return Stored(STRUCT, fields=partial(place.opened, partial(_members, reverse=reverse)))
    if not hasattr(item, "shape") or item.external or item.is_virtual:
        return Stored("link")
    load = partial(place.opened, lambda dataset, _: np.asarray(dataset[()]))
    return _value(item.dtype, item.shape or (), load, reverse)


def _attributes(item: Any, reverse: bool) -> dict[str, Stored]:
    values = {name: np.asarray(item.attrs[name]) for name in item.attrs}
    return {name: _value(v.dtype, v.shape, v.copy, reverse) for name, v in values.items()}


def _value(dtype: Any, shape: tuple[int, ...], load: Callable[[], Array], reverse: bool) -> Stored:
    if dtype.kind in "SU" or library("h5py").check_string_dtype(dtype):
        return Stored(TEXT, shape, text=lambda: as_text(load()))
    if dtype.kind not in "biufc" and dtype.names not in _PARTS:
        return Stored("HDF5 data", shape)

    def numbers() -> Array:
        values = load()
        if dtype.names:
            values = joined(*(values[name] for name in dtype.names))
        values = values.astype(np.uint8) if values.dtype == bool else values
        return values.T if reverse else values

    kind = f"complex {dtype[0].name}" if dtype.names else dtype.name
    return Stored(kind, shape[::-1] if reverse else shape, numbers)
