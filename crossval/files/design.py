"""Designs as people save them."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.atomic import atomic_file
from crossval.files.keys import check_version
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.files.variable import Variable, refuse_huge
from crossval.files.variables import read_variables
from crossval.referee.assessment import checked_design
from crossval.referee.definitions import wavelength_m
from solvers.problem import Array, Design, InputError, Instance
from solvers.problem.arrays import ArraySource, fixed_positions

DESIGN_VERSION = 1
AXES = ("antenna", "subcarrier", "symbol")
_VERSION_NAME = "crossval_version"  # users' files may have a `version` of their own


def load_design(
    path: str | Path,
    scenario: ScenarioSource,
    *,
    x_name: str | None = None,
    positions_name: str | None = None,
    positions_unit: str = "wavelengths",
    axes: str | None = None,
    positions: ArraySource | None = None,
) -> Design:
    """Read an .npz, MATLAB (v5 to v7.3) or Octave text file, keeping its precision.

    `x` may be (n_tx, n_subcarriers, n_symbols), X_RE or vec(X_RE); `axes`, such as
    "subcarrier,symbol,antenna", states any other order. `positions` (an array's name or
    wavelengths) stands in when the file has none.
    """
    path, instance = Path(path), load_scenario(scenario)
    metres = _is_metres(positions_unit)
    variables = read_variables(path)
    if _VERSION_NAME in variables:
        check_version(
            next(iter(variables[_VERSION_NAME].load().ravel().tolist()), None), DESIGN_VERSION, path
        )
    waveform = _find(variables, x_name, ("x", "x_re"), path, "--x-name")
    if waveform is None:
        raise _missing(path, variables, x_name or "x", "name the waveform with --x-name")
    refuse_huge(path, waveform.name, waveform.shape)
    stored = _find(
        variables, positions_name, ("positions",), path, "--positions-name", waveform.name
    )
    if stored is None and (positions is None or positions_name):
        advice = "name them with --positions-name, or give a fixed array with --positions"
        raise _missing(path, variables, positions_name or "positions", advice)
    try:
        order = _layout(waveform.shape, instance, axes)
        if stored is not None and [n for n in stored.shape if n != 1] not in ([], [instance.n_tx]):
            raise InputError(
                f"{stored.name} has shape {stored.shape}, not a row or column of {instance.n_tx}"
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    given = None if positions is None else fixed_positions(instance, positions)
    found = given if stored is None else stored.load().ravel()
    assert found is not None
    found = found / wavelength_m(instance) if metres and stored is not None else found
    design = Design(_arranged(waveform.load(), instance, order), found)
    try:
        checked_design(instance, design)
        if given is not None and not np.allclose(found, given, rtol=0, atol=1e-5):
            raise InputError("its positions differ from the array given with --positions")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return design


def save_design(path: str | Path, design: Design) -> None:
    """Write `x` and `positions` as .npz or .mat."""
    from scipy.io import savemat

    path = checked_design_path(path)
    content: dict[str, Any] = {
        "x": design.x,
        "positions": design.positions,
        _VERSION_NAME: float(DESIGN_VERSION),
    }
    with atomic_file(path) as file:
        if path.suffix.lower() == ".mat":
            savemat(file, content)
        else:
            np.savez(file, allow_pickle=False, **content)


def checked_design_path(path: str | Path) -> Path:
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: a design is saved as .npz or .mat")
    return Path(path)


def as_waveform(x: Array, instance: Instance) -> Array:
    """`x` in any of the standard layouts, as (n_tx, n_subcarriers, n_symbols)."""
    return _arranged(x, instance, _layout(x.shape, instance, None))


def _arranged(x: Array, instance: Instance, order: tuple[int, ...]) -> Array:
    stored_shape = [instance.shape[axis] for axis in order]
    return x.reshape(stored_shape, order="F").transpose(np.argsort(order))


def _layout(shape: tuple[int, ...], instance: Instance, axes: str | None) -> tuple[int, ...]:
    """The order of the stored axes, fastest first. Neighbouring axes may have been merged."""
    names = [name.strip().lower() for name in axes.split(",")] if axes else list(AXES)
    if sorted(names) != sorted(AXES):
        raise InputError(f"axes must be an order of {','.join(AXES)}")
    order = tuple(AXES.index(name) for name in names)
    if _fits(shape, instance, order):
        return order
    others = [o for o in itertools.permutations(range(3)) if _fits(shape, instance, o)]
    options = " or ".join("--axes " + ",".join(AXES[axis] for axis in other) for other in others)
    advice = f"; its axes look swapped, so state their order with {options}" if others else ""
    raise InputError(
        f"x has shape {shape}, but the scenario needs (n_tx, n_subcarriers, n_symbols) = "
        f"{instance.shape}, X_RE = {(instance.n_tx, instance.n_elements)} or a vector of "
        f"{math.prod(instance.shape)}{advice}"
    )


def _fits(shape: tuple[int, ...], instance: Instance, order: tuple[int, ...]) -> bool:
    first, second, third = (instance.shape[axis] for axis in order)
    merged = (first * second, third) if order[2] == 0 else (first, second * third)
    layouts = ((first, second, third), merged, (first * second * third,))
    return any([n for n in shape if n != 1] == [n for n in layout if n != 1] for layout in layouts)


def _find(
    variables: dict[str, Variable],
    given: str | None,
    usual: tuple[str, ...],
    path: Path,
    flag: str,
    beside: str = "",
) -> Variable | None:
    """The named variable, or the only one with a usual name in any case or struct."""
    if given in variables:
        return variables[str(given)]
    wanted = (given.lower(),) if given else usual
    matches = [name for name in variables if name.rpartition(".")[2].lower() in wanted]
    siblings = [name for name in matches if name.rpartition(".")[0] == beside.rpartition(".")[0]]
    matches = siblings if beside and siblings else matches
    if not given and usual[0] in matches and all("." not in name for name in matches):
        return variables[usual[0]]
    if len(matches) > 1:
        raise InputError(
            f"{path} is ambiguous: it holds {' and '.join(matches)}; choose with {flag}"
        )
    return variables[matches[0]] if matches else None


def _missing(path: Path, variables: dict[str, Variable], name: str, advice: str) -> InputError:
    listed = ", ".join(f"{v.name} {v.shape}" for v in list(variables.values())[:12]) or "none"
    return InputError(f"{path} has no numeric variable {name} (it has: {listed}); {advice}")


def _is_metres(unit: str) -> bool:
    if unit.lower() not in ("wavelengths", "m", "metres", "meters"):
        raise InputError(f"unknown unit {unit!r} for positions: expected wavelengths or metres")
    return unit.lower() != "wavelengths"
