"""Logging the code files, modules and environment variables that a plug-in's process uses.

This file uses only the standard library of Python 3.8, because a copy of it is also the
`sitecustomize` of any Python that a plug-in starts.
"""

from __future__ import annotations

import hashlib
import json
import os
import site
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

LOG_VARIABLE = "CROSSVAL_DEPENDENCY_LOG"
EVERY_VARIABLE = "*"
# These modules act for their caller.
_GO_BETWEENS = {"os", "posixpath", "ntpath", "pathlib", "collections", "importlib", "sitecustomize"}
_GO_BETWEENS |= {"_collections_abc", "_frozen_importlib", "_frozen_importlib_external"}
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def content_digest(content: bytes) -> str:
    """Line ends do not count, since Git changes them between systems."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def library_folders() -> list[Path]:
    """Where Python itself and installed packages are."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    folders += [f"{sys.base_prefix}/DLLs", site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]


def is_library(path: Path, folders: list[Path]) -> bool:
    is_inside = not {path, *path.parents}.isdisjoint(folders)
    # The embeddable Python for Windows keeps its own extension modules beside python.exe.
    is_embedded = path.suffix == ".pyd" and path.parent == Path(sys.base_prefix).resolve()
    return is_inside or is_embedded or not _PACKAGE_FOLDERS.isdisjoint(path.parts)


class Log:
    """A file with a JSON list in each line. A line is written at once, so it survives a crash.

    `ours` are the folders of isac-crossval. The code of `package` is the user's, even if installed.
    """

    def __init__(self, path: str, ours: list[str], package: str) -> None:
        self._path, self._package = Path(path), package
        self._ours, self._libraries = {Path(name).resolve() for name in ours}, library_folders()
        self._written: set[str] = set()
        self._owners: dict[str, str] = {}
        self._seen: set[str] = set()

    def start(self) -> None:
        sys.addaudithook(self._notice_file)
        sys.meta_path[:] = [_Finder(self, False), *sys.meta_path, _Finder(self, True)]
        usual, log = type(os.environ), self

        class _Environ(usual):  # type: ignore[misc, valid-type]
            __module__ = "os"

            def __getitem__(self, name: str) -> Any:
                log.write_if_asked_by_user("variable", name)
                return super().__getitem__(name)

            def __iter__(self) -> Any:
                log.write_if_asked_by_user("variable", EVERY_VARIABLE)
                return super().__iter__()

        os.environ.__class__ = _Environ

    def write(self, *entry: object) -> None:
        if (line := json.dumps(entry)) not in self._written:
            self._written.add(line)
            with suppress(OSError), self._path.open("a", encoding="ascii") as file:
                file.write(line + "\n")

    def write_if_asked_by_user(self, kind: str, name: str, *details: object) -> None:
        """The user's code asks itself, or hands this name to a library that asks."""
        frame: FrameType | None = sys._getframe(2)
        is_direct = True
        while frame:
            top = str(frame.f_globals.get("__name__")).partition(".")[0]
            if top == self._package or self._owner(frame.f_code.co_filename) == "user":
                if is_direct or (name != EVERY_VARIABLE and name in frame.f_code.co_consts):
                    self.write(kind, name, *details)
                return
            is_ours = frame.f_globals is globals() or frame.f_code.co_name == "_timed_import"
            is_direct = is_direct and (top in _GO_BETWEENS or is_ours)
            frame = frame.f_back

    def _owner(self, file: str) -> str:
        """The `user`, `us`, or a `library`. Code without a file is the user's."""
        if file not in self._owners:
            self._owners[file] = "library"  # while the lines below run
            path = Path(file).resolve() if not file.startswith("<") else None
            if path and not self._ours.isdisjoint(path.parents):
                self._owners[file] = "us"
            elif not (is_library(path, self._libraries) if path else file.startswith("<frozen")):
                self._owners[file] = "library" if file == __file__ else "user"
        return self._owners[file]

    def _notice_file(self, event: str, arguments: tuple[Any, ...]) -> None:
        name = _code_file(event, arguments)
        if name is None or name in self._seen:
            return
        self._seen.add(name)
        with suppress(OSError, ValueError):  # such as "<string>", which is no file
            path = Path(os.path.normpath(Path(name).absolute()))
            if self._owner(str(path)) != "library":
                self.write("file", str(path), content_digest(path.read_bytes()))


class _Finder:
    """The first finder is asked for every module. The last is asked for those that are missing."""

    def __init__(self, log: Log, is_last: bool) -> None:
        self._log, self._is_last = log, is_last

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name.partition(".")[0] not in getattr(sys, "stdlib_module_names", ()):
            folders = [os.path.abspath(folder) for folder in path or sys.path]  # noqa: PTH100
            self._log.write_if_asked_by_user("module", name, folders, self._is_last)


def _code_file(event: str, arguments: tuple[Any, ...]) -> str | None:
    """The file that this audit event loads as code, if it loads one."""
    name = None
    if event == "exec":  # also a module that comes from cached bytecode
        name = getattr(arguments[0], "co_filename", None)
    elif event == "import":  # only a compiled extension has its file here
        name = arguments[1]
    elif event == "ctypes.dlopen" or (event == "open" and str(arguments[0]).endswith(".py")):
        name = arguments[0]
    return str(name) if isinstance(name, (str, Path)) else None


def _start_as_sitecustomize() -> None:
    """Also run the `sitecustomize` that this file hides, if there is one."""
    sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).parent]
    own = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ImportError:
        sys.modules[__name__] = own
    Log(*json.loads(os.environ[LOG_VARIABLE])).start()


if __name__ == "sitecustomize":
    _start_as_sitecustomize()
