"""The user's variables that a solver can reach."""

import sys
from collections import defaultdict
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from crossval.running.parcel.bytecode import Dotted, global_names, imports
from crossval.running.parcel.contents import Name
from crossval.running.parcel.owners import (
    SCRIPTS,
    home_of,
    is_users_module,
    is_users_source,
    loaded_name,
)
from crossval.running.parcel.recipes import Recipes
from crossval.running.parcel.survey import Survey

_SEEING_ALL_GLOBALS = ("globals", "eval", "exec")


class Inventory:
    """Code that reads `config.TAPER` reaches that variable. Any other use of `config` reaches all.

    Attributes:
        values, surveys: Each variable that was reached.
        needs: The variables that each one refers to.
        named: Those that some code asks for by name.
        absent: The names that some code asks for, and that its module does not have.
        modules, libraries: The user's modules that were reached, and other modules.
    """

    def __init__(self) -> None:
        self.recipes = Recipes()
        self.values: dict[Name, Any] = {}
        self.surveys: dict[Name, Survey] = {}
        self.needs: dict[Name, set[Name]] = defaultdict(set)
        self.named: set[Name] = set()
        self.absent: set[Name] = set()
        self.modules: set[str] = set()
        self.libraries: set[str] = set()
        self._whole: set[str] = set()
        self._pending: list[Name] = []

    def add(self, name: Name, value: object) -> None:
        """The value, and all that it reaches."""
        self.values[name] = value
        self._pending.append(name)
        self._complete()

    def add_import(self, module: str, variable: str, folder: Path) -> None:
        """All that `from module import variable` would reach, with `folder` first on the path."""
        self._import(module, variable, [str(folder), *sys.path])
        self._complete()

    def _complete(self) -> None:
        while self._pending:
            name = self._pending.pop()
            value = self.values[name]
            survey = self.surveys[name] = Survey(value, name, self.recipes)
            self.modules |= survey.modules
            if isinstance(value, ModuleType) and loaded_name(value):
                continue  # the code that uses it shows how much of it is needed
            if survey.obstacle and name.module in SCRIPTS:
                continue  # it will not be there, and it may hold the whole notebook
            for module in survey.modules:
                self._all_of(module)
            for definition in survey.definitions:
                self._follow(definition.module, (definition.variable,), name)
            for function in survey.functions:
                self._read(function, name)

    def _read(self, function: FunctionType, holder: Name) -> None:
        home, variables = home_of(function), function.__globals__
        if home and not is_users_module(home.__name__):
            return
        for dotted in global_names(function.__code__):
            if home:
                self._follow(home.__name__, dotted, holder)
                if dotted[0] in _SEEING_ALL_GLOBALS:
                    self._all_of(home.__name__)
            elif isinstance(value := variables.get(dotted[0]), ModuleType):
                self._follow(loaded_name(value), dotted[1:], holder)
        self.modules |= {home.__name__} if home else set()
        self._imports_in(
            function.__code__, variables.get("__name__", ""), variables.get("__package__"), sys.path
        )

    def _follow(self, module: str | None, dotted: Dotted, holder: Name | None) -> None:
        """Reach `dotted` from this module, for as long as it leads through modules."""
        for variable in dotted:
            if module is None:
                return
            name, variables = Name(module, variable), vars(sys.modules[module])
            if not is_users_module(module):
                self.libraries.add(module)
            elif variable == "__dict__":
                break
            elif variable in variables:
                self._reach(name)
                self.named.add(name)
                if holder:
                    self.needs[holder].add(name)
            else:
                self.modules.add(module)
                self.absent.add(name)
                if "__getattr__" in variables:
                    self._reach(Name(module, "__getattr__"))
            value = variables.get(variable)
            module = loaded_name(value) if isinstance(value, ModuleType) else None
        if module and is_users_module(module):
            self._all_of(module)
        elif module:
            self.libraries.add(module)

    def _reach(self, name: Name) -> None:
        self.modules.add(name.module)
        if name not in self.values:
            self.values[name] = vars(sys.modules[name.module])[name.variable]
            self._pending.append(name)

    def _all_of(self, module: str) -> None:
        if module in self._whole:
            return
        self._whole.add(module)
        self.modules.add(module)
        for variable, value in list(vars(sys.modules[module]).items()):
            if not variable.startswith("__") or variable in ("__getattr__", "__all__"):
                self._reach(Name(module, variable))
                if isinstance(value, ModuleType) and is_users_module(loaded_name(value) or ""):
                    self._all_of(value.__name__)

    def _imports_in(
        self, code: CodeType, module: str, package: str | None, folders: list[str]
    ) -> None:
        for imported in imports(code, module, package):
            if imported:
                self._import(*imported, folders)
                continue
            for name in list(sys.modules):  # its name is computed, so it may be any
                if name not in SCRIPTS and is_users_module(name):
                    self._all_of(name)

    def _import(self, module: str, variable: str, folders: list[str]) -> None:
        if module in sys.modules and not is_users_module(module):
            return
        if module in sys.modules:
            self._follow(module, (variable,) if variable else (), None)
        parts = [*module.split("."), variable] if variable else module.split(".")
        inside = folders
        for depth in range(1, len(parts) + 1):
            inside = self._scan(".".join(parts[:depth]), inside, folders)

    def _scan(self, module: str, inside: list[str], folders: list[str]) -> list[str]:
        """A file that is not imported yet may import modules that are. Returns its own folders."""
        if module in sys.modules:
            return list(getattr(sys.modules[module], "__path__", ()))
        # Without its package's name, so that the package need not be loaded.
        spec = PathFinder.find_spec(module.rpartition(".")[2], inside)
        if spec is None:
            return []
        own = list(spec.submodule_search_locations or ())
        if spec.origin and is_users_source(spec.origin) and module not in self._whole:
            self._whole.add(module)
            with suppress(OSError, SyntaxError, ValueError):  # running it will say what is wrong
                code = compile(Path(spec.origin).read_bytes(), spec.origin, "exec")
                package = module if own else module.rpartition(".")[0]
                self._imports_in(code, module, package, folders)
        return own
