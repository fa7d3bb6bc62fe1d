"""Logging the user's own code files that a Python process loads.

This file uses only the standard library of Python 3.8, because a copy of it is also the
`sitecustomize` of any Python that an external command starts.
"""

from __future__ import annotations

import hashlib
import json
import os
import site
import sys
import sysconfig
from pathlib import Path
from typing import Any

LOG_VARIABLE = "CROSSVAL_IMPORT_LOG"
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


def start(log: str) -> None:
    """From now on, append [path, digest] to `log` for each code file outside the libraries.

    Each line is written at once, so it survives a crash and a time-out.
    """
    libraries, seen = library_folders(), set()

    def notice(event: str, arguments: tuple[Any, ...]) -> None:
        name = _code_file(event, arguments)
        if name is None or name in seen:
            return
        seen.add(name)
        try:
            path = Path(os.path.normpath(Path(name).absolute()))
            if not is_library(path.resolve(), libraries):
                line = json.dumps([str(path), content_digest(path.read_bytes())])
                with Path(log).open("a", encoding="ascii") as file:
                    file.write(line + "\n")
        except (OSError, ValueError):  # such as "<string>", which is no file
            pass

    sys.addaudithook(notice)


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
    start(os.environ[LOG_VARIABLE])


if __name__ == "sitecustomize":
    _start_as_sitecustomize()
