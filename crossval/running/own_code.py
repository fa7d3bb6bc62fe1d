"""Which files are ours, and which of them a result depends on."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from crossval.running.dependency_log import is_library, library_folders

HOME = Path(__file__).parents[2]  # the folder that holds our two packages
OUR_FOLDERS = HOME / "crossval", HOME / "solvers"
# Parsing a hundred files would delay every command. A test compares this with the real imports.
_IMPORT = re.compile(r"^ *from ((?:crossval|solvers)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def is_our_code(path: Path) -> bool:
    return any(path.resolve().is_relative_to(folder.resolve()) for folder in OUR_FOLDERS)


def is_users_code(path: Path) -> bool:
    """Whether the file is neither ours nor an installed library's."""
    return not (is_our_code(path) or is_library(path.resolve(), library_folders()))


def files_of(modules: Iterable[str]) -> set[Path]:
    """The files of these modules of ours, and of all ours that they import, directly or not."""
    files: set[Path] = set()
    pending = list(modules)
    while pending:
        stem = HOME.joinpath(*pending.pop().split("."))
        for path in {stem.with_suffix(".py"), stem / "__init__.py"} - files:
            if path.is_file():
                files.add(path)
                for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
                    pending += [f"{module}.{name}" for name in re.findall(r"\w+", names)]
                    pending += [] if module == "crossval" else [module]  # it loads nothing itself
    return files


@cache
def digest_of(*modules: str) -> str:
    """Changes with any code of ours that these modules can run."""
    return _digest_of_files(files_of(modules))


@cache
def version_digest() -> str:
    """Changes with any code that a cluster's worker runs for us."""
    proofs = set((HOME / "solvers").rglob("*.py"))
    entries = "running.cluster", "running.fork_server", "proofs.at_array", "proofs.fixed_positions"
    return _digest_of_files(proofs | files_of(f"crossval.{name}" for name in entries))


def digest(files: Mapping[str, bytes]) -> str:
    total = hashlib.sha256()
    for name in sorted(files):
        total.update(name.encode() + hashlib.sha256(files[name].replace(b"\r\n", b"\n")).digest())
    return total.hexdigest()


def _digest_of_files(paths: Iterable[Path]) -> str:
    return digest({path.relative_to(HOME).as_posix(): path.read_bytes() for path in paths})
