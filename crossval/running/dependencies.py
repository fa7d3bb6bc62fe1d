"""What a plug-in's result depends on beyond its key, and whether that is still the same."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from crossval.running.code import SolverCode
from crossval.running.dependency_log import (
    EVERY_VARIABLE,
    content_digest,
    is_library,
    library_folders,
)
from crossval.running.own_code import HOME, is_our_code
from crossval.running.process import child_environment, search_path

LOG_NAME = "dependencies.jsonl"
# The state of each dependency. A user's file goes by its path from the plug-in's folder. The other
# kinds start with a prefix that no path has.
Dependencies = dict[str, str]
VARIABLE, _OUR_FILE, _MODULE = "<variable> ", "<isac-crossval> ", "<module> "
_SEARCH_PATH = ""  # stands for the user's folders on `sys.path`
_FOUND, _MISSING = "found", "missing"


class Logged(NamedTuple):
    dependencies: Dependencies
    warnings: tuple[str, ...]


def read_log(code: SolverCode, scratch: Path) -> Logged:
    """What a plug-in's processes logged in `scratch`, apart from the files that are in its key."""
    found: Dependencies = {}
    variables, warnings = set(code.variables), []
    for kind, name, *details in _entries(scratch / LOG_NAME):
        if kind == "warning":
            warnings.append(name)
        elif kind == "variable":
            variables.add(name)
        elif kind == "module":
            folders, is_missing = details
            sought = _sought(name, folders, code, scratch)
            found[sought] = _MISSING if is_missing else found.get(sought, _FOUND)
        elif is_our_code(Path(name)):
            found[_OUR_FILE + relative_name(Path(name).resolve(), HOME.resolve())] = details[0]
        elif not Path(name).is_relative_to(scratch / "site"):
            found[_from_folder(name, code, scratch)] = details[0]
    for name in [EVERY_VARIABLE] if EVERY_VARIABLE in variables else sorted(variables):
        found[VARIABLE + name] = _variable_digest(name)
    return Logged({k: v for k, v in found.items() if k not in code.files}, tuple(warnings))


def is_users_file(name: str) -> bool:
    return name != _SEARCH_PATH and not name.startswith((VARIABLE, _OUR_FILE, _MODULE))


def of_imports(dependencies: Dependencies) -> Dependencies:
    """The modules that were found, and our own files."""
    return {k: v for k, v in dependencies.items() if v == _FOUND or k.startswith(_OUR_FILE)}


def relative_name(path: str | Path, folder: str | Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return Path(path).as_posix()


def for_storing(dependencies: Dependencies, code: SolverCode) -> Dependencies:
    """Adds the search path, with which the same import statement could find another file.

    A module that this process cannot find, such as one that only a cluster has, is left out.
    """
    kept = {k: v for k, v in dependencies.items() if v != _FOUND or state_here(k, code) == v}
    return kept | {_SEARCH_PATH: _user_search_path(code)} if any(map(is_users_file, kept)) else kept


def are_current(dependencies: Mapping[str, str], code: SolverCode) -> bool:
    """Whether the plug-in would meet the same code and the same environment today."""
    return all(state == state_here(name, code) for name, state in dependencies.items())


def state_here(name: str, code: SolverCode) -> str | None:
    """The dependency's state on this machine. It is None for a file that is not there."""
    if name == _SEARCH_PATH:
        return _user_search_path(code)
    if name.startswith(VARIABLE):
        return _variable_digest(name.removeprefix(VARIABLE))
    if name.startswith(_MODULE):
        module, *folders = name.removeprefix(_MODULE).split("\n")
        return _FOUND if _can_be_found(module, folders, code) else _MISSING
    is_ours = name.startswith(_OUR_FILE)
    path = HOME / name.removeprefix(_OUR_FILE) if is_ours else code.path_of(name)
    try:
        return content_digest(path.read_bytes())
    except (OSError, ValueError):
        return None


def _entries(log: Path) -> Iterator[list[Any]]:
    with suppress(OSError):
        for line in log.read_text(encoding="ascii").splitlines():
            with suppress(ValueError):  # a kill can cut a line short
                yield json.loads(line)


def _from_folder(path: str, code: SolverCode, scratch: Path) -> str:
    home = code.copy_in(scratch) if Path(path).is_relative_to(scratch) else code.folder
    return relative_name(path, home)


def _variable_digest(name: str) -> str:
    """Never the value itself, which may be a secret."""
    environment = child_environment()
    value = environment.get(name.upper() if os.name == "nt" else name)
    state = sorted(environment.items()) if name == EVERY_VARIABLE else [name, value]
    return hashlib.sha256(json.dumps(state).encode()).hexdigest()


def _shares_our_path(module: str, code: SolverCode) -> bool:
    return code.kind != "command" and "." not in module


def _sought(module: str, folders: list[str], code: SolverCode, scratch: Path) -> str:
    """The module's name and where it was looked for, beyond the search path that we gave."""
    known = {str(scratch / "site"), *(search_path() if _shares_our_path(module, code) else ())}
    libraries = library_folders()
    names = (
        folder if is_library(Path(folder), libraries) else _from_folder(folder, code, scratch)
        for folder in folders
        if folder not in known
    )
    return "\n".join([_MODULE + module, *dict.fromkeys(names)])


def _can_be_found(module: str, folders: list[str], code: SolverCode) -> bool:
    name, places = module.rpartition(".")[2], [str(code.path_of(folder)) for folder in folders]
    finders = []
    if _shares_our_path(module, code):
        places += search_path()
        finders = [finder for finder in sys.meta_path if finder is not PathFinder]
    for place in places:  # a finder remembers what its folder held
        if finder := sys.path_importer_cache.get(place):
            getattr(finder, "invalidate_caches", lambda: None)()
        else:
            sys.path_importer_cache.pop(place, None)
    is_on_path = PathFinder.find_spec(name, places) is not None
    return is_on_path or any(finder.find_spec(name, None) for finder in finders)


def _user_search_path(code: SolverCode) -> str:
    libraries = library_folders()
    entries = [Path(entry).resolve() for entry in search_path() if Path(entry).is_dir()]
    own = (entry for entry in entries if not is_library(entry, libraries))
    names = (relative_name(e, code.folder) for e in own if not is_our_code(e / "crossval"))
    return content_digest("\n".join(name for name in names if name != ".").encode())
