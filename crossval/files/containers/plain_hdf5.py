"""HDF5 files that MATLAB did not write, such as those from h5py and Julia.

h5py stores an array's axes in their own order, and Julia in reverse. The file does not say which.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.containers.hdf5 import Place, is_inside
from crossval.files.containers.npz import as_text, grouped, record_struct, without_booleans
from crossval.files.containers.variable import CELL, STRUCT, TEXT, Stored, joined
from solvers.problem import Array, InputError, library

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_OWN_GROUPS = ("_types",)  # JLD2 describes Julia's types there
_OWN_ATTRIBUTES = ("julia_type", "DIMENSION_LIST", "REFERENCE_LIST")  # they refer to other objects


def plain_hdf5_values(path: Path, reverse: bool) -> dict[str, Stored]:
    """Groups and compounds become structs, and attributes fields. `reverse` reverses all axes."""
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
    found = _attributes(group, place, reverse)
    for name in (name for name in group if name not in _OWN_GROUPS):
        if not is_inside(group, name):
            found[name] = Stored("link")
            continue
        item = group[name]
        found[name] = _describe(item, place.then(name), reverse)
        if not hasattr(item, "keys") and len(item.attrs):
            attributes = _attributes(item, place, reverse)
            found[f"{name}_attrs"] = Stored(STRUCT, fields=attributes.copy)
    return grouped(found)


def _describe(item: Any, place: Place, reverse: bool) -> Stored:
    if hasattr(item, "keys"):
        return Stored(STRUCT, fields=partial(place.opened, partial(_members, reverse=reverse)))
    if not hasattr(item, "shape") or item.external or item.is_virtual:
        return Stored("link")
    if item.shape is None:  # JLD2 stores `nothing` and empty arrays so
        return Stored("double", (0, 0), partial(np.zeros, (0, 0)))
    load = partial(place.opened, lambda dataset, _: _read(dataset.id))
    return _value(place, reverse, *_layout(item.id), load)


def _attributes(item: Any, place: Place, reverse: bool) -> dict[str, Stored]:
    found = {}
    for name in item.attrs:
        attribute = item.attrs.get_id(name)
        if name not in _OWN_ATTRIBUTES and attribute.shape is not None:
            dtype, shape = _layout(attribute)
            values = _read(attribute) if dtype.itemsize else np.zeros(0)
            found[name] = _value(place, reverse, dtype, shape, values.copy)
    return found


def _layout(stored: Any) -> tuple[Any, tuple[int, ...]]:
    """The dtype and the shape of a dataset or an attribute."""
    dtype = _dtype(stored.get_type())
    return dtype.base, stored.shape + dtype.shape


def _dtype(kind: Any) -> Any:
    """A number that NumPy lacks, such as a 128-bit integer, is read as a double."""
    types = library("h5py").h5t
    with suppress(TypeError, ValueError):
        return kind.dtype
    if kind.get_class() in (types.INTEGER, types.FLOAT):
        return np.dtype(float)
    if kind.get_class() == types.COMPOUND:
        members = range(kind.get_nmembers())
        names = (kind.get_member_name(number).decode() for number in members)
        dtypes = (_dtype(kind.get_member_type(number)) for number in members)
        return np.dtype(list(zip(names, dtypes, strict=True)))
    return np.dtype("V0")


def _read(stored: Any) -> Array:
    h5py, dtype = library("h5py"), _dtype(stored.get_type())
    values, kind = np.zeros(stored.shape, dtype), h5py.h5t.py_create(dtype)
    whole = () if isinstance(stored, h5py.h5a.AttrID) else (h5py.h5s.ALL, h5py.h5s.ALL)
    stored.read(*whole, values, mtype=kind)
    return values


def _value(
    place: Place, reverse: bool, dtype: Any, shape: tuple[int, ...], load: Callable[[], Array]
) -> Stored:
    h5py = library("h5py")
    if dtype.kind in "SU" or h5py.check_string_dtype(dtype):
        return Stored(TEXT, shape, text=lambda: as_text(load()))
    if dtype.names and dtype.names not in _PARTS:
        return record_struct(dtype, shape, load, partial(_value, place, reverse))
    if h5py.check_ref_dtype(dtype) is h5py.Reference or h5py.check_vlen_dtype(dtype) is not None:
        # JLD2 keeps an array that is a struct's field apart, and refers to it.
        element = partial(_element, place, reverse)
        if not shape:
            return element(load()[()])
        return Stored(CELL, shape[::-1], items=lambda: list(map(element, load().ravel())))
    if dtype.kind not in "biufc" and not dtype.names:
        return Stored("HDF5 data", shape)

    def numbers() -> Array:
        values = load()
        if dtype.names:
            values = joined(*(values[name] for name in dtype.names))
        return without_booleans(values.T if reverse else values)

    kind = f"complex {dtype[0].name}" if dtype.names else dtype.name
    return Stored(kind, shape[::-1] if reverse else shape, numbers)


def _element(place: Place, reverse: bool, element: Any) -> Stored:
    """What a reference leads to, or an array of variable length."""
    if isinstance(element, np.ndarray):
        return _value(place, reverse, element.dtype, element.shape, element.copy)
    if not element:
        return Stored("link")
    return place.then(element).opened(partial(_describe, reverse=reverse))
