"""The columns that compare a row with the best designs that a folder knows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from crossval.running.iterates import Scores
from solvers.problem import Array, Problem

if TYPE_CHECKING:
    import pandas as pd


def improvements(row: Mapping[str, Any], iterates: Scores) -> Array:
    """(count, 2): the seconds and the objective in dB, each time that a run got better.

    Only feasible or restored designs count. An iterate without a time counts when the run ends.
    """
    end_s = row["setup_seconds"] + row["solve_seconds"]
    if not iterates or row["problem"] == Problem.COMM:
        return np.array([[end_s, row["objective_db"]]] if row["feasible"] else []).reshape(-1, 2)
    points = np.array([iterates["seconds"], iterates["restored_islr_db"]], dtype=float).T
    points[np.isnan(points[:, 0]), 0] = end_s
    points = points[~np.isnan(points[:, 1])]
    return points[points[:, 1] <= np.minimum.accumulate(points[:, 1])]


def best_at_positions(table: "pd.DataFrame", manifest: Mapping[str, Any]) -> "pd.Series":
    """For each feasible row: the least objective of any feasible design at its positions."""
    own = table["objective_db"].where(table["feasible"])
    found = {key: p["islr_db"] for p in manifest.get("certified", []) for key in p["keys"]}
    known = np.fmin(own, table["key"].map(found).astype(float))
    return _least(known, table, "positions").where(table["feasible"])


def best_on_array(
    table: "pd.DataFrame", manifest: Mapping[str, Any], runs: Mapping[str, Array]
) -> "pd.Series":
    """For each row: the least objective known for its instance, problem and array.

    `runs` has the `improvements` of each cell.
    """
    reached = [runs[key][:, 1].min(initial=np.inf) for key in table["key"]]
    return _least(np.fmin(best_at_positions(table, manifest), reached), table, "array")


def seconds_to_target(
    table: "pd.DataFrame", target_db: "pd.Series", runs: Mapping[str, Array]
) -> list[float]:
    pairs = zip(table["key"], target_db, strict=True)
    times = (runs[key][runs[key][:, 1] <= level_db, 0] for key, level_db in pairs)
    return [float(seconds.min()) if seconds.size else np.nan for seconds in times]


def losses(table: "pd.DataFrame", manifest: Mapping[str, Any]) -> dict[str, "pd.Series"]:
    """The columns `waveform_loss_db` and `position_loss_db`."""
    there = best_at_positions(table, manifest).where(table["problem"] != Problem.COMM)
    anywhere, instances = _least(there, table), [table["scenario_file"], table["problem"]]
    for proof in manifest.get("global_bounds", []):
        if "islr_db" in proof:
            is_own = table["scenario_file"].isin(proof["scenario_files"])
            is_own &= table["problem"] == proof["problem"]
            anywhere = anywhere.mask(is_own, anywhere.clip(upper=proof["islr_db"]))
    arrays = table["positions"].where(table["feasible"]).groupby(instances).transform("nunique")
    is_searched = (arrays > 1) | (table["starts"].groupby(instances).transform("max") > 0)
    return {
        "waveform_loss_db": table["islr_db"] - there,
        "position_loss_db": (there - anywhere).where(is_searched),
    }


def _least(values: Any, table: "pd.DataFrame", *within: str) -> "pd.Series":
    groups = [table[name] for name in ("scenario_file", "problem", *within)]
    least: pd.Series = values.groupby(groups).transform("min")
    return least
