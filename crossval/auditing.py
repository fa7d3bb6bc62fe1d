"""Having the independent checker prove a certificate's bound."""

import errno
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from crossval.checker.witness import NotProven
from crossval.files.certificate import load_certificate
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.proofs.settings import Progress, silent
from crossval.running.lifetime import APART, kill_family, tidying_on_termination
from crossval.running.machine import checked_jobs
from crossval.witness.folder import write_folder
from crossval.witness.splits import claimed_db
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.record import CertificateError
from solvers.problem import (
    THESE_POSITIONS,
    Array,
    InputError,
    InstallationError,
    Problem,
    Summarised,
    Summary,
)


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Summarised):
    """What `audit` returns: the independent checker's answer.

    Attributes:
        valid: Whether the checker proved the bound.
        message: The statement that was proved, or the step that did not hold.
        problem: The problem that the bound is for. It is None if the file could not be read.
        scope: `these positions` or `all positions`. It is None if the file could not be read.
        lower_bound_db: No feasible design within `scope` has a lower ISLR. It is NaN unless
            `valid`.
        positions: The positions in wavelengths, with shape (n_tx,). None for all positions.
        seconds: The time taken, including the making of the witness.
        witness_bytes: The size of the witness.
        folder: The folder that was kept, or None.
        bound_ignores: The keys of `[limits]` that the bound does not use in full.
        parts: For an output folder: the `Audit` of each of its proofs, by name.
    """

    valid: bool
    message: str
    problem: Problem | None = None
    scope: str | None = None
    lower_bound_db: float = math.nan
    positions: Array | None = None
    seconds: float = 0.0
    witness_bytes: int = 0
    folder: Path | None = None
    bound_ignores: tuple[str, ...] = ()
    parts: dict[str, "Audit"] = field(default_factory=dict)

    _outcome = "valid"

    def _summary(self) -> Summary:
        shown = {"valid": self.valid, "scope": self.scope, "seconds": round(self.seconds, 1)}
        return Summary(self.message, shown | {"folder": self.folder})


def audit(
    certificate: str | Path,
    scenario: ScenarioSource = None,
    *,
    keep: str | Path | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Audit:
    """Prove a certificate's bound again, with the independent checker and rigorous arithmetic.

    The claim is the certificate's bound, rounded down to four decimals.

    Args:
        certificate: A certificate file from `bound` or `verify`, or an output folder. For a
            folder, every bound is audited, and its report and its column `audited` are updated.
        scenario: If given, the bound is proved for this scenario, and not for the file's own copy.
        keep: A new or empty folder, in which anyone can run the checker again. It is written only
            if the audit passes. For an output folder, it gets a subfolder for each proof.
        jobs: The number of workers. The default is one for each core.
        progress: A function that is called with a line of text as the work goes on.

    Returns:
        An `Audit`.
    """
    began, jobs = time.perf_counter(), checked_jobs(jobs)
    kept = None if keep is None else _checked_folder(Path(keep))
    if Path(certificate).is_dir():
        if scenario is not None:
            raise InputError("an output folder has its own scenarios, so leave out --scenario")
        result = _audited_folder(Path(certificate), kept, jobs, progress or silent)
        return replace(result, seconds=time.perf_counter() - began)
    expected = None if scenario is None else load_scenario(scenario)
    try:
        stored = load_certificate(Path(certificate))
        stored = stored.applied_to(expected or stored.instance, stored.problem)
    except CertificateError as error:
        result = Audit(False, f"Not proven: {error}.")
    else:
        with tidying_on_termination(), _scratch(kept) as folder:
            result = _audited(stored, folder, jobs, progress or silent)
            if kept and result.valid:
                _move(folder, kept)
                result = replace(result, folder=kept)
    return replace(result, seconds=time.perf_counter() - began)


def _audited_folder(folder: Path, kept: Path | None, jobs: int, progress: Progress) -> Audit:
    from crossval.reporting import reported
    from crossval.study.claims import claims_of
    from crossval.study.results import Results, manifest_of
    from crossval.study.store import Store

    (store := Store(folder)).manifest()
    parts: dict[str, Audit] = {}
    with store.locked(), tempfile.TemporaryDirectory(prefix="crossval-") as scratch:
        claims = claims_of(results := Results(folder), Path(scratch))
        for number, claim in enumerate(claims, start=1):
            progress(f"Auditing proof {number} of {len(claims)}: {claim.name}")
            parts[claim.name] = Audit(False, f"Not proven: {claim.objection}.")
            try:
                if not claim.objection:
                    own = kept and kept / claim.path.stem
                    parts[claim.name] = audit(claim.path, keep=own, jobs=jobs)
            except InputError as error:
                if claim.path.name not in str(error):
                    raise  # the fault is the machine's, such as its disk
                parts[claim.name] = Audit(False, f"Not proven: {error}.")
        failed = {name: part.message for name, part in parts.items() if not part.valid}
        keys = {key for claim in claims for key in claim.keys}
        keys -= {key for claim in claims if claim.name in failed for key in claim.keys}
        record = {"keys": sorted(keys), "proofs": len(parts), "failed": failed}
        store.write_manifest(store.manifest() | {"audit": record})
        reported(Results(folder))
    message = (
        f"{len(parts) - len(failed)} of the {len(parts)} proofs passed. {len(keys)} of the "
        f"{len(manifest_of(results)['cells'])} rows are audited."
    )
    return Audit(
        valid=bool(parts) and not failed,
        message=message if parts else f"{folder} holds no bound to audit.",
        witness_bytes=sum(part.witness_bytes for part in parts.values()),
        folder=kept if len(failed) < len(parts) else None,
        parts=parts,
    )


def _audited(certificate: AnyCertificate, folder: Path, jobs: int, progress: Progress) -> Audit:
    result = Audit(
        valid=False,
        message="Not proven: the certificate states no bound.",
        problem=certificate.problem,
        scope=certificate.scope,
        positions=certificate.positions if certificate.scope == THESE_POSITIONS else None,
        bound_ignores=certificate.bound_ignores,
    )
    if not certificate.ratio(certificate.problem) > 0:
        return result
    progress("Writing out every step of the proof (a first run also compiles code)")
    try:
        write_folder(folder, certificate, jobs, progress)
    except InputError:  # such as a full disk, which says nothing about the proof
        raise
    except (NotProven, CertificateError, ArithmeticError, ValueError, IndexError) as error:
        return replace(result, message=f"Not proven: {error}.")
    valid, message = _run_checker(folder, jobs, progress)
    message = message.replace("instance.json", f"instance {certificate.instance.fingerprint[:12]}")
    size = sum(path.stat().st_size for path in (folder / "witness").rglob("*.npz"))
    proven_db = claimed_db(certificate) if valid else math.nan
    return replace(
        result, valid=valid, message=message, lower_bound_db=proven_db, witness_bytes=size
    )


def _run_checker(folder: Path, jobs: int, progress: Progress) -> tuple[bool, str]:
    """Run check.py as a reviewer would. Returns whether it proved the claim, and what it said."""
    command = [sys.executable, "-B", "-X", "utf8", str(folder / "check.py"), "--jobs", str(jobs)]
    files, done, lines = len(list((folder / "witness").iterdir())) - 1, 0, []
    progress("Checking the witness")
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        **APART,
    ) as checker:
        assert checker.stdout is not None
        try:
            for line in checker.stdout:
                if line.startswith("Checked "):
                    done += 1
                    progress(f"Checked {done} of the witness's {files} files")
                else:
                    lines.append(line.strip())
        except BaseException:
            kill_family(checker.pid)
            raise
    verdicts = {0: "Proved: ", 1: "Not proven: "}
    said = [line for line in lines if line.startswith(verdicts.get(checker.returncode, "\0"))]
    if not said:
        raise InstallationError(f"the checker gave no verdict. {' '.join(lines[-3:])}")
    return checker.returncode == 0, said[0]


def _checked_folder(path: Path) -> Path:
    if os.path.lexists(path) and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{path} exists and is not an empty folder; choose another name for --keep"
        )
    if path.resolve() == Path.cwd().resolve():
        raise InputError("--keep cannot be the working folder; name a new folder")
    return path


def _move(folder: Path, kept: Path) -> None:
    if (kept := kept.resolve()).exists():
        kept.rmdir()
    folder.rename(kept)


@contextmanager
def _scratch(kept: Path | None) -> Iterator[Path]:
    """An empty folder. It is beside `kept`, so that one rename can publish it."""
    parent = kept.resolve().parent if kept else Path(tempfile.gettempdir())
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=".crossval-", dir=parent, ignore_cleanup_errors=True
        ) as name:
            (folder := Path(name) / "audit").mkdir()
            if kept:  # try the last step first, so that it cannot fail after the work
                was_there = kept.exists()
                _move(folder, kept)
                if not was_there:
                    kept.rmdir()
                folder.mkdir()
            yield folder
    except (OSError, InputError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError):
            raise
        advice = "Name another folder with --keep"
        if cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "A witness can take gigabytes. Make room, or use --keep on another disk"
        raise InputError(f"cannot write {kept or parent}: {cause.strerror}. {advice}") from None
