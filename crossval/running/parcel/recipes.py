"""How each kind of object is taken apart, and put together again in another process.

A recipe is what `__reduce__` returns. The same recipes give an object's copy and its digest.
"""

import builtins
import functools
import importlib
import io
import marshal
import sys
import threading
import uuid
import weakref
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from crossval.running.parcel.bytecode import global_names
from crossval.running.parcel.contents import Name
from crossval.running.parcel.owners import definition_name, home_of, is_users_module, loaded_name

Recipe = tuple[Any, ...]
CachedFunction = type(functools.cache(len))
PROTOCOL = 4  # in later ones, an array's recipe holds a view of its memory
_ATTRIBUTES = ("__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__")
_ABOUT_A_MODULE = ("__name__", "__package__", "__file__")
_registry = threading.Lock()  # cloudpickle has one list of modules for the whole process


class Recipes:
    """One object serves a whole parcel, so that functions which share globals go on doing so."""

    def __init__(self) -> None:
        self._scopes: dict[int, _Scope] = {}
        self._library_objects: dict[str, dict[int, str]] = {}

    def special(self, item: Any) -> Recipe | None:
        """The recipe, where those of pickle and cloudpickle would lose something or fail."""
        kind: Any = type(item)
        if isinstance(item, ModuleType):
            if name := loaded_name(item):
                return importlib.import_module, (name,)
            variables = {k: v for k, v in vars(item).items() if not _is_machinery(k)}
            return _same, (self._scope(vars(item)),), variables, None, None, _set_variables
        if kind is FunctionType:
            return self._function(item)
        if kind is CodeType:
            return marshal.loads, (marshal.dumps(item),)
        if kind is CellType:
            with suppress(ValueError):  # it is empty
                return _new_cell, (), (item.cell_contents,), None, None, _fill_cell
            return _new_cell, ()
        if kind is MethodType and getattr(item.__self__, item.__name__, None) == item:
            return getattr, (item.__self__, item.__name__)
        if kind is CachedFunction:
            return _cached, (item.__wrapped__, item.cache_parameters())
        if kind is functools.cached_property:
            return kind, (item.func,), {"attrname": item.attrname}
        if kind in (weakref.WeakKeyDictionary, weakref.WeakValueDictionary):
            return kind, (), None, None, iter(dict(item).items())
        if isinstance(item, TypeVar):  # or its whole module would travel with it
            return functools.partial(kind, bound=item.__bound__), (
                item.__name__,
                *item.__constraints__,
            )
        if (kind.__module__, kind.__name__) == ("cvxpy.problems.problem", "Problem"):
            return kind, (item.objective, item.constraints)  # without the solver that it caches
        if kind.__module__.startswith("numba.") and hasattr(kind, "_reduce_states"):
            return _numba_recipe(item)
        return self._library_object(item)

    def of(self, item: Any) -> Recipe | str:
        """The recipe of anything but a class. It raises if the object cannot be copied."""
        reduce = cloudpickle.Pickler.dispatch_table.get(type(item))
        return self.special(item) or (reduce(item) if reduce else item.__reduce_ex__(PROTOCOL))

    def pickled(self, variables: dict[Name, Any]) -> bytes:
        """Bytes that set these variables. Any other definition of the user's goes by its name."""
        # Loading an object can run its class's code, which needs the definitions.
        ordered = sorted(variables.items(), key=lambda pair: not callable(pair[1]))
        _Pickler(content := io.BytesIO(), self, variables).dump([_Setting(*p) for p in ordered])
        return content.getvalue()

    def _function(self, function: FunctionType) -> Recipe:
        scope, variables = home_of(function), {}
        if scope is None:
            used = {dotted[0] for dotted in global_names(function.__code__)}
            variables = {k: function.__globals__[k] for k in sorted(used & {*function.__globals__})}
        attributes = {name: getattr(function, name) for name in _ATTRIBUTES} | vars(function)
        with suppress(NameError):  # Python 3.14 evaluates them only now
            attributes["__annotations__"] = dict(function.__annotations__)
        home = self._scope(function.__globals__) if scope is None else _Home(scope.__name__)
        arguments = function.__code__, home, function.__closure__
        return _new_function, arguments, (variables, attributes), None, None, _fill_function

    def _scope(self, variables: dict[str, Any]) -> "_Scope":
        return self._scopes.setdefault(id(variables), _Scope(variables))

    def _library_object(self, item: object) -> Recipe | None:
        """One that its own library holds, such as `os.environ`, stays that library's."""
        module = type(item).__module__
        if module not in self._library_objects:
            is_library = module in sys.modules and module != "builtins"
            is_library = is_library and not is_users_module(module)
            held = dict(vars(sys.modules[module])) if is_library else {}
            self._library_objects[module] = {id(value): name for name, value in held.items()}
        name = self._library_objects[module].get(id(item))
        return None if name is None else (_variable, (module, name))


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, recipes: Recipes, own: Container[Name]) -> None:
        super().__init__(file, PROTOCOL)
        self._recipes, self._own = recipes, own

    def reducer_override(self, item: Any) -> Any:
        name = definition_name(item)
        if name and not is_users_module(name.module):
            return NotImplemented
        if name and "." not in name.variable and name not in self._own:
            return _variable, tuple(name)
        if not isinstance(item, type):
            return self._recipes.special(item) or NotImplemented
        with _by_value(item.__module__):
            return super().reducer_override(item)


@contextmanager
def _by_value(name: str) -> Iterator[None]:
    with _registry:
        is_new = is_users_module(name) and name not in cloudpickle.list_registry_pickle_by_value()
        if is_new:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            yield
        finally:
            if is_new:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])


class _Setting:
    def __init__(self, name: Name, value: object) -> None:
        self._name, self._value = name, value

    def __reduce__(self) -> Recipe:
        return setattr, (_Home(self._name.module), self._name.variable, self._value)


class _Home(str):
    """Stands for the module that holds a variable, which the solver does not reach as a whole."""

    def __reduce__(self) -> Recipe:
        return importlib.import_module, (str(self),)


class _Scope:
    """Stands for the globals of code that is in no loaded module, as after `exec`."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self._variables = variables

    def __reduce__(self) -> Recipe:
        return _new_module, ({k: self._variables.get(k) for k in _ABOUT_A_MODULE},)


def _numba_recipe(item: Any) -> Recipe:
    """Numba's own recipe has a random name in it, and hides the function from our pickler."""
    states = item._reduce_states()
    if "uuid" in states:
        states["uuid"] = None
    if states.get("frozen") is False:  # these are only the types that it has been called with
        states |= {key: [] for key in ("siglist", "typesigs") if key in states}
    return _new_numba_function, (item._reduce_class(), states)


def _new_numba_function(kind: Any, states: dict[str, Any]) -> Any:
    return kind._rebuild(**states | ({"uuid": str(uuid.uuid4())} if "uuid" in states else {}))


def _is_machinery(name: str) -> bool:
    return name in ("__builtins__", "__loader__", "__spec__", "__cached__")


def _same(item: object) -> object:
    return item


def _variable(module: str, name: str) -> object:
    return getattr(importlib.import_module(module), name)


def _new_module(about: dict[str, Any]) -> ModuleType:
    module = ModuleType("")
    vars(module).update(about)
    return module


def _set_variables(module: ModuleType, variables: dict[str, Any]) -> None:
    vars(module).update(variables)


def _new_function(code: CodeType, home: ModuleType, cells: tuple[CellType, ...]) -> FunctionType:
    vars(home).setdefault("__builtins__", vars(builtins))  # an import from C code looks there
    return FunctionType(code, vars(home), closure=cells)


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    variables, attributes = state
    function.__globals__.update(variables)
    for name, value in attributes.items():
        setattr(function, name, value)


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, content: tuple[object]) -> None:
    (cell.cell_contents,) = content


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
