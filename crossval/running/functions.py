"""A Python function as a solver: its name, and the bytes that carry it to a child process."""

import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from crossval.running.code import FUNCTION_PREFIX, is_users_code
from solvers.methods.registry import BUILT_IN
from solvers.problem import InputError

Solver = str | Callable[..., Any]
_registry = threading.Lock()  # cloudpickle has one list of modules for the whole process


def solver_fields(
    solver: object, options: Mapping[str, Any] | None = None, label: str = ""
) -> dict[str, Any]:
    """The fields of a `Cell` that say which solver it runs."""
    if isinstance(solver, str):
        return {"solver": solver, "options": options or {}, "label": label}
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
        "function": _pickled(solver, dict(options or {}), name),
        "label": label or (f"{name} (your function)" if name in BUILT_IN else name),
    }


def _unwrapped(function: Any) -> Any:
    return _unwrapped(function.func) if isinstance(function, functools.partial) else function


def _pickled(function: Callable[..., Any], options: dict[str, Any], name: str) -> bytes:
    """The function and its options, as they are in this process now.

    A function from the user's own file is sent with its code and the globals that it uses, because
    the file may have changed since it was imported. If those cannot be sent, its name is sent.
    """
    with _registry:
        with suppress(Exception), _by_value(_own_module(function)):
            return _dumps((function, options))
        try:
            return _dumps((function, options))
        except (pickle.PickleError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"the function {name} cannot be sent to its own process ({error}). It or its "
                "options use an object that cannot be copied, such as an open file or a lock. "
                "Create that object inside the function"
            ) from None


class _Pickler(cloudpickle.Pickler):
    """Keeps the file name of each function, which cloudpickle drops and a traceback needs."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CodeType):
            return _code_in_file, (self.dispatch_table[CodeType](item), item.co_filename)
        return super().reducer_override(item)


def _code_in_file(recipe: tuple[Any, Any], file: str) -> Any:
    return recipe[0](*recipe[1]).replace(co_filename=file)


def _dumps(item: Any) -> bytes:
    _Pickler(content := io.BytesIO()).dump(item)
    return content.getvalue()


def _own_module(function: Any) -> ModuleType | None:
    module = sys.modules.get(getattr(_unwrapped(function), "__module__", None) or "")
    file = getattr(module, "__file__", None)
    return module if file and is_users_code(Path(file)) else None


@contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
