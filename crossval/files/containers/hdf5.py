"""MATLAB v7.3 files: HDF5 with the axes reversed and complex numbers as (real, imag) records."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from crossval.files.containers.variable import (
    CELL,
    HANDLE,
    MAX_ENTRIES,
    TEXT,
    Stored,
    densified,
    joined,
    structs,
)
from solvers.problem import Array, InputError, library

Read = TypeVar("Read")
_NUMERIC = {"", "double", "single", "logical", "canonical empty"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def hdf5_values(path: Path) -> dict[str, Stored]:
    return Place(path).opened(_members)


class Place:
    """A way to an object: the names and references that lead there from the root."""

    def __init__(self, path: Path, *steps: Any) -> None:
        self._path, self._steps = path, steps

    def then(self, step: Any) -> "Place":
        kept = self._steps if isinstance(step, str) else ()  # a reference is absolute
        return Place(self._path, *kept, step)

    def opened(self, read: Callable[[Any, "Place"], Read]) -> Read:
        """The file is open only while it is read, so that Windows lets its owner replace it."""
        with library("h5py").File(self._path, "r") as item:
            for step in self._steps:
                item = item[step]
            try:
                return read(item, self)
            except OSError:
                _refuse_missing_filter(self._path, item)
                raise


def _refuse_missing_filter(path: Path, item: Any) -> None:
    if hasattr(item, "keys"):
        return
    settings = item.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not library("h5py").h5z.filter_avail(number):
            title = name.decode(errors="replace").partition(";")[0].strip()
            raise InputError(
                f"{path}: {item.name.lstrip('/')} is compressed with the HDF5 filter "
                f"{f'{number} {title:.40}'.strip()}, which is not installed. Save it with gzip or "
                "without compression, or set HDF5_PLUGIN_PATH to the folder of that filter"
            ) from None


def _members(group: Any, place: Place) -> dict[str, Stored]:
    """Groups such as `#refs#` hold the insides of cells and objects."""
    return {
        name: _describe(group[name], place.then(name)) if is_inside(group, name) else Stored("link")
        for name in group
        if not name.startswith("#")
    }


def _describe(item: Any, place: Place) -> Stored:
    kind, is_group = _class(item), hasattr(item, "keys")
    if kind == "function_handle":
        return Stored(HANDLE)
    if "MATLAB_object_decode" in item.attrs or kind not in {*_NUMERIC, "char", "cell", "struct"}:
        return Stored(f"{kind} object".strip())
    if is_group and "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), _part(item, "jc").size - 1
        return Stored("sparse", shape, lambda: place.opened(lambda g, _: _sparse(g, shape)))
    if is_group:
        columns = [name for name in item if is_inside(item, name) and _spans_array(item[name])]
        shape = item[columns[0]].shape[::-1] if columns else (1, 1)
        return structs(shape, partial(place.opened, _records if columns else _single_record))
    if item.external or item.is_virtual:
        return Stored("link")
    if "MATLAB_empty" in item.attrs:
        kind = {"char": TEXT, "canonical empty": "double"}.get(kind, kind)
        return Stored(kind, (0, 0), partial(np.zeros, (0, 0)) if kind in _NUMERIC else None)
    shape, names = item.shape[::-1], item.dtype.names
    if item.dtype.kind == "O" and kind == "cell":
        return Stored(CELL, shape, items=partial(place.opened, _referenced))
    parts = [item.dtype[name] for name in names] if names == ("real", "imag") else [item.dtype]
    if kind == "char" or any(part.kind not in "iufc" for part in parts):
        if kind == "char":
            return Stored(TEXT, shape, text=partial(place.opened, _characters))
        return Stored("HDF5 data", shape)
    kind = f"{'complex ' * bool(names)}{kind or parts[0].name}"
    return Stored(kind, shape, lambda: place.opened(lambda dataset, _: _numbers(dataset).T))


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def is_inside(group: Any, name: str) -> bool:
    """Links could lead to other files."""
    return isinstance(group.get(name, getlink=True), library("h5py").HardLink)


def _spans_array(field: Any) -> bool:
    """A struct array keeps each field as references, with no class of its own."""
    return not hasattr(field, "keys") and field.dtype.kind == "O" and not _class(field)


def _referenced(dataset: Any, place: Place) -> list[Stored]:
    return [_describe(dataset.file[r], place.then(r)) for r in dataset[()].ravel()]


def _single_record(group: Any, place: Place) -> list[dict[str, Stored]]:
    return [_members(group, place)]


def _records(group: Any, place: Place) -> list[dict[str, Stored]]:
    columns = [_referenced(_part(group, name), place) for name in group]
    return [dict(zip(group, record, strict=True)) for record in zip(*columns, strict=True)]


def _part(group: Any, name: str) -> Any:
    dataset = group[name] if is_inside(group, name) else None
    if dataset is None or dataset.external or dataset.is_virtual or dataset.size > MAX_ENTRIES:
        raise ValueError(f"{name} is stored elsewhere, or too large")
    return dataset


def _characters(dataset: Any, place: Place) -> str:
    return str(dataset[()].T.astype("<u2").tobytes().decode("utf-16-le", errors="replace"))


def _numbers(dataset: Any) -> Array:
    stored = np.asarray(dataset[()])
    return joined(stored["real"], stored["imag"]) if stored.dtype.names else stored


def _sparse(group: Any, shape: tuple[int, ...]) -> Array:
    if "data" not in group:
        return np.zeros(shape)
    rows, starts = (_numbers(_part(group, name)).ravel().astype(int) for name in ("ir", "jc"))
    columns = np.searchsorted(starts, np.arange(rows.size), side="right") - 1
    return densified(shape, rows, columns, _numbers(_part(group, "data")).ravel())
