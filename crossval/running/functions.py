"""What a user passes as a solver: a name or a Python function."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from crossval.running.code import COMMAND_PREFIX
from crossval.running.parcel.contents import FUNCTION_PREFIX
from crossval.running.parcel.packing import pack
from solvers.methods.registry import BUILT_IN
from solvers.problem import InputError

Solver = str | Callable[..., Any]


def solver_fields(
    solver: object, options: Mapping[str, Any] | None = None, label: str = ""
) -> dict[str, Any]:
    """The fields of a `Cell` that say which solver it runs, as that solver is now."""
    fields, options = solver_names(solver, label), options or {}
    if callable(solver):
        return fields | {"parcel": pack(solver, options, f"the {fields['solver']}")}
    if not options or fields["solver"] in BUILT_IN or fields["solver"].startswith(COMMAND_PREFIX):
        return fields | {"options": options}
    return fields | {"parcel": pack(None, options, f"the solver {solver}")}


def solver_names(solver: object, label: str = "") -> dict[str, Any]:
    """The fields `solver` and `label` of a `Cell`."""
    if isinstance(solver, str):
        return {"solver": solver, "label": label}
    if not callable(solver):
        raise InputError(
            f"a solver is a name or a function, not a {type(solver).__name__}. A function is "
            "called as function(instance, positions, seed)"
        )
    if isinstance(solver, type):
        raise InputError(f"{solver.__name__} is a class. Pass an object of it: {solver.__name__}()")
    name = getattr(_unwrapped(solver), "__name__", type(solver).__name__).strip("<>")
    return {
        "solver": FUNCTION_PREFIX + name,
        "label": label or (f"{name} (your function)" if name in BUILT_IN else name),
    }


def _unwrapped(function: Any) -> Any:
    return _unwrapped(function.func) if isinstance(function, functools.partial) else function
