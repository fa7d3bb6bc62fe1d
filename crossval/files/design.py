"""Designs as people save them."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.atomic import atomic_file
from crossval.files.axes import parse_order
from crossval.files.containers.formats import is_plain_hdf5, read_variables
from crossval.files.containers.selection import from_parts, is_real, last_name, select, walk
from crossval.files.containers.variable import Variable, holds_numbers, is_label, listing
from crossval.files.keys import check_version
from crossval.files.loaded_design import LoadedDesign
from crossval.files.remarks import Remarks
from crossval.files.scenario import ScenarioSource, load_scenario, warn_of_another_scenario
from crossval.files.waveform import (
    could_be_positions,
    could_be_waveform,
    read_positions,
    read_waveform,
)
from crossval.referee.assessment import checked_design, require_design
from crossval.referee.definitions import wavelength_m
from solvers.problem import Array, Design, DesignLike, InputError, Instance
from solvers.problem.arrays import ArraySource, fixed_positions

DESIGN_VERSION = 1
# How the names of a real part and of its imaginary part end.
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("_i", "_q"), ("", "_imag"), ("", "_im"))
_VERSION_NAME = "crossval_version"  # users' files may have a `version` of their own
DESIGN_VARIABLES = {"x", "positions", _VERSION_NAME}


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
    """Read a design from an .npz, HDF5, MATLAB (v5 to v7.3) or Octave text file.

    The waveform may have the shape (n_tx, n_subcarriers, n_symbols). It may also be the paper's
    X_RE or vec(X_RE), or a cell. The file's precision is kept.

    Args:
        path: The file.
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        x_name: The waveform's variable. It may be a MATLAB expression, such as "res(2).x".
        positions_name: The positions' variable.
        positions_unit: "wavelengths" or "metres".
        axes: The order of the stored axes, such as "subcarrier,symbol,antenna".
        positions: The array to use if the file has none: a name, or a list of wavelengths.

    Returns:
        A `Design`, with its positions in wavelengths.
    """
    path, instance, remarks = Path(path), load_scenario(scenario), Remarks()
    metres, order = _is_metres(positions_unit), parse_order(axes) if axes else None
    given = None if positions is None else fixed_positions(instance, positions)
    is_known_reversed = instance.origin.reversed_axes and path.samefile(instance.origin.files[0])
    variables = read_variables(path, reverse_hdf5=is_known_reversed)
    if _VERSION_NAME in variables:
        version = next(iter(variables[_VERSION_NAME].load().ravel().tolist()), None)
        check_version(version, DESIGN_VERSION, path)
    waveform = _find_waveform(variables, x_name)
    if waveform is None or not holds_numbers(waveform):
        fits = partial(could_be_waveform, instance)
        raise InputError(_missing(path, variables, waveform, x_name or "x", "--x-name", fits))
    waveform.refuse_huge()
    place = re.sub(r"^complex\(([^,]*).*", r"\1", waveform.name)
    stored = _find(variables, positions_name, ("positions",), "--positions-name", place)
    if (stored is None or not holds_numbers(stored)) and (given is None or positions_name):
        name, fits = positions_name or "positions", partial(could_be_positions, instance)
        message = _missing(path, variables, stored, name, "--positions-name", fits)
        raise InputError(f"{message}, or give a fixed array with --positions")
    may_be_reversed = not is_known_reversed and is_plain_hdf5(path)
    x, order, rivals = read_waveform(waveform, instance, order, remarks, may_be_reversed)
    if stored is not None and not holds_numbers(stored):
        remarks.note(f"{stored} is not numeric, so --positions stands in.")
        stored = None
    found = given if stored is None else read_positions(stored, instance.n_tx, remarks)
    assert found is not None
    metres = metres and stored is not None
    found = found / wavelength_m(instance) if metres else found
    whence = "--positions" if stored is None else str(stored)
    unit = f"metres, with c = {instance.speed_of_light:.9g} m/s" if metres else "wavelengths"
    notes = (f"The waveform is {waveform}; the positions are {whence}, in {unit}.", *remarks.notes)
    for scope in _enclosing(variables, place):
        warn_of_another_scenario(scope, instance, remarks)
    design = LoadedDesign(
        x, found, order, metres, notes, tuple(remarks.warnings), rivals, str(path.absolute())
    )
    _check(path, instance, design, given)
    return design


def load_positions(path: Path, n_tx: int) -> Array:
    """A design file's positions, in wavelengths. Its waveform may be for any frame."""
    variables = read_variables(path)
    stored = _find(variables, None, ("positions",), "a file that has only one of them")
    if stored is None or not holds_numbers(stored):
        raise InputError(f"{path} has no numeric variable named positions")
    positions = read_positions(stored, n_tx, Remarks())
    if np.iscomplex(positions).any():
        raise InputError(f"{path}: the positions must be real")
    return positions.real.astype(float)


def as_design(design: DesignLike | str | Path, instance: Instance) -> Design:
    """The design itself, or the one in the file that it names."""
    return (
        load_design(design, instance) if isinstance(design, str | Path) else require_design(design)
    )


def save_design(path: str | Path, design: DesignLike) -> None:
    """Write a design as the variables `x` and `positions`.

    Args:
        path: A file name that ends in .npz or .mat.
        design: A `Design`, a pair (x, positions) or a `Result`.
    """
    from scipy.io import savemat

    path, design = checked_design_path(path), require_design(design)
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


def _check(path: Path, instance: Instance, design: Design, given: Array | None) -> None:
    try:
        checked_design(instance, design)
        if given is not None and not np.allclose(design.positions, given, rtol=0, atol=1e-5):
            raise InputError("its positions differ from the array given with --positions")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _find_waveform(variables: Mapping[str, Variable], given: str | None) -> Variable | None:
    """The waveform, joined from its real and imaginary parts where those are two variables."""
    found = _find(variables, given, ("x", "x_re"), "--x-name")
    if found and not (is_real(found) or found.is_struct):
        return found
    stem = found.name if found else given or "x"
    candidates = {variable.name.lower(): variable for variable in walk(variables)}
    for name, real in candidates.items():
        for ending, other in _PARTS:
            base = name.removesuffix(ending)
            if found:
                is_meant = stem.lower() in (name, base.rstrip("._"))
            else:
                is_meant = stem.lower() in (base.rstrip("._"), base.rstrip("._").rpartition(".")[2])
            if name.endswith(ending) and is_meant and is_real(real) and base + other in candidates:
                return from_parts(real, candidates[base + other])
    return found


def _find(
    variables: Mapping[str, Variable],
    given: str | None,
    usual: tuple[str, ...],
    flag: str,
    beside: str = "",
) -> Variable | None:
    """The named variable, or the only one with a usual name in any case or container.

    One in a struct around the variable `beside` comes first, then one in a cell or struct array,
    and text or a function handle last.
    """
    if given and (named := select(variables, given)):
        return named
    wanted, label = (given.lower(),) if given else usual, None
    near = [scope.values() for scope in _enclosing(variables, beside)] if beside else []
    for scope in (*(near[:-1] or near), walk(variables), walk(variables, into_arrays=True)):
        named_so = [v for v in scope if last_name(v).lower() in wanted]
        label = label or next(filter(is_label, named_so), None)
        matches = {v.name: v for v in named_so if not is_label(v)}
        if not given and usual[0] in matches and all("." not in name for name in matches):
            return matches[usual[0]]
        for match in matches.values():
            if len(matches) > 1:
                raise InputError(
                    f"{match.path} is ambiguous: it holds {listing(matches.values())}; choose "
                    f"with {flag}"
                )
            return match
    return label


def _enclosing(variables: Mapping[str, Variable], name: str) -> list[Mapping[str, Variable]]:
    """The fields of each struct around a variable, innermost first, and then the top level."""
    scopes = []
    while name := name.rpartition(".")[0]:
        scopes += [struct.fields] if (struct := select(variables, name)) else []
    return [*scopes, variables]


def _missing(
    path: Path,
    variables: Mapping[str, Variable],
    found: Variable | None,
    name: str,
    flag: str,
    fits: Callable[[Variable], bool],
) -> str:
    leaves = [v for v in walk(variables, into_arrays=True) if not v.is_struct]
    cause = f"{path} has no variable {name}"
    if found:
        cause = f"{path}: {found} is {'not numeric' if found.size else 'empty'}"
    if fitting := [variable for variable in leaves if holds_numbers(variable) and fits(variable)]:
        advice = f"use {flag} {_quoted(fitting[0])}"
        parts = [variable for variable in fitting if is_real(variable)]
        if flag == "--x-name" and len(parts) == len(fitting) == 2:
            real, imaginary = sorted(parts, key=lambda part: "im" in last_name(part).lower())
            advice = (
                "if these are its real and imaginary parts, use "
                f'{flag} "complex({real.name},{imaginary.name})"'
            )
        return f"{cause}. Its size suggests {listing(fitting)}: {advice}"
    return f"{cause}. It holds {listing(leaves)}; name the right one with {flag}"


def _quoted(variable: Variable) -> str:
    return variable.name if re.fullmatch(r"[\w.]+", variable.name) else f'"{variable.name}"'


def _is_metres(unit: str) -> bool:
    if unit.lower() not in ("wavelengths", "m", "metres", "meters"):
        raise InputError(f"unknown unit {unit!r} for positions: expected wavelengths or metres")
    return unit.lower() != "wavelengths"
