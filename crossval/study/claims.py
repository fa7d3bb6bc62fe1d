"""What an audit of an output folder must prove, and which rows rest on each proof."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.scenario import load_scenario
from crossval.study.results import Results, designs_of, manifest_of
from crossval.study.scopes import bound_db, rows_in_scope
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.record import Certificate, CertificateError
from solvers.problem import ALL_POSITIONS, InputError, Problem, decibels
from solvers.problem.radar_beam import radar_model

_ROUNDING_DB = 1e-9


@dataclass(eq=False)
class Claim:
    """The rows with these `keys` rest on the certificate at `path`.

    `objection` says why that certificate does not back their bound, even if it is valid.
    """

    name: str
    path: Path
    keys: set[str] = field(default_factory=set)
    objection: str = ""


def claims_of(results: Results, scratch: Path) -> list[Claim]:
    """Every certificate of the folder. An eigenvalue bound has none, so one goes to `scratch`."""
    folder, table, manifest = results.folder, results.table, manifest_of(results)
    names = (f"certificates/{path.name}" for path in sorted(folder.glob("certificates/[!.]*.json")))
    claims, covered = {name: Claim(name, folder / name) for name in names}, set[str]()
    for kind in ("bounds", "certified", "global_bounds"):
        for proof in manifest.get(kind, []):
            if "file" not in proof:
                continue
            if not math.isfinite(bound_db(proof)):  # an unfinished proof states no bound yet
                claims.pop(proof["file"], None)
                continue
            claim = claims.setdefault(proof["file"], Claim(proof["file"], folder / proof["file"]))
            rows = table[rows_in_scope(table, proof)]
            claim.keys.update(rows["key"])
            claim.objection = claim.objection or _objection(results, proof)
            if "keys" in proof:
                covered.update(
                    rows.loc[rows["lower_bound_db"] <= bound_db(proof) + _ROUNDING_DB, "key"]
                )
    return [*claims.values(), *_eigenvalue_claims(results, covered, scratch)]


def _objection(results: Results, proof: Mapping[str, Any]) -> str:
    try:
        stored = load_certificate(results.folder / proof["file"])
        if ("keys" in proof) == (stored.scope == ALL_POSITIONS):
            raise CertificateError(f"it is a proof for {stored.scope}")
        ratios = []
        for name in proof.get("scenario_files", []):
            instance, problem = load_scenario(results.folder / name), Problem(proof["problem"])
            ratios.append(stored.applied_to(instance, problem).ratio(problem))
        if isinstance(stored, Certificate):
            rows = results.table[rows_in_scope(results.table, proof)]
            for row, instance, design in designs_of(results, rows):
                problem = Problem(row.problem)
                ratios.append(stored.applied_to(instance, problem).at(design.positions).islr)
    except (CertificateError, InputError) as error:
        return str(error)
    if any(decibels(ratio) < bound_db(proof) - _ROUNDING_DB for ratio in ratios):
        return "the table states a higher bound than this file"
    return ""


def _eigenvalue_claims(results: Results, covered: set[str], scratch: Path) -> Iterator[Claim]:
    """The bound ignores the users, so all draws at one array share it."""
    table = results.table
    rows = table[(table["lower_bound_db"] > -math.inf) & ~table["key"].isin(covered)]
    claims: dict[object, tuple[Claim, float]] = {}
    for row, instance, design in designs_of(results, rows):
        place = instance.radar_key, design.positions.tobytes()
        if place not in claims:
            islr, multiplier = eigenvalue_bound(radar_model(instance, design.positions))
            proof = Certificate(instance, design.positions, islr, multiplier, problem=Problem.RADAR)
            name = f"eigenvalue-{row.key[:12]}"
            save_certificate(scratch / f"{name}.json", proof)
            claims[place] = Claim(name, scratch / f"{name}.json"), proof.islr_db
        claim, proven_db = claims[place]
        claim.keys.add(row.key)
        if row.lower_bound_db > proven_db + _ROUNDING_DB:
            claim.objection = "the table states a higher bound than the eigenvalue bound"
    return (claim for claim, _ in claims.values())
