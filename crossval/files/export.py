"""Writing the exact instance, as JSON keys or as MATLAB variables."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.atomic import atomic_file, write_text
from crossval.files.keys import plain
from crossval.files.schema import Scenario
from solvers.problem import InputError, Instance, UserPaths

_SECTIONS = ("array", "ofdm", "sensing", "power", "comm")
_CONVENTIONS = ("psk_offset_deg", "first_subcarrier", "speed_of_light")
_PER_USER = ("qos_db", "noise_dbm")


def write_instance(instance: Instance, path: Path, task: Mapping[str, Any] | None = None) -> None:
    keys = scenario_keys(instance) | ({"task": task} if task else {})
    if path.suffix.lower() == ".mat":
        from scipy.io import savemat

        with atomic_file(path) as file:
            savemat(file, _variables(instance, keys), do_compression=True, oned_as="column")
    elif path.suffix.lower() == ".json":
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in keys.items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")
    else:
        raise InputError(f"{path}: an instance is exported as .mat or .json")


def scenario_keys(instance: Instance) -> dict[str, Any]:
    """Plain nested keys from which `build_instance` rebuilds exactly this instance.

    The version is the lowest that holds the instance, so that older releases read what they can.
    """
    keys: dict[str, Any] = {"version": 1, "seed": instance.seed}
    defaults = Scenario.model_validate({})
    for section in _SECTIONS:
        names = [name for name, _ in getattr(defaults, section) if name != "n_users"]
        values = {name: getattr(instance, name, None) for name in names}
        keys[section] = {name: value for name, value in values.items() if value is not None}
    conventions = {
        name: getattr(instance, name)
        for name in _CONVENTIONS
        if getattr(instance, name) != getattr(defaults.conventions, name)
    }
    if conventions:
        keys["conventions"] = conventions
    keys["users"] = [_user_keys(user) for user in instance.users]
    if (matrices := instance.channel_matrices) is not None:
        keys["H"] = np.stack([matrices.real, matrices.imag], axis=-1).tolist()
    keys["symbols"] = instance.symbols.tolist()
    if conventions or not instance.is_pinned or any(list(u) != ["paths"] for u in keys["users"]):
        keys["version"] = 2
    limits = {name: getattr(instance, name) for name, _ in defaults.limits}
    if limits := {n: v for n, v in limits.items() if v != getattr(defaults.limits, n)}:
        keys |= {"version": 3, "limits": plain(limits)}
    return keys


def _user_keys(user: UserPaths) -> dict[str, Any]:
    columns = user.gains.tolist(), user.delays_s.tolist(), user.angles_deg.tolist()
    paths = [
        {"gain": [gain.real, gain.imag], "delay_s": delay, "angle_deg": angle}
        for gain, delay, angle in zip(*columns, strict=True)
    ]
    own = {name: getattr(user, name) for name in _PER_USER if getattr(user, name) is not None}
    return own | ({"paths": paths} if paths else {})


def _variables(instance: Instance, keys: Mapping[str, Any]) -> dict[str, Any]:
    """One struct a section, `paths` as columns, and what differs between users as a column."""
    variables = {name: value for name, value in keys.items() if name != "users"}
    for name in _PER_USER:
        if any(name in user for user in keys["users"]):
            variables["comm"] = variables["comm"] | {name: getattr(instance, f"user_{name}")}
    if any("noise_dbm" in user for user in keys["users"]):
        variables["sensing"] = variables["sensing"] | {"radar_noise_dbm": instance.noise_dbm}
    if instance.channel_matrices is not None:
        return _doubles(variables | {"H": instance.channel_matrices})
    users = instance.users
    variables["paths"] = {
        "user": np.repeat(np.arange(len(users)) + 1, [user.gains.size for user in users]),
        "gain": np.concatenate([user.gains for user in users]),
        "delay_s": np.concatenate([user.delays_s for user in users]),
        "angle_deg": np.concatenate([user.angles_deg for user in users]),
    }
    return _doubles(variables)


def _doubles(value: Any) -> Any:
    """MATLAB's integer types round silently in arithmetic."""
    if isinstance(value, Mapping):
        return {name: _doubles(item) for name, item in value.items()}
    return value if isinstance(value, str) else np.asarray(value) * 1.0
