"""Importing a plug-in that is named by its file or its module."""

import importlib
import importlib.util
import operator
import os
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from crossval.module_names import show_users_solvers
from crossval.running.code import SolverCode
from crossval.running.command_line import is_file

_SPARE_NAME = "crossval_plugin"


def code_folder(code: SolverCode, scratch: Path) -> Path:
    """The solver's own folder if it holds the code that was keyed, or else a copy of that code."""
    if Path(code.folder).is_dir() and all(
        is_file(code.path_of(name)) and code.path_of(name).read_bytes() == content
        for name, content in code.all_files.items()
    ):
        return Path(code.folder)
    copy = code.copy_in(scratch)
    copy.mkdir(parents=True)
    for name, content in code.all_files.items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(content)
        (copy / name).chmod(0o700)
    return copy


def prepare_imports(code: SolverCode, folder: Path) -> None:
    sys.path[:0] = [str(folder), *(os.path.normpath(folder / root) for root in code.roots)]
    show_users_solvers()
    sys.argv[:] = [code.target]  # for code that parses its options when it is imported
    # Cached bytecode goes by whole seconds and size, and would hide a quick one-character edit.
    sys.dont_write_bytecode = True


def load_function(code: SolverCode, folder: Path, site: Path) -> Callable[..., Any]:
    """The function, in a module that its own worker processes can import too.

    `site` is a folder for files of ours.
    """
    prepare_imports(code, folder)
    if code.kind == "module":
        return operator.attrgetter(code.function)(importlib.import_module(code.target))
    path = folder / code.target
    spec = importlib.util.spec_from_file_location(_importable_name(path, site), path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(code.files[code.target], path, "exec"), module.__dict__)
    if not hasattr(module, code.function.partition(".")[0]):
        raise AttributeError(f"{code.target} has no function {code.function}")
    return operator.attrgetter(code.function)(module)


def import_roots() -> list[str]:
    """For each top-level module and package that is loaded, the folder that holds it."""
    roots: dict[str, None] = {}
    for name, module in list(sys.modules.items()):
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str):
            path = Path(file).absolute()
            depth = name.count(".") + (path.stem == "__init__")
            roots[str(path.parents[min(depth, len(path.parents) - 1)])] = None
    return list(roots)


def _importable_name(path: Path, site: Path) -> str:
    """The file's own name if it is free. A file called numpy.py must replace no library."""
    is_free = "." not in path.stem and path.stem not in sys.modules
    if is_free and getattr(PathFinder.find_spec(path.stem), "origin", None) == str(path):
        return path.stem
    (site / f"{_SPARE_NAME}.py").write_text(
        f"__file__ = {str(path)!a}\n"
        "exec(compile(__loader__.get_data(__file__), __file__, 'exec'))\n",
        encoding="ascii",
    )
    sys.path.append(str(site))
    return _SPARE_NAME
