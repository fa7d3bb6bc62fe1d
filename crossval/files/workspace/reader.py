"""Sorting a workspace's variables into the scenario's and the rest."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from crossval.files.assumed import defaults_used, listed_values
from crossval.files.containers.formats import is_plain_hdf5, read_variables
from crossval.files.containers.json_text import json_structs
from crossval.files.containers.selection import last_name, walk
from crossval.files.containers.variable import (
    CELL,
    Variable,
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
from crossval.files.workspace.omissions import refuse_omissions, warn_of_unread
from crossval.files.workspace.sections import as_struct, is_plot_range, section_fields
from crossval.files.workspace.users import listed_users, numbers, users_of_paths
from solvers.problem import InputError

_SECTIONS = set(SECTION_OF.values())
_SECTION_PREFIXES = tuple(f"{name}." for name in _SECTIONS)
_PARTS = {*_SECTIONS, "paths", "users", "symbols", "H", "path_table"}
# Alone, these two names are as likely to hold a measurement as a limit.
_LOOSE_KEYS = SECTION_OF.keys() - {"papr_db", "oversampling"}
_NAMES = {*_PARTS, *_LOOSE_KEYS, "version", "seed", "channel_seed", "task"}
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
    limits = _every_limits([*variables.values(), *texts])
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
    ranges = [variable for variable in limits if is_plot_range(variable)]
    scopes = [inner, top, *_settings(texts, others)]
    scopes += [{"limits": variable} for variable in limits if not is_plot_range(variable)]
    others = [variable for variable in others if not _is_among(variable, limits)]
    keys = _keys(scopes, others, remarks)
    others = _with_oversampling(keys, others, remarks)
    refuse_omissions(path, keys, others, variables)
    unread = walk({variable.name: variable for variable in others}, into_arrays=True)
    warn_of_unread(path, keys, [v for v in unread if not _is_among(v, limits)], remarks)
    remarks.defaults = defaults_used(keys)
    if remarks.defaults:
        listed = listed_values(remarks.defaults)
        remarks.note(f"These keys are not set, so they have the paper's values: {listed}.")
    if ranges:
        remarks.warn(
            f"{path}: {listing(ranges, 4)} looks like the range of a plot, so it was not read as "
            "the transmitter's limits. Those are a struct, with fields such as limits.papr_db."
        )
        remarks.defaults |= {} if keys.get("limits") else {"limits": "none"}
    if others:
        remarks.note(f"Not part of the scenario: {listing(others, 12)}.")
    return keys


def _every_limits(variables: Iterable[Variable]) -> list[Variable]:
    """Each variable called `limits`, at any depth. No default would show that one was lost."""
    found: dict[str, Variable] = {}
    for variable in variables:
        for inner in walk({variable.name: variable}, into_arrays=True):
            if last_name(inner).strip().lower() == "limits":
                each = inner.items if inner.kind == CELL else [inner]  # as across a struct array
                if len({frozenset(k for k, v in one.fields.items() if v.size) for one in each}) > 1:
                    raise InputError(
                        f"{inner.path}: the elements of {inner} state different limits; save only "
                        "the one that the design was made for"
                    )
                found |= {one.name: one for one in each if one.size}
    return list(found.values())


def _is_among(variable: Variable, sections: list[Variable]) -> bool:
    """Whether it is one of the `limits`, or a field of one."""
    return bool(sections) and "limits" in re.split(r"\W+", variable.name.lower())


def _with_oversampling(
    keys: dict[str, Any], others: list[Variable], remarks: Remarks
) -> list[Variable]:
    """Beside a PAPR limit, a lone `oversampling` belongs to it. Returns the other variables."""
    limits = keys.get("limits", {})
    if limits.get("papr_db") is None or "oversampling" in limits:
        return others
    lone = [v for v in others if last_name(v).lower() == "oversampling" and v.is_numeric]
    for variable in lone:
        _set(limits, "oversampling", variable, "limits")
        remarks.note(f"{variable.name} was read as limits.oversampling.")
    return [variable for variable in others if variable not in lone]


def _settings(texts: list[Variable], others: list[Variable]) -> list[dict[str, Variable]]:
    """Each value in the JSON `texts` that has a key's name. The rest are added to `others`."""
    leaves = [v for text in texts for v in walk(text.fields) if not v.is_struct]
    leaves = [leaf for leaf in leaves if not leaf.name.lower().startswith(_SECTION_PREFIXES)]
    others += [leaf for leaf in leaves if last_name(leaf).lower() not in _LOOSE_KEYS]
    return [{last_name(v).lower(): v} for v in leaves if last_name(v).lower() in _LOOSE_KEYS]


def _named(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """By the scenario's own spelling. Case matters only for H, or where two names differ in it."""
    found = {name.lower(): v for name, v in variables.items() if name.lower() in _NAMES}
    found |= {name: v for name, v in variables.items() if name in _NAMES}
    return {name: v for name, v in found.items() if name != "limits" or as_struct(v)}


def keys_beside(scope: Mapping[str, Variable]) -> tuple[list[Variable], dict[str, Any] | None]:
    """A scope's variables that have a scenario's names, and their keys if they can be read."""
    ours = {name: v for name, v in _named(scope).items() if name in _PARTS | SECTION_OF.keys()}
    texts = json_structs(scope)
    if "limits" in scope and scope["limits"].size and not is_plot_range(scope["limits"]):
        ours["limits"] = scope["limits"]
    settings = _settings(texts, [])
    settings += [{"limits": text.fields["limits"]} for text in texts if "limits" in text.fields]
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
    has_section = any(as_struct(inner[name]) for name in _SECTIONS & inner.keys())
    return has_section or (any(part & inner.keys() for part in _DATA) and not _PARTS & top.keys())


def _keys(
    scopes: list[dict[str, Variable]], others: list[Variable], remarks: Remarks
) -> dict[str, Any]:
    """Labels found in a section, such as `array.type = 'ULA'`, are added to `others`."""
    keys: dict[str, Any] = {}
    for scope in scopes:
        for name in sorted({"version", "seed", "channel_seed"} & scope.keys()):
            _set(keys, name, scope[name])
        for name in sorted(_SECTIONS & scope.keys()):
            fields, descriptions = section_fields(name, scope[name])
            others += descriptions
            for key, field in fields.items():
                _set(keys.setdefault(name, {}), key.strip().lower(), field, name)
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
