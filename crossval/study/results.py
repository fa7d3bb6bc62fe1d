"""The one table that every report and gate reads."""

import warnings
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crossval.files.design import load_design
from crossval.files.keys import plain
from crossval.files.scenario import load_scenario
from crossval.study.scopes import bound_db, objection, refuted_eigenvalue_bounds, rows_in_scope
from crossval.study.store import Store
from solvers.problem import Design, InputError, InputWarning, Instance, Summarised, Summary

if TYPE_CHECKING:
    import pandas as pd

_BOUND_PREFIXES = {"global_bounds": "global_", "bounds": ""}  # of their columns


class Results(Summarised):
    """The refereed cells of an output folder. `Results(folder)` opens an earlier one.

    Designs and histories stay on disk until you ask for them by the `key` of a row.

    Attributes:
        folder: The output folder.
        table: A pandas DataFrame with one row for each cell. It has the columns of results.csv.
        findings: The report's sentences. Only the functions that write a report fill them in.
        summary: The report's main table, as text. It is filled in together with `findings`.
        missing_cells: How many planned cells have not been computed yet.
    """

    def __init__(self, folder: str | Path) -> None:
        import pandas as pd

        self.folder = Path(folder)
        self._store = Store(self.folder)
        self._manifest = self._store.manifest()
        stored = ((entry, self._store.cell(entry["key"])) for entry in self._manifest["cells"])
        rows = [
            entry["identity"]
            | cell["row"]
            | {"scenario_file": entry["scenario_file"], "key": entry["key"]}
            for entry, cell in stored
            if cell
        ]
        if not rows:
            raise InputError(f"{self.folder} holds no finished cell yet")
        self.findings: list[str] = []
        self.summary = pd.DataFrame()
        self._screen: tuple[pd.DataFrame, list[str]] = self.summary, []
        self._withdrawn: list[str] = []
        self.missing_cells = len(self._manifest["cells"]) - len(rows)
        self.table: pd.DataFrame = pd.DataFrame(rows)
        if (refuted := refuted_eigenvalue_bounds(self.table)).any():
            self.table.loc[refuted, ["lower_bound_db", "eigenvalue_bound_db"]] = np.nan
            self._withdraw("An eigenvalue bound", "a feasible design is below it")
        self.table["audited"], self.table["global_lower_bound_db"] = False, np.nan
        self.table["bound_ignores"] = self.table.get("bound_ignores", default="")
        self.table["bound_ignores"] = self.table["bound_ignores"].fillna("")
        self.table["global_bound_ignores"] = ""
        for kind in _BOUND_PREFIXES:
            self._add_bounds(kind)

    def design(self, key: str) -> Design:
        """The `Design` of the row with this `key`."""
        row = self._row(key)
        if not row["design_file"]:
            raise InputError(f"cell {key} has no design: {row['message']}")
        return load_design(self.folder / row["design_file"], self.instance(key))

    def instance(self, key: str) -> Instance:
        """The `Instance` of the row with this `key`."""
        return load_scenario(self.folder / self._row(key)["scenario_file"])

    def history(self, key: str) -> "pd.DataFrame":
        """The solver's own record of its outer iterations, as a DataFrame. It may be empty."""
        import pandas as pd

        return pd.DataFrame((self._store.cell(key) or {}).get("history", {}), dtype=float)

    def traceback(self, key: str) -> str:
        """The traceback of the row with this `key`, if its solver raised an error."""
        return str((self._store.cell(self._row(key)["key"]) or {}).get("traceback", ""))

    def _summary(self) -> Summary:
        table, page = self.table, self.folder / "report.html"
        sentence = f"{len(table)} cells, of which {table['feasible'].sum()} have a feasible design."
        return Summary(
            " ".join([sentence, *self.findings[:1]]),
            {
                "missing_cells": self.missing_cells or None,
                "folder": self.folder,
                "report": page if page.exists() else None,
            },
        )

    def _repr_html_(self) -> str:
        table = self._screen[0]
        return super()._repr_html_() + (
            "" if table.empty else table.to_html(index=False, max_rows=20)
        )

    def _row(self, key: str) -> Any:
        rows = self.table[self.table["key"] == key]
        if rows.empty:
            raise InputError(f"{self.folder} has no cell {key}")
        return rows.iloc[0]

    def _add_bounds(self, kind: str) -> None:
        """Every bound is first tested against each feasible design that it holds for."""
        table, prefix = self.table, _BOUND_PREFIXES[kind]
        for proof in self._manifest.get(kind, [])[:]:
            if reason := objection(self.folder, table, proof):
                self._manifest[kind].remove(proof)
                self._withdraw(f"The bound of {proof['file']}", reason)
                continue
            column = f"{prefix}lower_bound_db"
            rows = rows_in_scope(table, proof) & ~(table[column] > bound_db(proof))
            table.loc[rows, column] = bound_db(proof)
            table.loc[rows, f"{prefix}bound_ignores"] = _ignored(table[rows], proof)
        for prefix in ("", "global_"):
            gaps = table["islr_db"] - table[f"{prefix}lower_bound_db"]
            table[f"{prefix}gap_db"] = gaps.where(table["feasible"])

    def _withdraw(self, bound: str, reason: str) -> None:
        sentence = (
            f"{bound} is left out, because {reason}. Run the command again to prove it again."
        )
        self._withdrawn = [*self._withdrawn, sentence]
        warnings.warn(sentence, InputWarning, stacklevel=2)


def _ignored(rows: "pd.DataFrame", proof: dict[str, Any]) -> Any:
    """One proof over all positions can serve scenarios with different limits."""
    ignored = proof.get("bound_ignores", "")
    return rows["scenario_file"].map(ignored) if isinstance(ignored, dict) else ignored


def with_bounds(results: Results, kind: str, proofs: list[dict[str, Any]]) -> Results:
    """List these bounds in the folder's manifest. Returns results whose table has them."""
    bounded = copy(results)
    bounded._manifest, bounded.table = (
        results._manifest | {kind: plain(proofs)},
        results.table.copy(),
    )
    results._store.write_manifest(bounded._manifest)
    bounded._add_bounds(kind)
    return bounded


def with_report(
    results: Results,
    findings: list[str],
    summary: "pd.DataFrame",
    screen: tuple["pd.DataFrame", list[str]],
) -> Results:
    shown = copy(results)
    shown.findings, shown.summary, shown._screen = findings, summary, screen
    return shown


def withdrawn_bounds(results: Results) -> list[str]:
    """A sentence for each stored bound that failed its test."""
    return results._withdrawn


def proof_files(results: Results) -> list[str]:
    """The files of this run's bounds. Proofs over all positions are left for later runs."""
    manifest = results._manifest
    designs = [p["design_file"] for p in manifest.get("global_bounds", []) if "design_file" in p]
    return [*designs, *(proof["file"] for proof in manifest.get("bounds", []))]


def shown_gaps(table: "pd.DataFrame") -> "pd.Series":
    """Each row's gap to the optimum of its problem: over all positions, if antennas may move."""
    return table["gap_db"].where(table["array"] != "movable", table["global_gap_db"])


def screen_of(results: Results) -> tuple["pd.DataFrame", list[str]]:
    """The table and the sentences that a terminal shows."""
    return results._screen


def manifest_of(results: Results) -> dict[str, Any]:
    """What was run and where. Its layout is not part of the public API."""
    return results._manifest
