"""Finding a solver's code without running it, to key results by it and ship it to workers."""

import ast
import os
import sys
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from crossval.files.text import read_bytes
from crossval.module_names import users_solvers_folders
from crossval.running.command_line import find_program, is_file, split_command, variables_named
from crossval.running.matlab_code import matlab_files
from crossval.running.own_code import digest, is_our_code
from crossval.running.parcel.contents import FUNCTION_PREFIX, Parcel, Setting
from crossval.running.parcel.packing import settings_here
from solvers.methods.registry import BUILT_IN
from solvers.problem import InputError

ENTRY_POINT_GROUP = "isac_crossval.solvers"
COMMAND_PREFIX = "command:"


@dataclass(frozen=True, eq=False)
class SolverCode:
    """`target` is a built-in name, a file in `folder`, a module, a command line or a label.

    A `function` has no file: `parcel` holds it. It also holds the options of any Python plug-in.
    `settings` are the caller's variables that a file or a module would reach.
    `variables` are the environment variables that a command's code names.

    `files` maps paths relative to `folder` to their content, and travels with each cell.
    `elsewhere` is a hash of code that workers must have installed themselves. Nothing here is a
    `Path`, which another operating system could not unpickle.

    `helpers` are further files that the plug-in imports, from any folder, and `roots` the folders
    that it imports them from. They are filled in only for a cluster, and are not in the digest.
    """

    kind: Literal["built-in", "file", "module", "command", "function"]
    target: str
    function: str = ""
    folder: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    elsewhere: str = ""
    arguments: tuple[str, ...] = ()
    helpers: dict[str, bytes] = field(default_factory=dict)
    roots: tuple[str, ...] = ()
    parcel: Parcel | None = None
    settings: tuple[Setting, ...] = ()
    variables: tuple[str, ...] = ()

    @property
    def all_files(self) -> dict[str, bytes]:
        return self.helpers | self.files

    def path_of(self, name: str) -> Path:
        return Path(os.path.normpath(Path(self.folder) / name))

    def copy_in(self, scratch: Path) -> Path:
        """Where a copy of `folder` goes, deep enough that "../lib" stays inside `scratch`."""
        depth = max((name.split("/").count("..") for name in self.helpers), default=0)
        parts = self.folder.replace("\\", "/").split("/")
        return scratch.joinpath("code", *parts[len(parts) - depth :])

    @cached_property
    def digest(self) -> str:
        """Of the user's code and options."""
        sent = self.parcel.digest if self.parcel else ""
        return digest({**self.files, "": f"{self.elsewhere} {sent}".encode()})


def locate(solver: str, folder: Path, parcel: Parcel | None = None) -> SolverCode:
    """Resolve a solver's name from `folder`, or raise an InputError that lists the forms."""
    if parcel and solver.startswith(FUNCTION_PREFIX):
        return SolverCode("function", solver, "", str(folder), parcel=parcel)
    code = _named_by_text(solver, folder)
    if code.kind not in ("file", "module"):
        return code
    module = code.target.removesuffix(".py") if code.kind == "file" else code.target
    settings = settings_here(module, code.function, Path(code.folder))
    return replace(code, parcel=parcel, settings=settings)


def _named_by_text(solver: str, folder: Path) -> SolverCode:
    if solver in BUILT_IN:
        return SolverCode("built-in", solver)
    if solver.startswith(COMMAND_PREFIX):
        return _command(solver.removeprefix(COMMAND_PREFIX), folder)
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP, name=solver):
        return _module(entry.module, entry.attr or "solve", folder)
    where, _, function = solver.rpartition(":")
    if not where or not all(part.isidentifier() for part in function.split(".")):
        raise InputError(
            f"unknown solver {solver!r}: expected one of {', '.join(BUILT_IN)}, FILE.py:FUNCTION, "
            f"MODULE:FUNCTION, {COMMAND_PREFIX}PROGRAM ARGUMENTS, or a name in the entry-point "
            f"group {ENTRY_POINT_GROUP}"
        )
    if not where.endswith(".py"):
        return _module(where, function, folder)
    path = Path(os.path.normpath((folder / where).absolute()))
    return SolverCode("file", path.name, function, str(path.parent), _with_local_imports(path))


def _module(name: str, function: str, folder: Path) -> SolverCode:
    top = name.partition(".")[0]
    if top == "crossval" and (folder / "crossval.py").exists():
        raise InputError(
            f"the module name crossval belongs to isac-crossval; write crossval.py:{function}"
        )
    installed = _installed(top)
    spec = installed or PathFinder.find_spec(top, [str(folder)])
    if spec is None:
        raise InputError(f"solver {name}:{function}: there is no module {top} here or installed")
    if spec.submodule_search_locations:
        files = {
            f"{top}/{name}": content
            for root in spec.submodule_search_locations
            if not is_our_code(Path(root))
            for name, content in _sources(Path(root)).items()
        }
    else:
        files = _with_local_imports(Path(spec.origin)) if spec.origin and spec.has_location else {}
    if installed:
        return SolverCode("module", name, function, str(folder), elsewhere=digest(files))
    return SolverCode("module", name, function, str(folder), files)


def _installed(top: str) -> ModuleSpec | None:
    """A top-level module that this Python can import. Our own `solvers` does not count."""
    if top != "solvers":
        return find_spec(top) if top.isidentifier() else None
    spec = PathFinder.find_spec(top)
    return spec if spec and (spec.origin or users_solvers_folders()) else None


def _command(line: str, folder: Path) -> SolverCode:
    arguments = split_command(line)
    if not arguments:
        raise InputError("the command names no program")
    folder = Path(os.path.normpath(folder.absolute()))
    program = find_program(arguments[0], folder)
    paths = {Path(os.path.normpath(folder / a)) for a in arguments if is_file(folder / a)}
    paths |= {program} if program.parent == (folder / arguments[0]).parent else set()
    if any(word in line.lower() for word in ("octave", "matlab")) or any(
        path.suffix == ".m" for path in paths
    ):
        paths |= matlab_files(folder, arguments[1:])
    near = {path for path in paths if path.is_relative_to(folder) and ".." not in path.parts}
    files: dict[str, bytes] = {}
    for path in near:
        found = (
            _with_local_imports(path) if path.suffix == ".py" else {path.name: path.read_bytes()}
        )
        files |= {(path.parent.relative_to(folder) / n).as_posix(): c for n, c in found.items()}
    far = {f"{i} {path.name}": path.read_bytes() for i, path in enumerate(sorted(paths - near))}
    return SolverCode(
        "command",
        line,
        folder=str(folder),
        files=files,
        elsewhere=digest(far),
        arguments=tuple(arguments),
        variables=variables_named(arguments, paths),
    )


def _with_local_imports(path: Path) -> dict[str, bytes]:
    """The file, and the modules and packages beside it that it imports, directly or not."""
    files = {path.name: read_bytes(path)}
    pending = [files[path.name]]
    while pending:
        for name in _imported(pending.pop()) - sys.stdlib_module_names:
            module, package = path.parent / f"{name}.py", path.parent / name
            if is_our_code(package):
                continue
            found = {f"{name}/{n}": c for n, c in _sources(package).items()}
            found |= {module.name: module.read_bytes()} if module.is_file() else {}
            pending += [content for name, content in found.items() if name not in files]
            files |= found
    return files


def _imported(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()  # running it will say what is wrong
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return {name.partition(".")[0] for name in names}


def _sources(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.py")}
