"""The defaults that stood in for keys which a workspace does not set."""

import re
from collections.abc import Mapping
from typing import Any

from crossval.files.schema import SECTION_OF, default_of
from solvers.problem import InputError, Instance, Problem

_FOR_USERS = ("seed", "comm.", "channel.", "ofdm.bandwidth_hz")


def unset_keys(keys: Mapping[str, Any]) -> list[str]:
    """The names, without their section, that the nested scenario `keys` leave out.

    No key of `limits` is among them.
    """
    given = {name.lower() for section in SECTION_OF.values() for name in keys.get(section, {})}
    users = keys.get("users", [{}])
    given |= {name for name in ("qos_db", "noise_dbm") if all(name in user for user in users)}
    return [name for name, home in SECTION_OF.items() if name not in given and home != "limits"]


def defaults_used(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Each dotted key that `keys` leave out and that some verdict depends on, with its default.

    Conventions are not among them. Without one, the file follows the paper, as it says it does.
    """
    has_matrices, users = "H" in keys, keys.get("users", [{}])
    drawn = [] if has_matrices else [user for user in users if "paths" not in user]
    is_used = {
        "bandwidth_hz": not has_matrices,
        "n_users": not has_matrices and "users" not in keys,
        "nearest_m": any("distance_m" not in user for user in drawn),
        "farthest_m": any("distance_m" not in user for user in drawn),
    }
    by_section = {"channel": bool(drawn), "conventions": False}
    used = {
        f"{SECTION_OF[name]}.{name}": default_of(name)
        for name in unset_keys(keys)
        if is_used.get(name, by_section.get(SECTION_OF[name], True))
        and default_of(name) is not None
    }
    limits = keys.get("limits", {})
    is_exported = keys.get("version") == 3 and "seed" in keys  # we leave out the usual value
    if limits.get("papr_db") is not None and "oversampling" not in limits and not is_exported:
        used["limits.oversampling"] = default_of("oversampling")
    needs_seed = (bool(drawn) and "channel_seed" not in keys) or "symbols" not in keys
    return used | {"seed": 0} if needs_seed and "seed" not in keys else used


def assumed_values(
    instance: Instance, problem: Problem, *, in_metres: bool = False
) -> dict[str, Any]:
    """The instance's defaults that could change the verdict or the ISLR of this problem.

    The carrier matters only where positions are `in_metres`.
    """
    idle: tuple[str, ...] = () if in_metres else ("ofdm.carrier_hz",)
    if problem is Problem.RADAR:
        idle += _FOR_USERS
    if problem is Problem.COMM:
        idle += ("power.illumination_w",)
    return {key: value for key, value in instance.origin.defaults if not key.startswith(idle)}


def describe_assumed(assumed: Mapping[str, Any]) -> str:
    """One sentence, or nothing."""
    return f"This assumes {_clause(assumed)}." if assumed else ""


def with_assumed(statement: str, assumed: Mapping[str, Any]) -> str:
    """The statement, with the assumed values inside its first sentence."""
    if not assumed:
        return statement
    verdict, *rest = re.split(r"\.(?= |$)", statement, maxsplit=1)
    return f"{verdict}, assuming {_clause(assumed)}.{''.join(rest)}"


def refuse_assumed(assumed: Mapping[str, Any]) -> None:
    if assumed:
        raise InputError(
            "--strict: the workspace does not set every key that could change the result. Set "
            f"these keys in it. Their defaults are {listed_values(assumed)}"
        )


def listed_values(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key} = {value if isinstance(value, list | str) else format(value, 'g')}"
        for key, value in values.items()
    )


def _clause(assumed: Mapping[str, Any]) -> str:
    return f"{listed_values(assumed)}, which the workspace does not set"
