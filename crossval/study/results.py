"""The one table that every report and gate reads."""

import warnings
from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crossval.defaults import TARGET_DB
from crossval.files.design import load_design
from crossval.files.keys import plain
from crossval.files.scenario import load_scenario
from crossval.running.iterates import ITERATE_COLUMNS, as_frame
from crossval.study import best_known
from crossval.study.robustness import robustness_table
from crossval.study.scopes import bound_db, objection, refuted_eigenvalue_bounds, rows_in_scope
from crossval.study.store import Store
from solvers.problem import Array, Design, InputError, InputWarning, Instance, Summarised, Summary

if TYPE_CHECKING:
    import pandas as pd

_BOUND_PREFIXES = {"global_bounds": "global_", "bounds": "", "certified": ""}  # of their columns
_LATER_COLUMNS = (  # a folder of an earlier release lacks them
    "load_seconds",
    "continuous_islr_db",
    "continuous_range_sidelobe_db",
    "continuous_doppler_sidelobe_db",
    "ser",
)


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
        rows: list[dict[str, Any]] = []
        self._runs: dict[str, Array] = {}
        for entry in self._manifest["cells"]:
            if cell := self._store.cell(key := entry["key"]):
                where = {"scenario_file": entry["scenario_file"], "key": key}
                rows.append(entry["identity"] | cell["row"] | where)
                self._runs[key] = best_known.improvements(rows[-1], cell["iterates"])
        if not rows:
            raise InputError(f"{self.folder} holds no finished cell yet")
        self.findings: list[str] = []
        self.summary = pd.DataFrame()
        self._screen: tuple[list[pd.DataFrame], list[str]] = [], []
        self._withdrawn: list[str] = []
        self.missing_cells = len(self._manifest["cells"]) - len(rows)
        self.table: pd.DataFrame = pd.DataFrame(rows)
        identity = list(dict.fromkeys(k for c in self._manifest["cells"] for k in c["identity"]))
        self.table = self.table.reindex(columns=list(dict.fromkeys([*identity, *self.table])))
        for name in _LATER_COLUMNS:
            self.table[name] = self.table.get(name, default=np.nan)
        if (refuted := refuted_eigenvalue_bounds(self.table)).any():
            self.table.loc[refuted, ["lower_bound_db", "eigenvalue_bound_db"]] = np.nan
            self._withdraw("An eigenvalue bound", "a feasible design is below it")
        self.table["global_lower_bound_db"] = np.nan
        self.table["bound_ignores"] = self.table.get("bound_ignores", default="")
        self.table["bound_ignores"] = self.table["bound_ignores"].fillna("")
        self.table["global_bound_ignores"] = ""
        for kind in _BOUND_PREFIXES:
            self._add_bounds(kind)
        self._compare()

    @cached_property
    def iterates(self) -> "pd.DataFrame":
        """The referee's scores of every solver's iterates, with the columns of iterates.csv."""
        return iterates_of(self, self.table)

    @cached_property
    def robustness(self) -> "pd.DataFrame":
        """The rows of robustness.csv. It is empty unless the study has a `[robustness]` section."""
        identity = [*_identity(self), "feasible"]
        return robustness_table(self.folder, self.table, self._manifest.get("robustness"), identity)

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
        tables = (table for table in self._screen[0] if not table.empty)
        return super()._repr_html_() + "".join(t.to_html(index=False, max_rows=20) for t in tables)

    def _row(self, key: str) -> Any:
        rows = self.table[self.table["key"] == key]
        if rows.empty:
            raise InputError(f"{self.folder} has no cell {key}")
        return rows.iloc[0]

    def _add_bounds(self, kind: str) -> None:
        """Every bound is first tested against each feasible design that it holds for."""
        table, prefix = self.table, _BOUND_PREFIXES[kind]
        for proof in self._manifest.get(kind, [])[:]:
            if "file" not in proof:
                continue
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

    def _compare(self) -> None:
        """Set the columns that depend on other rows, or on an audit."""
        table, manifest = self.table, self._manifest
        table["audited"] = table["key"].isin(manifest.get("audit", {}).get("keys", []))
        level_db = best_known_db(self) + manifest.get("target_db", TARGET_DB)
        table["seconds_to_target"] = best_known.seconds_to_target(table, level_db, self._runs)
        if "certified" in manifest:
            self.table = table.assign(**best_known.losses(table, manifest))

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


def with_bounds(
    results: Results, kind: str, proofs: list[dict[str, Any]], about: Mapping[str, Any] = {}
) -> Results:
    """List these bounds in the folder's manifest. Returns results whose table has them."""
    bounded = copy(results)
    bounded._manifest, bounded.table = (
        results._manifest | {**about, kind: plain(proofs)},
        results.table.copy(),
    )
    results._store.write_manifest(bounded._manifest)
    bounded._add_bounds(kind)
    bounded._compare()
    return bounded


def best_known_db(results: Results) -> "pd.Series":
    """For each row: the least objective known for its instance, problem and array."""
    return best_known.best_on_array(results.table, results._manifest, results._runs)


def iterates_of(results: Results, rows: "pd.DataFrame") -> "pd.DataFrame":
    """The iterates of these rows, each after the columns that say which cell it belongs to."""
    scores: dict[str, list[Any]] = {name: [] for name in ITERATE_COLUMNS}
    counts = []
    for key in rows["key"]:
        own = (results._store.cell(key) or {}).get("iterates", {})
        counts.append(len(own.get("iteration", [])))
        for name, values in scores.items():
            values += own.get(name, [])
    cells = rows[_identity(results)]
    repeated = cells.iloc[np.repeat(np.arange(len(rows)), counts)].reset_index(drop=True)
    return repeated.join(as_frame(scores))


def _identity(results: Results) -> list[str]:
    swept = [*results._manifest.get("sweep", []), *results._manifest.get("swept_options", [])]
    return ["key", "solver", "problem", "array", "seed", *swept]


def designs_of(results: Results, rows: "pd.DataFrame") -> Iterator[tuple[Any, Instance, Design]]:
    """Each of these rows that has a design, with its instance and that design."""
    for name, own in rows[rows["design_file"] != ""].groupby("scenario_file", sort=False):
        instance = load_scenario(results.folder / str(name))
        for row in own.itertuples():
            yield row, instance, load_design(results.folder / str(row.design_file), instance)


def with_report(
    results: Results,
    findings: list[str],
    summary: "pd.DataFrame",
    screen: tuple[list["pd.DataFrame"], list[str]],
) -> Results:
    shown = copy(results)
    shown.findings, shown.summary, shown._screen = findings, summary, screen
    return shown


def withdrawn_bounds(results: Results) -> list[str]:
    """A sentence for each stored bound that failed its test."""
    return results._withdrawn


def proof_files(results: Results) -> list[str]:
    """The files of this run's bounds. Proofs that can resume are left for later runs."""
    manifest = results._manifest
    designs = [p["design_file"] for p in manifest.get("global_bounds", []) if "design_file" in p]
    return [*designs, *(proof["file"] for proof in manifest.get("bounds", []))]


def shown_gaps(table: "pd.DataFrame") -> "pd.Series":
    """Each row's gap to the optimum of its problem: over all positions, if antennas may move."""
    return table["gap_db"].where(table["array"] != "movable", table["global_gap_db"])


def screen_of(results: Results) -> tuple[list["pd.DataFrame"], list[str]]:
    """The tables and the sentences that a terminal shows."""
    return results._screen


def manifest_of(results: Results) -> dict[str, Any]:
    """What was run and where. Its layout is not part of the public API."""
    return results._manifest
