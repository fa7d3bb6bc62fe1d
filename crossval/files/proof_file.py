"""The file that a command keeps its proof in. A proof over all positions is never lost."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.outputs import Name, check_outputs, claimed, holds_proof_over_all_positions
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate, CertificateError
from solvers.problem import InputError, Instance, Problem

_ADVICE = "Choose another name, or pass --force (force=True in Python) to replace it"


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


def save_unless_weaker(path: Path, certificate: Certificate | RailCertificate, force: bool) -> None:
    """Write a finished proof, unless that would lose a stronger one."""
    inputs, is_rail = certificate.instance.origin.files, isinstance(certificate, RailCertificate)
    with reserved(path, inputs, any_positions=is_rail, force=force):
        is_at_risk = not force and holds_proof_over_all_positions(path)
        if is_at_risk and isinstance(certificate, RailCertificate):
            stored = resumed(path, certificate.instance)
            problems = Problem.RADAR, Problem.ISAC
            if any(stored.ratio(problem) > certificate.ratio(problem) for problem in problems):
                raise InputError(f"{path} holds a stronger proof. {_ADVICE}")
        save_certificate(path, certificate)


def resumed(path: Path | None, instance: Instance, force: bool = False) -> RailCertificate:
    """What an earlier run left at `path`. Without `force`, any other file there is refused."""
    if path is None or not path.exists() or (path.is_file() and not path.stat().st_size):
        return RailCertificate(instance)
    try:
        return stored_proof(path, instance)
    except (CertificateError, InputError) as error:
        if force:
            return RailCertificate(instance)
        cause = str(error).rstrip(".")
        raise InputError(f"cannot resume from {path}: {cause}. {_ADVICE}") from None


def stored_proof(path: Path, instance: Instance) -> RailCertificate:
    """The proof over all positions at `path`. Raises CertificateError unless it is for `instance`.

    A radar-only proof depends on no user, so it serves every instance with the same rail.
    """
    stored = load_certificate(path)
    if not isinstance(stored, RailCertificate):
        raise CertificateError("it is a certificate for fixed positions")
    same = stored.instance.radar_key == instance.radar_key
    if not same or (stored.has_users and stored.instance.fingerprint != instance.fingerprint):
        raise CertificateError("it is a proof for another scenario")
    stored.check_shape()
    return replace(stored, instance=instance)
