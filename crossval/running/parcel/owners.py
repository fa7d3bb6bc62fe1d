"""Whose module is it, and under which name is an object found there?"""

import sys
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from crossval.running.own_code import is_users_code
from crossval.running.parcel.contents import Name

SCRIPTS = ("__main__", "__mp_main__")


def loaded_name(module: ModuleType) -> str | None:
    """Its name in `sys.modules`, if it is there."""
    name = vars(module).get("__name__", "")
    return name if sys.modules.get(name) is module else None


def is_users_module(name: str) -> bool:
    """Whether this module is loaded, and is Python code that is neither ours nor a library's."""
    module = sys.modules.get(name)
    if not isinstance(module, ModuleType):
        return False
    if name in SCRIPTS or name.partition(".")[0] in cloudpickle.list_registry_pickle_by_value():
        return True
    variables = object.__getattribute__(module, "__dict__")  # a lazy module stays unloaded
    if isinstance(file := variables.get("__file__"), str):
        return is_users_source(file)
    if variables.get("__spec__") is None:  # a program has made it
        top = name.partition(".")[0]
        is_a_librarys = top.startswith(("_", "cython_")) or top == "solvers"
        return not is_a_librarys if top == name else is_users_module(top)
    return any(is_users_source(f"{folder}/.py") for folder in variables.get("__path__", ()))


@cache
def is_users_source(file: str) -> bool:
    return file.endswith(".py") and is_users_code(Path(file))


def home_of(function: FunctionType) -> ModuleType | None:
    """The loaded module whose variables are the function's globals."""
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    return module if getattr(module, "__dict__", None) is function.__globals__ else None


def definition_name(item: Any) -> Name | None:
    """Where a function or a class is defined, if it can still be found under that name."""
    if not callable(item):
        return None
    try:
        name = Name(
            item.__module__, getattr(item, "__qualname__", None) or getattr(item, "__name__", "")
        )
        found: Any = sys.modules[name.module]
        for part in name.variable.split("."):
            found = getattr(found, part)
    except Exception:  # any object can be called, and can raise anything
        return None
    return name if found is item else None
