"""An external solver's command line: splitting it, finding its program, filling in its files."""

import os
import re
import shlex
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath

from solvers.problem import InputError

_PLACEHOLDER = re.compile(r"\{(instance|design)\}")
# How each language writes an apostrophe between apostrophes. MATLAB's is the default.
_APOSTROPHES = {r"py(thon[\d.]*)?w?|julia|rscript": r"\'", r"(ba|da|z)?sh": r"'\''"}
# How MATLAB, Octave, C, R, Julia and the shells read an environment variable.
_VARIABLE = re.compile(
    r"""(?:(?:get|is)env\W+|ENV(?:\[|, *)["']|\$\{?(?:env:)?|%(?=\w+%))([A-Za-z_]\w*)"""
)


def split_command(line: str, windows: bool = os.name == "nt") -> list[str]:
    """As a POSIX shell would, except that the backslashes of Windows paths stay."""

    def protect(pair: re.Match[str]) -> str:
        escapes = pair[1] == '"' if windows else re.fullmatch(r"[^\w.]", pair[1])
        return pair[0] if escapes else pair[0].replace("\\", "\0")

    try:
        words = shlex.split(re.sub(r"\\(.?)", protect, line))
    except ValueError as error:
        raise InputError(f"cannot split the command {line!r}: {error}") from None
    return [word.replace("\0", "\\") for word in words]


def find_program(name: str, folder: Path) -> Path:
    """On the search path if `name` is bare and is there, or else from the study's `folder`."""
    beside = folder / name
    found = shutil.which(name) if PurePath(name).name == name else None
    if found := found or shutil.which(beside.name, path=beside.parent):
        return Path(found).absolute()
    if is_file(beside):
        raise InputError(
            f"{beside} is not a program that can be started; make it executable, or put its "
            "interpreter before it"
        )
    raise InputError(f"the command names no program that can be found: {name}")


def with_files(arguments: Sequence[str], files: Mapping[str, PurePath]) -> list[str]:
    """The files replace {instance} and {design}, or else are appended.

    Forward slashes suit Windows too, and are no escape in any language's strings.
    """
    program = PurePath(arguments[0]).name.lower().removesuffix(".exe")
    apostrophe = next((v for k, v in _APOSTROPHES.items() if re.fullmatch(k, program)), "''")

    def fill(found: re.Match[str]) -> str:
        path, text = files[found[1]].as_posix(), found.string
        quoted = text[: found.start()].endswith("'") or text[found.end() :].startswith("'")
        return path.replace("'", apostrophe) if quoted else path

    if not any(map(_PLACEHOLDER.search, arguments)):
        arguments = [*arguments, "{instance}", "{design}"]
    return [_PLACEHOLDER.sub(fill, argument) for argument in arguments]


def variables_named(arguments: Sequence[str], files: Iterable[Path]) -> tuple[str, ...]:
    """The environment variables that a command's text reads. Python logs its own as it runs."""
    contents = (path.read_bytes() for path in files if path.suffix != ".py")
    texts = [*arguments, *(text.decode("latin-1") for text in contents if b"\0" not in text)]
    return tuple(sorted({name for text in texts for name in _VARIABLE.findall(text)}))


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # an argument can be far longer than any file name
        return False
