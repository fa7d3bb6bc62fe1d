"""Unpacking a parcel, in the solver's process."""

import importlib
import importlib.util
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from crossval.running.parcel.contents import ROOT, Contents, Module, Name, Setting
from crossval.running.parcel.recipes import Recipes
from crossval.running.parcel.survey import Survey

_WAYS_OUT = (
    "Create that object inside the function. To call a solver in your own process, use solve with "
    "isolate=False."
)
_repeating: list[str] = []


class CannotArrive(Exception):
    """The solver would not be the caller's. The message says why."""


class _SolvingAgain(BaseException):
    """A file that is only run for its definitions has come to a call of ours that solves."""


def stop_if_repeating() -> None:
    """Without this, a file that solves when it is imported would start processes without end."""
    if _repeating:
        raise _SolvingAgain


@contextmanager
def repeating(name: str) -> Iterator[None]:
    """The block runs a file that the caller has run already. It ends where that file solves."""
    _repeating.append(name)
    try:
        with suppress(_SolvingAgain):
            yield
    finally:
        _repeating.pop()


def unpack(contents: Contents) -> tuple[Callable[..., Any] | None, dict[str, Any], list[str]]:
    """The function, its options, and a warning for each module that could not be imported."""
    failures = [failure for module in contents.modules if (failure := _import(module))]
    for library in contents.libraries:
        with suppress(ImportError):  # it is an error only if the solver comes to use it
            importlib.import_module(library)
    for name in contents.absent:
        vars(sys.modules[name.module]).pop(name.variable, None)
    recipes = Recipes()
    for group in contents.groups:
        if any(_digest(name, recipes) != digest for name, digest in group.digests.items()):
            _load(group.pickled, list(group.digests))
    for name, digest, obstacle in contents.uncopyable:
        if _digest(name, recipes) != digest:
            raise CannotArrive(
                f"{name} is not what a new import of {name.module} makes, and it holds an object "
                f"that cannot be copied ({obstacle}). {' '.join([*failures, _WAYS_OUT])}"
            )
    function, options = vars(sys.modules[ROOT.module]).pop(ROOT.variable)
    return function, options, failures


def differences(settings: Iterable[Setting]) -> list[Name]:
    """Those that have another value here, in a module that is loaded from the same file."""
    recipes = Recipes()
    return [
        name
        for name, file, digest in settings
        if file and file == getattr(sys.modules.get(name.module), "__file__", None)
        if _digest(name, recipes) != digest
    ]


def _digest(name: Name, recipes: Recipes) -> str | None:
    variables = vars(sys.modules[name.module])
    if name.variable not in variables:
        return None
    survey = Survey(variables[name.variable], name, recipes)
    for cache in survey.caches:  # the import may have filled it, with the file's settings
        cache.cache_clear()
    return survey.digest


def _load(pickled: bytes, names: list[Name]) -> None:
    try:
        pickle.loads(pickled)
    except Exception as error:
        listed = ", ".join(str(name) for name in names if name != ROOT)
        raise CannotArrive(
            f"{listed or 'The solver or its options'} cannot be rebuilt in the solver's process "
            f"({error!r:.300}). {_WAYS_OUT}"
        ) from None


def _import(module: Module) -> str:
    """Afterwards the module is in `sys.modules`, even if its file fails. Says why it failed."""
    failure = ""
    try:
        with repeating(module.name):
            if module.importable and module.name not in sys.modules:
                _run_file(module)
    except (Exception, SystemExit) as error:
        failure = (
            f"{module.name} could not be imported again ({error!r:.200}). Its variables were "
            "copied, but any setting that it makes in a library is missing."
        )
    own = sys.modules.setdefault(module.name, ModuleType(module.name))
    if not hasattr(own, "__file__") and module.file:
        vars(own).update(__file__=module.file, __package__=module.package)
        if Path(module.file).stem == "__init__":
            own.__path__ = [str(Path(module.file).parent)]
    return failure


def _run_file(module: Module) -> None:
    if not Path(module.file).is_file():  # on another machine, a copy is on the search path
        importlib.import_module(module.name)
        return
    spec = importlib.util.spec_from_file_location(module.name, module.file)
    assert spec is not None and spec.loader is not None
    own = sys.modules[module.name] = importlib.util.module_from_spec(spec)
    package, _, name = module.name.rpartition(".")
    spec.loader.exec_module(own)
    if package in sys.modules:
        vars(sys.modules[package]).setdefault(name, own)
