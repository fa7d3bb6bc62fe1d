"""Certificates as self-contained JSON files."""

import hashlib
import json
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.draw import build_instance
from crossval.files.export import scenario_keys
from crossval.files.keys import plain, read_versioned, write_versioned
from crossval.files.proof_kinds import KINDS, kind_of
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.record import CertificateError
from solvers.problem import LIMITS, InputError, Problem

# Version 2 adds drops, shifts and copies, 3 all positions, and 4 the radar problem, which earlier
# releases would call isac. Version 5 adds the limits and the aperture bound. Each is written only
# where needed.
CERTIFICATE_VERSION = 5
_ENVELOPE = ("format", "version", "sha256")


def save_certificate(path: Path, certificate: AnyCertificate) -> None:
    instance, proof = certificate.instance, kind_of(certificate).keys(certificate)
    version = max(
        proof.pop("version"),
        4 if certificate.problem is Problem.RADAR else 1,
        5 if instance.features & LIMITS else 1,
    )
    content = plain(
        {
            "problem": certificate.problem,
            "lower_bound_db": certificate.islr_db,
            "instance_fingerprint": instance.fingerprint,
            "instance": scenario_keys(instance),
            **proof,
        }
    )
    write_versioned(path, "certificate", version, {"sha256": digest(content), **content}, None)


def load_certificate(path: Path) -> AnyCertificate:
    """Raises CertificateError if the file was altered. The proof itself is not checked here."""
    keys = read_versioned(path, "certificate", CERTIFICATE_VERSION)
    if keys.get("sha256") != digest(keys):
        raise CertificateError("the file was altered after it was written")
    try:
        instance = build_instance(keys["instance"], f"{path}, instance")
        if not (kind := next((kind for kind in KINDS if kind.mark in keys), None)):
            raise ValueError("it holds no proof")
        certificate = kind.read(keys, instance)
        certificate = replace(certificate, problem=_problem(keys, certificate))
        stated = -np.inf if keys["lower_bound_db"] is None else float(keys["lower_bound_db"])
        consistent = np.isclose(stated, certificate.islr_db, rtol=0, atol=1e-12)
        consistent &= keys["instance_fingerprint"] == instance.fingerprint
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error) as error:
        raise CertificateError(f"the file is malformed ({error})") from None
    if not consistent:
        raise CertificateError("the stated bound or instance is not the one in the proof")
    return certificate


def digest(keys: dict[str, Any]) -> str:
    """Reveals any edit. It is no signature: validity rests on the checker alone."""
    content = {key: value for key, value in keys.items() if key not in _ENVELOPE}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _problem(keys: dict[str, Any], certificate: AnyCertificate) -> Problem:
    """A file that names no problem is about radar alone if its proof does not use the users."""
    uses_users = certificate.uses_users
    problem = Problem(keys.get("problem", Problem.ISAC if uses_users else Problem.RADAR))
    if problem is Problem.COMM or (uses_users and problem is Problem.RADAR):
        raise CertificateError(f"its proof is not one for the {problem} problem, which it names")
    return problem
