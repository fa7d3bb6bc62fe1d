"""Sorting a workspace's variables into the scenario's and the rest."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossval.files.assumed import defaults_used, listed_values
from crossval.files.containers.formats import is_plain_hdf5, read_variables
from crossval.files.containers.json_text import json_structs
from crossval.files.containers.selection import last_name, walk
from crossval.files.containers.variable import (
    Variable,
    is_label,
    listing,
    squeezed,
    stacked,
    unwrapped,
)
from crossval.files.draw import build_instance
from crossval.files.keys import tidy_keys
from crossval.files.remarks import Remarks
from crossval.files.schema import SECTION_OF, OfdmSection, validate
from crossval.files.tables import StoredArray
from crossval.files.workspace.omissions import refuse_omissions
from crossval.files.workspace.users import listed_users, numbers, users_of_paths
from solvers.problem import InputError

_SECTIONS = set(SECTION_OF.values())
_PARTS = {*_SECTIONS, "paths", "users", "symbols", "H", "path_table"}
# Alone, these two names are as likely to hold a measurement as a limit.
_LOOSE_KEYS = SECTION_OF.keys() - {"papr_db", "oversampling"}
_LIKE_A_LIMIT = re.compile(r"papr|modulus|per_?ant|antenna_?(w|pow)|pos\w*_?step", re.IGNORECASE)
_NAMES = {*_PARTS, *_LOOSE_KEYS, "version", "seed", "task"}
_DATA = ({"paths", "users", "H"}, {"symbols"})
_DESIGN = re.compile(r"x(_?(re|im|real|imag))?|positions|crossval_version", re.IGNORECASE)


def read_workspace(path: Path, remarks: Remarks) -> dict[str, Any]:
    """Scenario keys. A variable with a scenario's name is used or refused, never passed over."""
    variables = read_variables(path)
    if is_plain_hdf5(path) and not _is_consistent(path, variables):
        turned = read_variables(path, reverse_hdf5=True)
        if _is_consistent(path, turned):
            variables, remarks.reversed_axes = turned, True
            remarks.note(f"The axes in {path.name} were read in reverse, as Julia writes them.")
    return _read(path, variables, remarks)


def _is_consistent(path: Path, variables: dict[str, Variable]) -> bool:
    try:
        keys = tidy_keys(_read(path, variables, Remarks(quiet=True)), "", keep=("h",))
        build_instance(keys, "", Remarks(quiet=True))
    except InputError:
        return False
    return True


def _read(path: Path, variables: dict[str, Variable], remarks: Remarks) -> dict[str, Any]:
    top, texts = _named(variables), json_structs(variables)
    whole = {t.name: t for t in texts if any(part & t.fields.keys() for part in _DATA)}
    home = _home(variables | whole, top, remarks)
    inner = _named(home.fields) if home else {}
    texts = [text for text in texts if not home or text.name != home.name]
    used = {v.name for v in (*top.values(), *inner.values(), *texts, *filter(None, [home]))}
    others = [
        variable
        for variable in (*variables.values(), *(home.fields.values() if home else ()))
        if variable.name not in used and not _DESIGN.fullmatch(last_name(variable))
    ]
    keys = _keys([inner, top, *_settings(texts, others)], others, remarks)
    refuse_omissions(path, keys, others, variables)
    unread = walk({variable.name: variable for variable in others})
    if "limits" not in keys and (
        alike := [v for v in unread if _LIKE_A_LIMIT.search(last_name(v))]
    ):
        remarks.warn(
            f"{path}: {listing(alike, 4)} was not read as a limit. To judge the design under a "
            "limit, set a field of the struct limits, such as limits.papr_db."
        )
    remarks.defaults = defaults_used(keys)
    if remarks.defaults:
        listed = listed_values(remarks.defaults)
        remarks.note(f"These keys are not set, so they have the paper's values: {listed}.")
    if others:
        remarks.note(f"Not part of the scenario: {listing(others, 12)}.")
    return keys


def _settings(texts: list[Variable], others: list[Variable]) -> list[dict[str, Variable]]:
    """Each value in the JSON `texts` that has a key's name. The rest are added to `others`."""
    leaves = [v for text in texts for v in walk(text.fields) if not v.is_struct]
    is_key = [last_name(v).lower() in _LOOSE_KEYS or _is_under_limits(v) for v in leaves]
    others += [leaf for leaf, used in zip(leaves, is_key, strict=True) if not used]
    return [{last_name(v).lower(): v} for v, used in zip(leaves, is_key, strict=True) if used]


def _is_under_limits(leaf: Variable) -> bool:
    return leaf.name.lower().endswith((".limits.papr_db", ".limits.oversampling"))


def _named(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """By the scenario's own spelling. Case matters only for H, or where two names differ in it."""
    found = {name.lower(): v for name, v in variables.items() if name.lower() in _NAMES}
    found |= {name: v for name, v in variables.items() if name in _NAMES}
    return {name: v for name, v in found.items() if name != "limits" or _holds_limits(v)}


def _holds_limits(variable: Variable) -> bool:
    """A variable called `limits` is often something else, such as the range of a plot."""
    section = unwrapped(variable)
    return section.is_struct and any(
        SECTION_OF.get(name.lower()) == "limits" or _LIKE_A_LIMIT.search(name)
        for name in section.fields
    )


def keys_beside(scope: Mapping[str, Variable]) -> tuple[list[Variable], dict[str, Any] | None]:
    """A scope's variables that have a scenario's names, and their keys if they can be read."""
    ours = {name: v for name, v in _named(scope).items() if name in _PARTS | SECTION_OF.keys()}
    settings = _settings(json_structs(scope), [])
    found = [variable for named in (ours, *settings) for variable in named.values()]
    try:
        return found, _keys([ours, *settings], [], Remarks(quiet=True))
    except InputError:
        return found, None


def _home(
    variables: Mapping[str, Variable], top: dict[str, Variable], remarks: Remarks
) -> Variable | None:
    """The struct that holds what the top level lacks of a scenario, as after `p = load(...)`."""
    homes = [v for v in walk(variables) if v.is_struct and _completes(_named(v.fields), top)]
    if len(homes) > 1:
        raise InputError(
            f"{homes[0].path} holds a scenario in each of {listing(homes)}; save one of them with "
            f"save('scenario.mat', '-struct', '{homes[0].name}')"
        )
    if homes:
        remarks.note(f"The scenario was read from the struct {homes[0].name}.")
    return homes[0] if homes else None


def _completes(inner: dict[str, Variable], top: dict[str, Variable]) -> bool:
    if any(part & inner.keys() and part & top.keys() for part in _DATA):
        return False
    has_section = any(inner[name].is_struct for name in _SECTIONS & inner.keys())
    return has_section or (any(part & inner.keys() for part in _DATA) and not _PARTS & top.keys())


def _keys(
    scopes: list[dict[str, Variable]], others: list[Variable], remarks: Remarks
) -> dict[str, Any]:
    """Labels found in a section, such as `array.type = 'ULA'`, are added to `others`."""
    keys: dict[str, Any] = {}
    for scope in scopes:
        for name in sorted({"version", "seed"} & scope.keys()):
            _set(keys, name, scope[name])
        for name in sorted(_SECTIONS & scope.keys()):
            for key, field in _section(name, scope[name]).fields.items():
                if key.lower() not in SECTION_OF and (is_label(field) or not field.shape):
                    others.append(field)
                else:
                    _set(keys.setdefault(name, {}), key, field, name)
    ours = {name: variable for scope in scopes for name, variable in scope.items()}
    for scope in scopes:
        for name in sorted(SECTION_OF.keys() & scope.keys()):
            section = keys.setdefault(SECTION_OF[name], {})
            if name not in section:
                remarks.note(f"{scope[name].name} was read as {SECTION_OF[name]}.{name}.")
            _set(section, name, scope[name], SECTION_OF[name])
    for name in ("symbols", "H"):
        if name in ours:
            variable = unwrapped(ours[name])
            cell_axes = len(squeezed(variable.shape)) if variable.has_items else 0
            keys[name] = StoredArray(stacked(variable), str(variable), cell_axes)
    if "path_table" in ours:
        raise InputError(
            f"{ours['path_table'].path}: {ours['path_table']} is read only from TOML and JSON; "
            "give paths instead"
        )
    if "users" in ours:
        keys["users"] = listed_users(ours["users"], remarks)
    if "paths" in ours:
        _add_paths(keys, ours, remarks)
    return keys


def _section(name: str, variable: Variable) -> Variable:
    section = unwrapped(variable)
    if not section.is_struct:
        example = next(key for key, home in SECTION_OF.items() if home == name)
        raise InputError(
            f"{section.path}: {section} has the name of a scenario section, which is a struct "
            f"with fields such as {name}.{example}; if it is something else, rename or clear it"
        )
    return section


def _set(table: dict[str, Any], key: str, variable: Variable, section: str = "") -> None:
    value = numbers(variable)
    if key in table and table[key] != value:
        raise InputError(
            f"{variable.path}: {variable.name} = {value} differs from "
            f"{f'{section}.{key}'.strip('.')} = {table[key]} elsewhere in the file; clear the one "
            "that the design was not made for"
        )
    table[key] = value


def _add_paths(keys: dict[str, Any], ours: dict[str, Variable], remarks: Remarks) -> None:
    paths = ours["paths"]
    if "H" in ours:
        raise InputError(
            f"{paths.path} holds both {paths} and {ours['H']}; clear one. Keep the paths if the "
            "antennas may move"
        )
    count = keys.get("comm", {}).get("n_users") or len(keys.get("users", []))
    if not count and "symbols" in keys:
        ofdm = validate(OfdmSection, keys.get("ofdm", {}), f"{paths.path}, ofdm")
        count = keys["symbols"].values.size // (ofdm.n_subcarriers * ofdm.n_symbols)
    found = users_of_paths(paths, count, remarks)
    listed = keys.get("users") or [{}] * len(found)
    if len(listed) != len(found) or any("paths" in user for user in listed):
        raise InputError(
            f"{paths.path}: {paths} and {ours['users']} do not describe the same users"
        )
    keys["users"] = [user | {"paths": own} for user, own in zip(listed, found, strict=True)]
