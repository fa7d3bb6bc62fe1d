"""An instance as MATLAB variables: one struct a section, `paths` as columns, and `symbols`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.atomic import atomic_file
from crossval.files.variables import read_variables
from solvers.problem import Array, InputError

_PATH_COLUMNS = ("user", "gain", "delay_s", "angle_deg")


def write_instance_mat(path: Path, keys: Mapping[str, Any]) -> None:
    """Every number is a double, because MATLAB's integer types round silently in arithmetic."""
    from scipy.io import savemat

    rows = [
        (number, complex(*entry["gain"]), entry["delay_s"], entry["angle_deg"])
        for number, user in enumerate(keys["users"], start=1)
        for entry in user["paths"]
    ]
    variables = {name: value for name, value in keys.items() if name != "users"}
    variables["paths"] = dict(zip(_PATH_COLUMNS, zip(*rows, strict=True), strict=True))
    with atomic_file(path) as file:
        savemat(file, _doubles(variables), do_compression=True, oned_as="column")


def read_instance_mat(path: Path) -> dict[str, Any]:
    """Scenario keys from a file laid out as `write_instance_mat` does."""
    variables = read_variables(path)
    if not variables:
        raise InputError(f"{path} holds no numeric variables, so it is not a scenario")
    keys: dict[str, Any] = {}
    for name, variable in variables.items():
        section, _, key = name.partition(".")
        if section in ("paths", "symbols", "task"):
            continue
        if np.prod(variable.shape) != 1 and name != "channel.path_powers_db":
            raise InputError(
                f"{path} is not a scenario: {name} is not one of its keys, or not one number"
            )
        values = variable.load().ravel().tolist()
        value = values if name == "channel.path_powers_db" else values[0]
        (keys.setdefault(section, {}) if key else keys)[key or section] = value
    if any(name.partition(".")[0] == "paths" for name in variables):
        if missing := [name for name in _PATH_COLUMNS if f"paths.{name}" not in variables]:
            raise InputError(f"{path}: paths.{missing[0]} is missing")
        keys["users"] = _users(
            [variables[f"paths.{n}"].load().ravel() for n in _PATH_COLUMNS], path
        )
    if "symbols" in variables:
        symbols = variables["symbols"].load()
        keys["symbols"] = symbols.reshape(symbols.shape + (1,) * (3 - symbols.ndim)).tolist()
    return keys


def _users(columns: list[Array], path: Path) -> list[dict[str, Any]]:
    if len({column.size for column in columns}) != 1:
        raise InputError(f"{path}: the fields of paths differ in length")
    numbers = np.unique(columns[0])
    if not np.array_equal(numbers, np.arange(1, numbers.size + 1)):
        raise InputError(f"{path}: paths.user must number the users from 1 without gaps")
    users: list[dict[str, Any]] = [{"paths": []} for _ in numbers]
    for number, gain, delay, angle in zip(*(column.tolist() for column in columns), strict=True):
        entry = {"gain": [gain.real, gain.imag], "delay_s": delay, "angle_deg": angle}
        users[int(number.real) - 1]["paths"].append(entry)
    return users


def _doubles(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _doubles(item) for name, item in value.items()}
    return value if isinstance(value, str) else np.asarray(value) * 1.0
