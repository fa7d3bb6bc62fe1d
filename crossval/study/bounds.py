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
from crossval.files.proof_file import Record, stored_proof
from crossval.files.scenario import load_scenario
from crossval.proofs.driver import prove
from crossval.proofs.result import Bound, Ending, certificate_of
from crossval.proofs.settings import Progress, ProofSettings
from crossval.running.progress import status_line
from crossval.study.pipeline import Execution
from crossval.study.results import Results, manifest_of, with_bounds
from solvers.certificate.grid.record import GridCertificate, has_listable_grid
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate, CertificateError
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
from solvers.problem.arrays import ARRAY_NAMES

# (gap in dB, seconds), without and with `certify`.
_ARRAY_BUDGETS = {False: (0.1, 5.0), True: (0.02, 90.0)}
_RADAR_SECONDS = {False: 45.0, True: 300.0}
_RAIL_GAP_DB, _RAIL_SECONDS = 0.1, 300.0
_WORTH_KEEPING_DB = 0.01


def bound_arrays(results: Results, execution: Execution, certify: bool) -> Results:
    """Bound each array at the positions of its best feasible ISAC design."""
    gap_db, seconds = _ARRAY_BUDGETS[certify]
    table, bounds = results.table, []
    designs = table[(table["problem"] == Problem.ISAC) & (table["design_file"] != "")]
    positions = {key: results.design(key).positions for key in designs["key"]}
    with status_line(execution.progress) as show:
        arrays = designs[designs["feasible"]].groupby("array", sort=False)
        for number, (array, rows) in enumerate(arrays):
            key, solver = rows.sort_values("islr_db")[["key", "solver"]].iloc[0]
            best = results.design(key)
            task = Task(results.instance(key), best.positions, time_limit_s=seconds, start=best)
            settings = ProofSettings(
                progress=partial(_prefixed, show, f"Bounding {array!s}: "),
                jobs=execution.jobs,
                is_searched=solver == "decomposition",
            )
            proof = prove(task, lambda best_db: best_db - gap_db, settings)
            if np.isfinite(proof.lower_bound_db):
                name = f"certificates/{array if array in ARRAY_NAMES else f'array-{number}'!s}.json"
                save_certificate(results.folder / name, certificate_of(proof))
                keys = [k for k, own in positions.items() if np.array_equal(own, best.positions)]
                bounds.append({"array": array, **manifest_entry(proof, name), "keys": keys})
            if proof.status is Ending.INTERRUPTED:
                break
    return with_bounds(results, "bounds", bounds)


def bound_rails(results: Results, execution: Execution, certify: bool) -> Results:
    """The radar-only bound over all positions, once for all instances that share it.

    With `certify`, the folder has one instance, which gets the ISAC bound too.
    """
    if any(own["status"] == Ending.INTERRUPTED for own in manifest_of(results).get("bounds", [])):
        return results
    bounds = []
    rows = results.table[results.table["problem"] != Problem.COMM]
    sharing: dict[tuple[float, ...], list[str]] = defaultdict(list)
    instances: dict[str, Instance] = {}
    for name in dict.fromkeys(rows["scenario_file"]):
        instance = load_scenario(results.folder / name)
        if instance.features <= OVER_ALL_POSITIONS:
            sharing[instance.radar_key].append(name)
            instances[name] = instance
    with status_line(execution.progress) as show:
        settings = ProofSettings(
            any_positions=True,
            progress=partial(_prefixed, show, "Bounding all positions: "),
            jobs=execution.jobs,
            scheduler=execution.scheduler,
            patience=1.0,
        )
        for names in sharing.values():
            own = rows[rows["scenario_file"].isin(names) & rows["feasible"]]
            instance = instances[names[0]]
            free, best_db = instance.without_limits, own["islr_db"].min()
            start = _searched_radar_design(results, own, free)
            task = Task(
                free, None, Problem.RADAR, time_limit_s=_RADAR_SECONDS[certify], start=start
            )
            radar = _radar(results.folder, task, best_db, settings)
            ignored = {name: " ".join(instances[name].limits_other_than()) for name in names}
            bounds.append(radar | {"bound_ignores": ignored})
            if certify and radar["status"] == Ending.REACHED:
                bounds += _isac(results, instance, radar["file"], settings)
            for entry in bounds:
                entry.setdefault("scenario_files", names)
            if bounds[-1]["status"] == Ending.INTERRUPTED:
                break
    return with_bounds(results, "global_bounds", bounds)


def _searched_radar_design(
    results: Results, rows: pd.DataFrame, instance: Instance
) -> Design | None:
    """The result of a position search that a cell has made already for this very instance."""
    found = rows[(rows["solver"] == "eigen") & rows["built_in"] & (rows["array"] == "movable")]
    keys = found.loc[found["status"] == Status.SOLVED, "key"]
    own = (key for key in keys if results.instance(key).fingerprint == instance.fingerprint)
    return next(map(results.design, own), None)


def _radar(folder: Path, task: Task, best_db: float, settings: ProofSettings) -> dict[str, Any]:
    """`best_db` is the least ISLR of any feasible design on this rail."""
    digest = hashlib.sha256(repr([float(v) for v in task.instance.radar_key]).encode()).hexdigest()
    name = f"certificates/any-radar-{digest[:12]}.json"
    stored = usable_proof(
        folder / name, RailCertificate(task.instance, problem=Problem.RADAR), best_db
    )
    if stored and stored.radar.ratio > 0:
        lower_db = decibels(stored.ratio(Problem.RADAR))
        proof = Bound(np.zeros(0), lower_db, math.nan, Ending.REACHED, "", seconds=math.nan)
    else:
        proof = prove(task, _rail_target_db, replace(settings, out=folder / name))
    return {"problem": Problem.RADAR, **manifest_entry(proof, name)}


def _rail_target_db(best_db: float) -> float:
    return best_db - _RAIL_GAP_DB


def _isac(
    results: Results, instance: Instance, radar_file: str, settings: ProofSettings
) -> list[dict[str, Any]]:
    table, name = results.table, f"certificates/any-isac-{instance.fingerprint[:12]}.json"
    rows = table[(table["problem"] == Problem.ISAC) & table["feasible"]].sort_values("islr_db")
    if rows.empty:
        return []
    searched = (rows["array"] == "movable").any()
    task = Task(instance, None, time_limit_s=_RAIL_SECONDS)
    task = replace(task, start=results.design(rows["key"].iloc[0]) if searched else None)
    path, best_db = results.folder / name, rows["islr_db"].iloc[0]
    if has_listable_grid(instance):
        usable_proof(path, GridCertificate(instance), best_db)
    elif not usable_proof(path, RailCertificate(instance), best_db):
        radar = stored_proof(results.folder / radar_file, RailCertificate(instance))
        save_certificate(path, replace(radar, problem=Problem.ISAC))
    proof = prove(task, _rail_target_db, replace(settings, out=path))
    entry = {"problem": Problem.ISAC, **manifest_entry(proof, name)}
    if proof.design and proof.islr_db < best_db - _WORTH_KEEPING_DB:
        entry |= {"islr_db": proof.islr_db, "design_file": "designs/met-while-proving.npz"}
        save_design(results.folder / entry["design_file"], proof.design)
    return [entry]


def usable_proof(path: Path, like: Record, best_db: float) -> Record | None:
    """A proof from an earlier run in this folder. Any other file there is set aside, not lost."""
    if not path.exists():
        return None
    try:
        certificate = stored_proof(path, like)
        if isinstance(certificate, Certificate) and isinstance(like, Certificate):
            certificate.at(like.positions)
        if certificate.uses_users and like.problem is Problem.RADAR:
            raise CertificateError("it is a proof for the isac problem")
        if decibels(certificate.ratio(like.problem)) > best_db:
            raise CertificateError("a feasible design is below its bound")
        return certificate
    except (CertificateError, InputError) as error:
        names = (path.with_suffix(f".set-aside-{number}") for number in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        message = f"{path} was renamed to {aside.name} and is proven again, because {error}."
        warnings.warn(message, InputWarning, stacklevel=2)
        return None


def manifest_entry(proof: Bound, name: str) -> dict[str, Any]:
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
