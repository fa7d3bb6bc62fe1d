"""Sharing the name `solvers` with a user's own module, and keeping old pickles loadable.

Python looks for `solvers.problem` in `sys.modules` before it looks at `solvers`. So we register
our subpackages there, and leave the name `solvers` itself to the user. docs/architecture.md has
the rules that follow. This file imports only the standard library.
"""

import importlib
import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

SOLVERS_FOLDER = Path(__file__).parents[1] / "solvers"
_SUBPACKAGES = ("certificate", "element", "methods", "positions", "problem")
_STAND_IN = ModuleType("solvers")
# Where released pickles look for a class that has moved since.
_MOVED = {
    "crossval.bounds": "crossval.proofs.result",
    "crossval.referee.read_design": "crossval.files.loaded_design",
}
_RENAMED = {"ReadDesign": "LoadedDesign"}


def register() -> None:
    """Make our subpackages and the old module names importable, whatever `solvers` is."""
    refuse_clashes()
    for name in _SUBPACKAGES:
        _load(f"solvers.{name}")
    for old, new in _MOVED.items():
        sys.modules[old] = _forwarding(old, new)
    script = sys.modules["__main__"]
    if Path(getattr(script, "__file__", "") or "").name == "solvers.py":
        sys.modules.setdefault("solvers", script)  # or pickle would run the script a second time


def users_solvers_folders() -> list[Path]:
    """The folders on `sys.path` that a user's package called `solvers` consists of."""
    spec = getattr(sys.modules.get("solvers"), "__spec__", None) or PathFinder.find_spec("solvers")
    folders = [Path(name) for name in (spec and spec.submodule_search_locations) or []]
    return [folder for folder in folders if not (folder / "problem" / "scaled.py").is_file()]


def refuse_clashes() -> None:
    """Raise ImportError if a user's `solvers` has a module with the name of one of ours."""
    for folder in users_solvers_folders():
        for name in _SUBPACKAGES:
            if PathFinder.find_spec(name, [str(folder)]):
                raise ImportError(
                    f"{folder} holds a module called {name}, and isac-crossval has one of that "
                    f"name too. Rename yours. The names in use are {', '.join(_SUBPACKAGES)}."
                )


def hide_users_solvers() -> None:
    """In a process of our own, keep pickle from importing the user's `solvers`."""
    sys.modules.setdefault("solvers", _STAND_IN)


def show_users_solvers() -> None:
    """Undo `hide_users_solvers`, before a plug-in is imported."""
    if sys.modules.get("solvers") is _STAND_IN:
        del sys.modules["solvers"]
    refuse_clashes()


def _load(name: str) -> None:
    spec = PathFinder.find_spec(name, [str(SOLVERS_FOLDER)])
    if name in sys.modules or spec is None or spec.loader is None:
        return
    module = sys.modules[name] = module_from_spec(spec)
    # A broken NumPy fails here. The next import of this module raises that error again, at a point
    # where a command can report it.
    with suppress(Exception):
        spec.loader.exec_module(module)
        return
    del sys.modules[name]


def _forwarding(old: str, new: str) -> ModuleType:
    def attribute(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(new), _RENAMED.get(name, name))

    module = ModuleType(old)
    module.__dict__["__getattr__"] = attribute
    return module
