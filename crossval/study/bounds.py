"""Proving the bounds that an output folder's table shows, and listing them in its manifest."""

import hashlib
import itertools
import math
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crossval.files.certificate import save_certificate
from crossval.files.design import save_design
from crossval.files.proof_file import stored_grid_proof, stored_proof
from crossval.files.scenario import load_scenario
from crossval.proofs.all_positions import prove_over_positions
from crossval.proofs.fixed_positions import prove_at_positions
from crossval.proofs.result import Bound, Ending, certificate_of
from crossval.proofs.settings import Progress, ProofSettings
from crossval.running.progress import status_line
from crossval.study.pipeline import Execution
from crossval.study.results import Results
from crossval.study.store import Store
from solvers.certificate.grid.record import has_listable_grid
from solvers.certificate.kinds import OverAllPositions
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import CertificateError
from solvers.certificate.support import OVER_ALL_POSITIONS
from solvers.problem import (
    Design,
    InputError,
    InputWarning,
    Instance,
    Problem,
    Status,
    Task,
    decibels,
)

# (gap in dB, seconds), without and with `certify`.
_ARRAY_BUDGETS = {False: (0.1, 5.0), True: (0.02, 90.0)}
_RADAR_SECONDS = {False: 45.0, True: 300.0}
_RAIL_GAP_DB, _RAIL_SECONDS = 0.1, 300.0
_WORTH_KEEPING_DB = 0.01


def bound_arrays(store: Store, execution: Execution, certify: bool) -> bool:
    """Bound each array at the positions of its best feasible ISAC design. False after Ctrl-C."""
    results, (gap_db, seconds) = Results(store.folder), _ARRAY_BUDGETS[certify]
    table, bounds, status = results.table, [], Ending.REACHED
    designs = table[(table["problem"] == Problem.ISAC) & (table["design_file"] != "")]
    positions = {key: results.design(key).positions for key in designs["key"]}
    with status_line(execution.progress) as show:
        arrays = designs[designs["feasible"]].groupby("array", sort=False)
        for number, (array, rows) in enumerate(arrays):
            key, solver = rows.sort_values("islr_db")[["key", "solver"]].iloc[0]
            best = results.design(key)
            task = Task(results.instance(key), best.positions, time_limit_s=seconds, start=best)
            report = partial(_prefixed, show, f"Bounding {array!s}: ")
            proof = prove_at_positions(
                task,
                lambda best_db: best_db - gap_db,
                report,
                execution.jobs,
                is_searched=solver == "decomposition",
            )
            if np.isfinite(proof.lower_bound_db):
                name = (
                    f"certificates/{str(array) if str(array).isalpha() else f'array-{number}'}.json"
                )
                save_certificate(results.folder / name, certificate_of(proof))
                keys = [k for k, own in positions.items() if np.array_equal(own, best.positions)]
                bounds.append({"array": array, **_entry(proof, name), "keys": keys})
            if (status := proof.status) is Ending.INTERRUPTED:
                break
    store.write_manifest(store.manifest() | {"bounds": bounds})
    return status is not Ending.INTERRUPTED


def bound_rails(store: Store, execution: Execution, certify: bool) -> None:
    """The radar-only bound over all positions, once for all instances that share it.

    With `certify`, the folder has one instance, which gets the ISAC bound too.
    """
    results, bounds = Results(store.folder), []
    rows = results.table[results.table["problem"] != Problem.COMM]
    sharing: dict[tuple[float, ...], list[str]] = defaultdict(list)
    instances: dict[str, Instance] = {}
    for name in dict.fromkeys(rows["scenario_file"]):
        instance = load_scenario(store.folder / name)
        if instance.features <= OVER_ALL_POSITIONS:
            sharing[instance.radar_key].append(name)
            instances[name] = instance
    settings = ProofSettings(jobs=execution.jobs, scheduler=execution.scheduler, patience=1.0)
    with status_line(execution.progress) as show:
        report = partial(_prefixed, show, "Bounding all positions: ")
        for names in sharing.values():
            own, instance = (
                rows[rows["scenario_file"].isin(names) & rows["feasible"]],
                instances[names[0]],
            )
            free, best_db = instance.without_limits, own["islr_db"].min()
            start = _searched_radar_design(results, own, free)
            radar = _radar(store.folder, free, best_db, start, certify, settings, report)
            ignored = {name: " ".join(instances[name].limits_other_than()) for name in names}
            bounds.append(radar | {"bound_ignores": ignored})
            if certify and radar["status"] == Ending.REACHED:
                bounds += _isac(results, instance, radar["file"], settings, report)
            for entry in bounds:
                entry.setdefault("scenario_files", names)
            if bounds[-1]["status"] == Ending.INTERRUPTED:
                break
    store.write_manifest(store.manifest() | {"global_bounds": bounds})


def _searched_radar_design(
    results: Results, rows: pd.DataFrame, instance: Instance
) -> Design | None:
    """The result of a position search that a cell has made already for this very instance."""
    found = rows[(rows["solver"] == "eigen") & rows["built_in"] & (rows["array"] == "movable")]
    keys = found.loc[found["status"] == Status.SOLVED, "key"]
    own = (key for key in keys if results.instance(key).fingerprint == instance.fingerprint)
    return next(map(results.design, own), None)


def _radar(
    folder: Path,
    instance: Instance,
    best_db: float,
    start: Design | None,
    certify: bool,
    settings: ProofSettings,
    report: Progress,
) -> dict[str, Any]:
    """`best_db` is the least ISLR of any feasible design on this rail."""
    digest = hashlib.sha256(repr([float(v) for v in instance.radar_key]).encode()).hexdigest()
    name = f"certificates/any-radar-{digest[:12]}.json"
    stored = _stored(folder / name, instance, Problem.RADAR, best_db)
    if isinstance(stored, RailCertificate) and stored.radar.ratio > 0:
        lower_db = decibels(stored.ratio(Problem.RADAR))
        proof = Bound(
            np.zeros(0),
            lower_db,
            islr_db=math.nan,
            status=Ending.REACHED,
            message="",
            seconds=math.nan,
        )
    else:
        task = Task(instance, None, Problem.RADAR, 0, _RADAR_SECONDS[certify], start)
        settings = replace(settings, out=folder / name)
        proof = prove_over_positions(task, lambda best_db: best_db - _RAIL_GAP_DB, settings, report)
    return {"problem": Problem.RADAR, **_entry(proof, name)}


def _isac(
    results: Results, instance: Instance, radar_file: str, settings: ProofSettings, report: Progress
) -> list[dict[str, Any]]:
    table, name = results.table, f"certificates/any-isac-{instance.fingerprint[:12]}.json"
    rows = table[(table["problem"] == Problem.ISAC) & table["feasible"]].sort_values("islr_db")
    if rows.empty:
        return []
    searched = (rows["array"] == "movable").any()
    task = Task(instance, None, time_limit_s=_RAIL_SECONDS)
    task = replace(task, start=results.design(rows["key"].iloc[0]) if searched else None)
    settings = replace(settings, out=results.folder / name)
    stored = _stored(results.folder / name, instance, Problem.ISAC, rows["islr_db"].iloc[0])
    if not stored and not has_listable_grid(instance):
        radar = stored_proof(results.folder / radar_file, instance)
        save_certificate(results.folder / name, replace(radar, problem=Problem.ISAC))
    proof = prove_over_positions(task, lambda best_db: best_db - _RAIL_GAP_DB, settings, report)
    entry = {"problem": Problem.ISAC, **_entry(proof, name)}
    if proof.design and proof.islr_db < rows["islr_db"].iloc[0] - _WORTH_KEEPING_DB:
        entry |= {"islr_db": proof.islr_db, "design_file": "designs/met-while-proving.npz"}
        save_design(results.folder / entry["design_file"], proof.design)
    return [entry]


def _stored(
    path: Path, instance: Instance, problem: Problem, best_db: float
) -> OverAllPositions | None:
    """A proof from an earlier run in this folder. Any other file there is set aside, not lost."""
    if not path.exists():
        return None
    try:
        certificate: OverAllPositions
        if has_listable_grid(instance):
            certificate = stored_grid_proof(path, instance, problem)
        elif (certificate := stored_proof(path, instance)).has_users and problem is Problem.RADAR:
            raise CertificateError("it is a proof for the isac problem")
        if decibels(certificate.ratio(problem)) > best_db:
            raise CertificateError("a feasible design is below its bound")
        return certificate
    except (CertificateError, InputError) as error:
        names = (path.with_suffix(f".set-aside-{number}") for number in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        message = f"{path} was renamed to {aside.name} and is proven again, because {error}."
        warnings.warn(message, InputWarning, stacklevel=2)
        return None


def _entry(proof: Bound, name: str) -> dict[str, Any]:
    return {
        "lower_bound_db": proof.lower_bound_db,
        "status": proof.status,
        "message": proof.message if proof.stall else "",
        "seconds": proof.seconds,
        "bound_ignores": " ".join(proof.bound_ignores),
        "file": name,
    }


def _prefixed(show: Progress, prefix: str, text: str) -> None:
    show(prefix + text)
