"""Proving a bound at each feasible row's own positions. Rows at the same array share one proof."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crossval.files.certificate import save_certificate
from crossval.files.design import load_design, save_design
from crossval.files.keys import read_versioned, write_versioned
from crossval.files.scenario import load_scenario
from crossval.proofs.at_array import ProofAtArray
from crossval.proofs.result import BestDesign, Bound, Ending, certificate_of
from crossval.running.progress import progress_bar
from crossval.running.proof_pool import prove_each
from crossval.study.bounds import manifest_entry, usable_proof
from crossval.study.pipeline import Execution
from crossval.study.results import Results, designs_of, manifest_of, with_bounds
from solvers.certificate.record import Certificate
from solvers.problem import Array, Design, InputError, Instance, Problem, Status, Task

PROOF_VERSION = 1
FAILED = "failed"  # the status of a proof that gave no certificate
Entry = dict[str, Any]  # of the manifest


@dataclass(eq=False)
class _Place:
    """One instance, problem and array, with its rows and the best of their feasible designs."""

    folder: Path
    name: str
    scenario_file: str
    problem: Problem
    positions: Array
    keys: list[str] = field(default_factory=list)
    islr_db: float = math.inf
    design_file: str = ""
    is_searched: bool = False

    @property
    def certificate_file(self) -> str:
        return f"certificates/at-{self.name}.json"

    @property
    def found_file(self) -> str:
        """Where a design is kept that the proof met, and that beats every row."""
        return f"designs/best-at-{self.name}.npz"

    @property
    def record_path(self) -> Path:
        return self.folder / "cells" / f"proof-{self.name}.json"

    def instance(self) -> Instance:
        return load_scenario(self.folder / self.scenario_file)

    def best_design(self, instance: Instance) -> Design:
        return load_design(self.folder / self.design_file, instance)


def certify_rows(results: Results, execution: Execution, gap_db: float, seconds: float) -> Results:
    """Prove what the folder lacks. Each proof is stored as soon as it ends."""
    earlier = manifest_of(results).get("bounds", [])
    if any(proof["status"] == Ending.INTERRUPTED for proof in earlier):
        return results
    covered = {key for proof in earlier for key in proof["keys"]}
    places = [place for place in _places(results) if not covered.issuperset(place.keys)]
    asked, entries = {"gap_db": gap_db, "time_limit_s": seconds}, {p: _stored(p) for p in places}
    todo = [place for place in places if not _is_enough(entries[place], place, gap_db, seconds)]

    def requests() -> Iterator[tuple[_Place, ProofAtArray]]:
        for place in todo:
            instance = place.instance()
            best = place.best_design(instance)
            task = Task(instance, place.positions, place.problem, time_limit_s=seconds, start=best)
            yield place, ProofAtArray(task, gap_db, place.is_searched)

    done, scheduler = len(places) - len(todo), execution.scheduler if todo else None
    with (
        progress_bar(len(places), done, execution.progress, "proofs") as advance,
        closing(prove_each(requests(), execution.jobs, scheduler)) as proofs,
    ):
        for place, proof in proofs:
            entries[place] = entry = _store(place, proof, entries[place], asked)
            advance(entry["status"])
    listed = [_listed(entry, place, gap_db) for place, entry in entries.items()]
    counts = {"proofs_computed": len(todo), "proofs_reused": done}
    return with_bounds(results, "certified", listed, {"certified_gap_db": gap_db, **counts})


def _places(results: Results) -> list[_Place]:
    places: dict[str, _Place] = {}
    rows = results.table[results.table["problem"] != Problem.COMM]
    for row, instance, design in designs_of(results, rows):
        positions = design.positions + 0.0  # so that -0 and 0 are the same array
        identity = f"{instance.fingerprint} {row.problem} {positions.tolist()}"
        name = hashlib.sha256(identity.encode()).hexdigest()[:16]
        new = _Place(results.folder, name, row.scenario_file, Problem(row.problem), positions)
        (place := places.setdefault(name, new)).keys.append(row.key)
        if row.feasible and row.islr_db < place.islr_db:
            place.islr_db, place.design_file = row.islr_db, row.design_file
        is_ours = row.built_in and row.solver == "decomposition"
        place.is_searched |= is_ours and row.feasible and row.status == Status.SOLVED
    return [place for place in places.values() if place.design_file]


def _stored(place: _Place) -> Entry:
    """What an earlier run proved here. Its numbers come from its certificate and the referee."""
    if not (path := place.folder / place.certificate_file).exists():
        return {}
    instance = place.instance()
    with suppress(InputError):
        found = load_design(place.folder / place.found_file, instance)
        (best := BestDesign(instance, place.problem)).offer(found)
        if best.islr_db < place.islr_db and (found.positions == place.positions).all():
            place.islr_db, place.design_file = best.islr_db, place.found_file
    like = Certificate(instance, place.positions, 0.0, problem=place.problem)
    if (certificate := usable_proof(path, like, place.islr_db)) is None:
        return {}
    entry: Entry = {"status": FAILED, "message": "", "seconds": math.nan}
    with suppress(InputError):
        record = read_versioned(place.record_path, "proof", PROOF_VERSION)
        entry |= {name: record.get(name) for name in (*entry, "gap_db", "time_limit_s")}
    return entry | {
        "lower_bound_db": certificate.islr_db,
        "bound_ignores": " ".join(certificate.bound_ignores),
        "file": place.certificate_file,
    }


def _is_enough(entry: Entry, place: _Place, gap_db: float, seconds: float) -> bool:
    """A proof that fell short is tried again only for a smaller gap or with more time."""
    if _has_reached(entry, place, gap_db):
        return True
    with suppress(KeyError, TypeError):
        limit_s = math.inf if entry["time_limit_s"] is None else entry["time_limit_s"]
        is_no_harder = gap_db >= entry["gap_db"] and seconds <= limit_s
        return is_no_harder and entry["status"] in (Ending.STALLED, Ending.TIME_LIMIT)
    return False


def _has_reached(entry: Entry, place: _Place, gap_db: float) -> bool:
    return bool(entry.get("lower_bound_db", -math.inf) >= place.islr_db - gap_db)


def _store(place: _Place, proof: Bound | str | None, earlier: Entry, asked: Entry) -> Entry:
    if not isinstance(proof, Bound) or not math.isfinite(proof.lower_bound_db):
        message = proof.message if isinstance(proof, Bound) else proof or "Its process died."
        return earlier | {"status": FAILED, "message": message}
    if proof.design and proof.islr_db < place.islr_db:
        place.islr_db, place.design_file = proof.islr_db, place.found_file
        save_design(place.folder / place.found_file, proof.design)
    entry = manifest_entry(proof, place.certificate_file) | asked
    if earlier.get("lower_bound_db", -math.inf) > proof.lower_bound_db:
        entry |= {name: earlier[name] for name in ("lower_bound_db", "bound_ignores")}
    else:
        save_certificate(place.folder / place.certificate_file, certificate_of(proof))
    write_versioned(place.record_path, "proof", PROOF_VERSION, entry)
    return entry


def _listed(entry: Entry, place: _Place, gap_db: float) -> Entry:
    if _has_reached(entry, place, gap_db):
        entry = entry | {"status": Ending.REACHED, "message": ""}
    best = {"islr_db": place.islr_db, "design_file": place.design_file}
    return entry | best | {"keys": place.keys}
