"""The file that a command keeps its proof in. A proof over all positions is never lost."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from crossval.files.atomic import FileInUse
from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.outputs import Name, check_outputs, claimed, holds_proof_over_all_positions
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.kinds import AnyCertificate, OverAllPositions
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import CertificateError
from solvers.problem import InputError, Instance, Problem

_ADVICE = "Choose another name, or pass --force (force=True in Python) to replace it"
_SAVE_EVERY_S, _SAVING_SHARE = 1.0, 0.05
Proof = TypeVar("Proof", RailCertificate, GridCertificate)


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
    inputs, is_global = certificate.instance.origin.files, isinstance(certificate, OverAllPositions)
    with reserved(path, inputs, any_positions=is_global, force=force):
        is_at_risk = not force and holds_proof_over_all_positions(path)
        if is_at_risk and isinstance(certificate, OverAllPositions):
            stored: OverAllPositions
            if isinstance(certificate, GridCertificate):
                stored = resumed_grid(path, certificate.instance, certificate.problem)
            else:
                stored = resumed(path, certificate.instance)
            problems = Problem.RADAR, Problem.ISAC
            if any(stored.ratio(problem) > certificate.ratio(problem) for problem in problems):
                raise InputError(f"{path} holds a stronger proof. {_ADVICE}")
        save_certificate(path, certificate)


class Saver:
    """Keeps a growing proof in `path`, as often as that costs little."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._due = path, 0.0

    def save_if_due(self, certificate: OverAllPositions) -> None:
        if self._path and (began := time.monotonic()) >= self._due:
            with suppress(FileInUse):  # the last save says so
                save_certificate(self._path, certificate)
            now = time.monotonic()
            self._due = now + max(_SAVE_EVERY_S, (now - began) / _SAVING_SHARE)


def resumed(path: Path | None, instance: Instance, force: bool = False) -> RailCertificate:
    """What an earlier run left at `path`. Without `force`, any other file there is refused."""
    return _resumed(
        path, lambda path: stored_proof(path, instance), RailCertificate(instance), force
    )


def resumed_grid(
    path: Path | None, instance: Instance, problem: Problem, force: bool = False
) -> GridCertificate:
    """The same, for a rail with steps."""
    empty = GridCertificate(instance, problem=problem)
    return _resumed(path, lambda path: stored_grid_proof(path, instance, problem), empty, force)


def stored_proof(path: Path, instance: Instance) -> RailCertificate:
    """The proof over all positions at `path`. Raises CertificateError unless it is for `instance`.

    A radar-only proof depends on no user, so it serves every instance with the same rail. No such
    proof depends on the `[limits]`.
    """
    stored = _over_all_positions(path)
    if not isinstance(stored, RailCertificate):
        raise CertificateError("it is a proof for a rail with steps")
    own, free = stored.instance.without_limits, instance.without_limits
    if own.radar_key != free.radar_key or (
        stored.has_users and own.fingerprint != free.fingerprint
    ):
        raise CertificateError("it is a proof for another scenario")
    stored.check_shape()
    return replace(stored, instance=instance)


def stored_grid_proof(path: Path, instance: Instance, problem: Problem) -> GridCertificate:
    """The same, for a rail with steps. A proof for radar alone is a start for ISAC."""
    stored = _over_all_positions(path)
    if not isinstance(stored, GridCertificate):
        raise CertificateError("it is a proof for a rail without steps")
    if stored.instance.fingerprint != instance.fingerprint:
        raise CertificateError("it is a proof for another scenario")
    if stored.problem is Problem.ISAC and problem is Problem.RADAR:
        raise CertificateError("it is a proof for the isac problem")
    positions = stored.positions if stored.problem is problem else None
    return replace(stored, instance=instance, problem=problem, positions=positions)


def _over_all_positions(path: Path) -> OverAllPositions:
    if not isinstance(stored := load_certificate(path), OverAllPositions):
        raise CertificateError("it is a certificate for fixed positions")
    return stored


def _resumed(path: Path | None, read: Callable[[Path], Proof], empty: Proof, force: bool) -> Proof:
    if path is None or not path.exists() or (path.is_file() and not path.stat().st_size):
        return empty
    try:
        return read(path)
    except (CertificateError, InputError) as error:
        if force:
            return empty
        cause = str(error).rstrip(".")
        raise InputError(f"cannot resume from {path}: {cause}. {_ADVICE}") from None
