"""The file that a command keeps its proof in. A proof over all positions is never lost."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

from crossval.files.atomic import FileInUse
from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.outputs import Name, check_outputs, claimed, holds_proof_over_all_positions
from crossval.files.proof_kinds import kind_of
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.record import ANOTHER_INSTANCE, CertificateError
from solvers.problem import ALL_POSITIONS, InputError, Problem

_ADVICE = "Choose another name, or pass --force (force=True in Python) to replace it"
_SAVE_EVERY_S, _SAVING_SHARE = 1.0, 0.05
Record = TypeVar("Record", bound=AnyCertificate)


@contextmanager
def reserved(
    path: Path | None, inputs: Iterable[Name], *, any_positions: bool, force: bool
) -> Iterator[None]:
    """Hold `path` while a proof is made. A proof over `any_positions` may resume from it."""
    check_outputs([], inputs, proof=path)
    with claimed(path):
        if path and not (any_positions or force) and holds_proof_over_all_positions(path):
            raise InputError(
                f"{path} holds a proof over all positions, and the new proof is for one array "
                f"only. {_ADVICE}"
            )
        yield


def save_unless_weaker(path: Path, certificate: AnyCertificate, force: bool) -> None:
    """Write a finished proof, unless that would lose a stronger one."""
    inputs, is_global = certificate.instance.origin.files, certificate.scope == ALL_POSITIONS
    with reserved(path, inputs, any_positions=is_global, force=force):
        if not force and holds_proof_over_all_positions(path):
            stored = resumed(path, certificate)
            problems = Problem.RADAR, Problem.ISAC
            if any(stored.ratio(problem) > certificate.ratio(problem) for problem in problems):
                raise InputError(f"{path} holds a stronger proof. {_ADVICE}")
        save_certificate(path, certificate)


class Saver:
    """Keeps a growing proof in `path`, as often as that costs little."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._due = path, 0.0

    def save_if_due(self, certificate: AnyCertificate) -> None:
        if self._path and (began := time.monotonic()) >= self._due:
            with suppress(FileInUse):  # the last save says so
                save_certificate(self._path, certificate)
            now = time.monotonic()
            self._due = now + max(_SAVE_EVERY_S, (now - began) / _SAVING_SHARE)


def stored_proof(path: Path, like: Record) -> Record:
    """The proof at `path`, applied to the instance and the problem of `like`.

    Raises CertificateError if it is of another kind, or if continuing it would lose a part of it.
    """
    stored = load_certificate(path)
    if type(stored) is not type(like):
        raise CertificateError(f"it is a proof for {kind_of(stored).subject}")
    applied = stored.applied_to(like.instance, like.problem)
    if stored.uses_users and not applied.uses_users:
        raise CertificateError(ANOTHER_INSTANCE)
    return cast(Record, applied)


def resumed(path: Path | None, empty: Record, force: bool = False) -> Record:
    """What an earlier run left at `path`. Without `force`, any other file there is refused."""
    if path is None or not path.exists() or (path.is_file() and not path.stat().st_size):
        return empty
    try:
        return stored_proof(path, empty)
    except (CertificateError, InputError) as error:
        if force:
            return empty
        cause = str(error).rstrip(".")
        raise InputError(f"cannot resume from {path}: {cause}. {_ADVICE}") from None
