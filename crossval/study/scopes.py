"""Which rows of the results table each bound holds for, and the test of a bound against them."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crossval.files.certificate import load_certificate
from crossval.files.scenario import load_scenario
from solvers.certificate.record import CertificateError
from solvers.problem import InputError, Problem, decibels

if TYPE_CHECKING:
    import pandas as pd

_SAME_ARRAY_DB = 1e-5  # the table's positions have nine digits, which leaves this much doubt


def rows_in_scope(table: "pd.DataFrame", proof: Mapping[str, Any]) -> "pd.Series[bool]":
    """A certificate holds for the ISAC rows that have exactly its positions, or for every row of
    its instances. A radar-only bound holds for ISAC too."""
    if "keys" in proof:
        return table["key"].isin(proof["keys"])
    same_instance = table["scenario_file"].isin(proof["scenario_files"])
    return same_instance & table["problem"].isin(["isac", proof["problem"]])


def bound_db(proof: Mapping[str, Any]) -> float:
    return -np.inf if proof["lower_bound_db"] is None else float(proof["lower_bound_db"])


def objection(folder: Path, table: "pd.DataFrame", proof: Mapping[str, Any]) -> str | None:
    """Why this entry of a manifest must not be published, if it must not."""
    feasible = table.loc[rows_in_scope(table, proof) & table["feasible"], "islr_db"]
    if (feasible < bound_db(proof)).any():
        return "a feasible design is below it"
    if "scenario_files" in proof and _is_from_another_rail(folder, proof):
        return "it was taken from a proof for another scenario"
    return None


def refuted_eigenvalue_bounds(table: "pd.DataFrame") -> "pd.Series[bool]":
    """The rows whose own bound is above a feasible design at the same positions."""
    feasible_db = table["islr_db"].where(table["feasible"] & (table["problem"] != Problem.COMM))
    best_db = feasible_db.groupby([table["scenario_file"], table["positions"]]).transform("min")
    bounds_db = table["eigenvalue_bound_db"]
    return (bounds_db > feasible_db) | (bounds_db > best_db + _SAME_ARRAY_DB)


def _is_from_another_rail(folder: Path, proof: Mapping[str, Any]) -> bool:
    """Earlier releases believed any file under the expected name."""
    with suppress(CertificateError, InputError):
        stored = load_certificate(folder / proof["file"])
        own = load_scenario(folder / proof["scenario_files"][0])
        problem = Problem(proof["problem"])
        try:
            stored.applied_to(own, problem)
        except CertificateError:
            return decibels(stored.ratio(problem)) == bound_db(proof)
    return False
