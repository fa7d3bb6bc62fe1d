"""The files that MATLAB or Octave could run, given the folders that it starts from."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from crossval.running.command_line import is_file

_CODE = re.compile(r"\.(m|p|mlx|oct|mex\w*)$", re.IGNORECASE)
_NEW_PATH = re.compile(r"^[^%#\n]*?\b(?:addpath|cd)\b([^\n%#]*)", re.MULTILINE)
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([\w./\\-]+)""")


def matlab_files(folder: Path, arguments: Sequence[str]) -> set[Path]:
    """Functions are found by folder, so every one in reach may be part of the solver.

    In reach are `folder`, those that the arguments name, and any that a literal `addpath` or `cd`
    adds, each with its `private`, `+package` and `@class` folders.
    """
    named = (_below(folder, argument) for argument in arguments)
    pending = [folder, *(path.parent if is_file(path) else path for path in named)]
    pending += _added("\n".join(arguments), {folder})
    seen: set[str] = set()
    found: set[Path] = set()
    while pending:
        home = pending.pop()
        for path in _entries(home, seen):
            if path.name == "private" or path.name[0] in "+@":
                pending.append(path)
            elif _CODE.search(path.name) and path.is_file():
                found.add(path)
                if path.suffix == ".m":
                    pending += _added(path.read_text(encoding="latin-1"), {folder, home})
    return found


def _entries(home: Path, seen: set[str]) -> list[Path]:
    """Nothing for a folder that was listed before, or for what is no folder."""
    with suppress(OSError, ValueError):
        if (real := os.path.realpath(home)) not in seen:
            seen.add(real)
            return list(home.iterdir())
    return []


def _added(code: str, bases: set[Path]) -> Iterator[Path]:
    """Each word of the call, and its quoted ones joined as by `fullfile`, taken as a folder."""
    for call in _NEW_PATH.findall(code):
        words = _WORD.findall(call)
        quoted = [single or double for single, double, bare in words if not bare]
        joined = "/".join(text for text in quoted if text != "fullpath").lstrip("/\\")
        names = {"".join(word) for word in words} - {"", "/", "\\"} | {joined}
        for path in {_below(base, name) for base in bases for name in names}:
            yield path
            for top, folders, _ in os.walk(path) if "genpath" in call else ():
                folders[:] = [name for name in folders if not name.startswith(".")]
                yield Path(top)


def _below(folder: Path, name: str) -> Path:
    return Path(os.path.normpath(folder / name.replace("\\", "/")))
