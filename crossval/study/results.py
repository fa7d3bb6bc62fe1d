"""The one table that every report and gate reads."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crossval.files.design import load_design
from crossval.files.scenario import load_scenario
from crossval.study.store import Store
from solvers.problem import Design, InputError, Instance

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """The refereed cells of an output folder.

    `table` has one row a cell; docs/formats.md lists its columns. Designs and histories stay on
    disk until they are asked for by a row's `key`. The functions that write a report also
    fill in its `findings` and its leading table, `summary`, as text.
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
        self.missing_cells = len(self._manifest["cells"]) - len(rows)
        self.table: pd.DataFrame = self._with_certified_bounds(pd.DataFrame(rows))

    def design(self, key: str) -> Design:
        row = self._row(key)
        if not row["design_file"]:
            raise InputError(f"cell {key} has no design: {row['message']}")
        return load_design(self.folder / row["design_file"], self.instance(key))

    def instance(self, key: str) -> Instance:
        return load_scenario(self.folder / self._row(key)["scenario_file"])

    def history(self, key: str) -> "pd.DataFrame":
        """The solver's own record of its outer iterations; empty if it keeps none."""
        import pandas as pd

        return pd.DataFrame((self._store.cell(key) or {}).get("history", {}), dtype=float)

    def _row(self, key: str) -> Any:
        rows = self.table[self.table["key"] == key]
        if rows.empty:
            raise InputError(f"{self.folder} has no cell {key}")
        return rows.iloc[0]

    def _with_certified_bounds(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """A certificate applies to the ISAC rows that have exactly its positions, or to every row
        of its instances. A radar-only bound holds for ISAC too."""
        table["global_lower_bound_db"] = np.nan
        for proof in self._manifest.get("global_bounds", []):
            covered = table["scenario_file"].isin(proof["scenario_files"])
            covered &= table["problem"].isin(["isac", proof["problem"]])
            lower_db = -np.inf if proof["lower_bound_db"] is None else proof["lower_bound_db"]
            table.loc[covered, "global_lower_bound_db"] = np.fmax(
                table.loc[covered, "global_lower_bound_db"], lower_db
            )
        for proof in self._manifest.get("bounds", []):
            covered = table["key"].isin(proof["keys"])
            table.loc[covered, "lower_bound_db"] = np.fmax(
                table.loc[covered, "lower_bound_db"], proof["lower_bound_db"]
            )
        for prefix in ("", "global_"):
            gaps = table["islr_db"] - table[f"{prefix}lower_bound_db"]
            table[f"{prefix}gap_db"] = gaps.where(table["feasible"])
        return table


def shown_gaps(table: "pd.DataFrame") -> "pd.Series":
    """Each row's gap to the optimum of its problem: over all positions, if antennas may move."""
    return table["gap_db"].where(table["array"] != "movable", table["global_gap_db"])


def screen_of(results: Results) -> tuple["pd.DataFrame", list[str]]:
    """The table and the sentences that a terminal shows."""
    return results._screen


def manifest_of(results: Results) -> dict[str, Any]:
    """What was run and where. Its layout is not part of the public API."""
    return results._manifest
