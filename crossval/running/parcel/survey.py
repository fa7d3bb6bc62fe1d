"""One value's digest, and the code and objects inside it."""

import concurrent.futures
import ctypes
import enum
import hashlib
import inspect
import pickle
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from crossval.running.parcel.contents import Name
from crossval.running.parcel.owners import definition_name, is_users_module, loaded_name
from crossval.running.parcel.recipes import PROTOCOL, CachedFunction, Recipes

_ATOMS = {type(None), bool, int, float, complex, str, bytes, bytearray, type(...)}
_WITHOUT_IDENTITY = (tuple, frozenset, CodeType, str, enum.Enum, np.dtype, np.generic)
# What is inside these belongs to one process, and is no setting.
_HANDLES = (ctypes.CDLL, concurrent.futures.Executor, threading.Thread)
_OF_CODE = (
    "code consts names varnames freevars cellvars flags argcount posonlyargcount kwonlyargcount "
    "exceptiontable"
)
# Python fills these in by itself, and not alike in every process.
_BOOKKEEPING = {
    "__dict__",
    "__weakref__",
    "__doc__",
    "__slotnames__",
    "__firstlineno__",
    "__annotations__",
    "__annotations_cache__",
    "__annotate_func__",
    "_abc_impl",
}


class Survey:
    """Unlike a pickle, the `digest` does not depend on addresses, lines or the order of a set.

    Attributes:
        definitions: The user's functions and classes that it refers to by their names.
        functions: The other functions in it, whose code is part of the digest.
        modules: The user's modules that it holds.
        objects: What it holds that can be changed, and so must stay shared. The keys are ids.
        caches: The functions in it that store their results.
        obstacle: The type of the first thing in it that cannot be copied, or "".
    """

    def __init__(self, value: object, name: Name, recipes: Recipes) -> None:
        self.definitions: set[Name] = set()
        self.functions: list[FunctionType] = []
        self.modules: set[str] = set()
        self.objects: dict[int, object] = {}
        self.caches: list[Any] = []
        self.obstacle = ""
        self._name, self._recipes = name, recipes
        self._met: list[object] = []  # keeps the ids apart
        self.digest = self._digest(value, {})

    def _digest(self, value: object, places: dict[int, int]) -> str:
        """`places` numbers the objects that were met, so that a cycle ends."""
        total, pending = hashlib.sha256(), [value]
        while pending:
            item = pending.pop()
            if type(item) in _ATOMS:
                total.update(pickle.dumps(item, PROTOCOL))
            elif id(item) in places:
                total.update(b"again %d" % places[id(item)])
            else:
                if not issubclass(type(item), (tuple, CodeType)):
                    places[id(item)] = len(places)
                    self._met.append(item)
                parts = self._parts(item, places)
                total.update(f"{type(item).__name__} {len(parts)}".encode())
                pending += reversed(parts)
        return total.hexdigest()

    def _parts(self, item: Any, places: dict[int, int]) -> list[Any]:
        kind = type(item)
        if issubclass(kind, ModuleType) and (module := loaded_name(item)):
            self.modules |= {module} if is_users_module(module) else set()
            return [module]
        if (name := definition_name(item)) and name != self._name:
            if not is_users_module(name.module):
                return [*name]
            if "." not in name.variable:
                self.definitions.add(name)
                return [*name]
        if issubclass(kind, type) and item.__module__ == "builtins" and not item.__flags__ & 512:
            return [item.__name__]  # such as the type of None; 512 marks a class made at run time
        if not issubclass(kind, _WITHOUT_IDENTITY):
            self.objects[id(item)] = item
        if kind in (list, tuple):
            return list(item)
        if kind is dict:
            return _flat(item.items())
        if kind in (set, frozenset):
            return sorted(self._digest(member, dict(places)) for member in item)
        if kind is CodeType:
            return [getattr(item, f"co_{part}") for part in _OF_CODE.split()]
        if issubclass(kind, type):
            own = ((k, v) for k, v in sorted(vars(item).items()) if k not in _BOOKKEEPING)
            return [kind, item.__qualname__, item.__bases__, _annotations(item), *_flat(own)]
        if kind.__module__.startswith("numba.core.types"):  # it holds a serial number
            return [str(item)]
        self.functions += [item] if kind is FunctionType else []
        self.caches += [item] if kind is CachedFunction else []
        return self._recipe_parts(item)

    def _recipe_parts(self, item: Any) -> list[Any]:
        if not issubclass(type(item), _HANDLES):
            with suppress(Exception):  # any object's `__reduce__` can raise anything
                recipe = self._recipes.of(item)
                if not isinstance(recipe, str):
                    return [list(part) if isinstance(part, Iterator) else part for part in recipe]
                if not is_users_module(getattr(item, "__module__", "")):  # it goes by its name
                    return [recipe]
        self.obstacle = self.obstacle or type(item).__name__
        return []


def _annotations(kind: type) -> list[Any]:
    with suppress(NameError):  # Python 3.14 evaluates them only now
        return _flat(inspect.get_annotations(kind).items())
    return []


def _flat(pairs: Iterable[tuple[Any, Any]]) -> list[Any]:
    return [part for pair in pairs for part in pair]
