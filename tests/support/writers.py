"""Files as MATLAB and Octave write them."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
from scipy import sparse


def octave(script, folder):
    """Run a script in real Octave, or skip the test. Returns what it printed."""
    if not shutil.which("octave"):
        pytest.skip("needs Octave")
    ended = subprocess.run(
        ["octave", "--no-gui", "--norc", "--eval", script],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def cell(*items):
    """A 1 x N cell, for savemat and save_v73."""
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def struct_array(*records):
    array = np.empty((1, len(records)), [(name, object) for name in records[0]])
    for index, record in enumerate(records):
        array[0, index] = tuple(record.values())
    return array


def save_v73(path, variables):
    """MATLAB's HDF5 layout: axes reversed, and the elements of containers under #refs#."""

    def records(values):
        if not np.iscomplexobj(values):
            return values
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")

    def references(group, name, items):
        refs = file.require_group("#refs#")
        stored = [store(refs, f"r{next(numbers)}", item).ref for item in items.T.ravel()]
        group[name] = np.array(stored, h5py.ref_dtype).reshape(items.T.shape)

    def store(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            kind, inner = "struct", group.create_group(name)
            for field, content in value.items():
                store(inner, field, content)
        elif sparse.issparse(value):
            inner, value = group.create_group(name), value.tocsc()
            inner.update({"data": records(value.data), "ir": value.indices, "jc": value.indptr})
            inner.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, str):
            kind, group[name] = "char", np.array([[ord(c)] for c in value], np.uint16)
        elif np.asarray(value).dtype.names:
            kind, inner = "struct", group.create_group(name)
            for field in value.dtype.names:
                references(inner, field, value[field])
        elif np.asarray(value).dtype == object:
            kind = "cell"
            references(group, name, value)
        else:
            group[name] = records(np.atleast_2d(value).T)
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    numbers = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
