"""A solver's error, on its way from the child process to the user."""

import linecache
import re
import traceback
from collections.abc import Container
from pathlib import Path

from crossval.running.own_code import is_our_code, is_users_code

_LONGEST = 20_000  # characters
_FRAME_WITHOUT_SOURCE = re.compile(r'^  File "(.*)", line (\d+), in .*\n(?!    )', re.MULTILINE)


def describe_error(error: BaseException, own_files: Container[str]) -> str:
    """One line, with the last place in the solver's `own_files`, or else in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)[::-1]
    own = [frame for frame in frames if Path(frame.filename).name in own_files]
    own += [frame for frame in frames if _is_users(frame.filename)]
    frame = (own or frames)[0]
    if not own and _is_from_loader(error):
        return f"{type(error).__name__}: {error!s:.500}"
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    if not own_files and frame.name != "<module>":  # a notebook's cell has no useful file name
        place = f"in {frame.name}, {place}"
    return f"{type(error).__name__}: {error!s:.500} ({place})"


def _is_from_loader(error: BaseException) -> bool:
    """Whether our loader of plug-ins raised it, so that no line of the user's is to blame."""
    return Path(traceback.extract_tb(error.__traceback__)[-1].filename).name == "loading.py"


def _is_users(name: str) -> bool:
    return not name.startswith("<frozen") and is_users_code(Path(name))


def format_traceback(error: BaseException) -> str:
    """As Python prints it, but without our frames that only lead to the solver."""
    start = error.__traceback__
    while start and is_our_code(Path(start.tb_frame.f_code.co_filename)):
        start = start.tb_next
    if not start and _is_from_loader(error):
        return ""
    lines = traceback.format_exception(type(error), error, start or error.__traceback__)
    return "".join(lines)[-_LONGEST:]


def with_source_lines(text: str) -> str:
    """Fill in the lines of a notebook's cells, which only this process knows."""

    def completed(frame: re.Match[str]) -> str:
        line = linecache.getline(frame[1], int(frame[2])).strip()
        return f"{frame[0]}    {line}\n" if line else frame[0]

    return _FRAME_WITHOUT_SOURCE.sub(completed, text)
