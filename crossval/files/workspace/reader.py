"""Sorting a workspace's variables into the scenario's and the rest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossval.files.containers.formats import read_variables
from crossval.files.containers.selection import last_name, walk
from crossval.files.containers.variable import Variable, listing, stacked, unwrapped
from crossval.files.remarks import Remarks
from crossval.files.schema import SECTION_OF
from crossval.files.tables import Table
from crossval.files.workspace.omissions import note_defaults, refuse_omissions
from crossval.files.workspace.users import listed_users, numbers, users_of_paths
from solvers.problem import InputError

_SECTIONS = set(SECTION_OF.values())
_PARTS = {*_SECTIONS, "paths", "users", "symbols", "H", "path_table"}
_NAMES = {*_PARTS, *SECTION_OF, "version", "seed", "task"}
_DESIGN = ("x", "x_re", "positions", "crossval_version")


def read_workspace(path: Path, remarks: Remarks) -> dict[str, Any]:
    """Scenario keys. A variable with a scenario's name is used or refused, never passed over."""
    variables = read_variables(path)
    home = _home(variables, remarks)
    ours = _named(variables if home is None else home.fields)
    if home is not None:  # loose keys beside the struct must agree with it
        ours |= {k: v for k, v in _named(variables).items() if k in SECTION_OF}
    used = {variable.name for variable in ours.values()} | ({home.name} if home else set())
    others = [
        variable
        for variable in (*variables.values(), *(home.fields.values() if home else ()))
        if variable.name not in used and last_name(variable).lower() not in _DESIGN
    ]
    keys = _keys(ours, remarks)
    refuse_omissions(path, keys, others, variables)
    note_defaults(keys, remarks)
    if others:
        remarks.note(f"Not part of the scenario: {listing(others, 12)}.")
    return keys


def _named(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """By the scenario's own spelling. Case matters only for H, or where two names differ in it."""
    found = {name.lower(): v for name, v in variables.items() if name.lower() in _NAMES}
    return found | {name: v for name, v in variables.items() if name in _NAMES}


def _home(variables: Mapping[str, Variable], remarks: Remarks) -> Variable | None:
    """The struct that holds the scenario, as after `p = load(...)`; None for the top level."""
    if _PARTS & _named(variables).keys():
        return None
    homes = [v for v in walk(variables) if v.is_struct and _holds_scenario(v)]
    if len(homes) > 1:
        raise InputError(
            f"{homes[0].path} holds a scenario in each of {listing(homes)}; save one of them with "
            f"save('scenario.mat', '-struct', '{homes[0].name}')"
        )
    if homes:
        remarks.note(f"The scenario was read from the struct {homes[0].name}.")
    return homes[0] if homes else None


def _holds_scenario(struct: Variable) -> bool:
    return any(
        name in ("paths", "symbols", "H") or (name in _SECTIONS and field.is_struct)
        for name, field in _named(struct.fields).items()
    )


def _keys(ours: dict[str, Variable], remarks: Remarks) -> dict[str, Any]:
    keys: dict[str, Any] = {n: numbers(ours[n]) for n in ("version", "seed") if n in ours}
    for name in sorted(_SECTIONS & ours.keys()):
        section = unwrapped(ours[name])
        if not section.is_struct:
            example = next(key for key, home in SECTION_OF.items() if home == name)
            raise InputError(
                f"{section.path}: {section} has the name of a scenario section, which is a struct "
                f"with fields such as {name}.{example}; if it is something else, rename or clear it"
            )
        keys[name] = {key: numbers(field) for key, field in section.fields.items()}
    for name in sorted(SECTION_OF.keys() & ours.keys()):
        _add_loose_key(keys.setdefault(SECTION_OF[name], {}), name, ours[name], remarks)
    for name in ("symbols", "H"):
        if name in ours:
            variable = unwrapped(ours[name])
            keys[name] = Table(stacked(variable), str(variable), variable.has_items)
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


def _add_loose_key(
    section: dict[str, Any], name: str, variable: Variable, remarks: Remarks
) -> None:
    value, key = numbers(variable), f"{SECTION_OF[name]}.{name}"
    if name not in section:
        remarks.note(f"The variable {variable.name} was read as {key}.")
    if section.setdefault(name, value) != value:
        raise InputError(
            f"{variable.path}: {variable.name} = {value} differs from {key} = {section[name]}; "
            "clear the one that the design was not made for"
        )


def _add_paths(keys: dict[str, Any], ours: dict[str, Variable], remarks: Remarks) -> None:
    paths = ours["paths"]
    if "H" in ours:
        raise InputError(
            f"{paths.path} holds both {paths} and {ours['H']}; clear one. Keep the paths if the "
            "antennas may move"
        )
    count = keys.get("comm", {}).get("n_users") or len(keys.get("users", []))
    if not count and "symbols" in keys and not keys["symbols"].from_cell:
        count = len(keys["symbols"].values) if keys["symbols"].values.ndim > 1 else 1
    found = users_of_paths(paths, count, remarks)
    listed = keys.get("users") or [{}] * len(found)
    if len(listed) != len(found) or any("paths" in user for user in listed):
        raise InputError(
            f"{paths.path}: {paths} and {ours['users']} do not describe the same users"
        )
    keys["users"] = [user | {"paths": own} for user, own in zip(listed, found, strict=True)]
