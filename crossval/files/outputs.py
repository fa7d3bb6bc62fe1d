"""Making sure, before any work is done, that writing a file will lose nothing."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path

from filelock import FileLock, Timeout

from crossval.files.keys import read_keys
from crossval.files.text import read_bytes
from solvers.problem import InputError
from solvers.problem.arrays import ANY_POSITIONS

Name = str | Path | None


def check_outputs(outputs: Iterable[Name], inputs: Iterable[Name], proof: Name = None) -> None:
    """Refuse an output that is an input, another output, or a proof over all positions.

    `proof` is a further output. It is for a certificate, so it may hold a proof already.
    """
    plain = [Path(name) for name in outputs if name is not None]
    written = plain if proof is None else [*plain, Path(proof)]
    read = [Path(name) for name in inputs if name is not None]
    for path in written:
        if any(_is_same(path, source) for source in read):
            raise InputError(
                f"{path} is an input of this command, so it is not overwritten; choose another name"
            )
    for first, second in combinations(written, 2):
        if _is_same(first, second):
            raise InputError(f"{first} is named for two outputs; give each its own name")
    for path in filter(holds_proof_over_all_positions, plain):
        raise InputError(
            f"{path} holds a proof over all positions, so it is kept; choose another name"
        )


def holds_proof_over_all_positions(path: Path) -> bool:
    """Also true for such a proof that was edited, or that a newer release wrote."""
    with suppress(InputError):
        if path.is_file() and b"certificate" in read_bytes(path, 2**12).replace(b"\0", b""):
            return read_keys(path).get("positions") == ANY_POSITIONS
    return False


@contextmanager
def claimed(path: Path | None) -> Iterator[None]:
    """Refuse every other process that wants to write `path` during the block."""
    if path is None:
        yield
        return
    marker = path.absolute().parent / f".{path.name}.lock"
    lock = FileLock(marker, timeout=0)
    try:
        marker.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{path} is in use by another crossval process; wait for it, or choose another name"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    try:
        yield
    finally:
        with suppress(OSError):
            marker.unlink()
        lock.release()


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())
