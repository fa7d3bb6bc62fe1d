"""Writing a file so that it is either complete or untouched."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from solvers.problem import InputError

PARTIAL_SUFFIX = ".partial"
_RETRIES_S = (0.01, 0.05, 0.2, 0.0)  # virus scanners hold a file for a moment


class FileInUse(InputError):
    """Another program holds the file, so its new content was left beside it."""


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` once the block ends without error."""
    partial = path.parent / f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _move_into_place(partial, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _move_into_place(partial: Path, path: Path) -> None:
    """Windows refuses to replace a file that is open elsewhere, as in Excel."""
    beside = path.with_name(f"{path.stem}.crossval-new{path.suffix}")
    for pause_s in _RETRIES_S:
        try:
            partial.replace(path)
        except PermissionError:
            if not path.is_file():
                raise
            time.sleep(pause_s)
        else:
            with suppress(OSError):
                beside.unlink()
            return
    partial.replace(beside)
    raise FileInUse(
        f"{path} is open in another program or read-only, so it is out of date; the new content "
        f"is in {beside.name}"
    )


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_file(path) as file:
        file.write(content)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(path, text.encode())
