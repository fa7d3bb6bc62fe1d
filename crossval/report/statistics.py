"""Statistics over a study's cells. A cell without a feasible design counts, as an infinite loss."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from crossval.report.labels import value_text
from crossval.study.results import shown_gaps
from crossval.study.spec import OPTION_PREFIX

TIME_SHIFT_S = 1.0
QUARTILES = {"low": 0.25, "median": 0.5, "high": 0.75}


def scored(table: pd.DataFrame, sweep: list[str]) -> pd.DataFrame:
    """Add `score_db`, `above_best_db`, `proven_gap_db`, and `charged_seconds`.

    A failure is charged its time limit. A proof of infeasibility is an answer, not a failure.
    A swept key whose values are not all numbers becomes text, and a value of None becomes "none".
    Each value of a swept option counts as a solver of its own, and `family` is their name.
    """
    typed = {key: of_one_type(table[key]) for key in sweep}
    table = table.assign(**typed, solver=variants(table), family=table["solver"])
    score = table["objective_db"].where(table["feasible"]).fillna(math.inf)
    best = score.groupby([table[key] for key in ("problem", "array", "seed", *sweep)]).transform(
        "min"
    )
    seconds = table["setup_seconds"] + table["solve_seconds"]
    answered = table["feasible"] | (table["status"] == "infeasible")
    return table.assign(
        score_db=score,
        above_best_db=(score - best.where(np.isfinite(best), 0.0)),
        proven_gap_db=shown_gaps(table).where(table["feasible"]).fillna(math.inf),
        seconds=seconds,
        charged_seconds=seconds.where(answered, table["time_limit_s"]),
    )


def variants(table: pd.DataFrame, *left_out: str) -> pd.Series:
    """Each row's solver with the values of its swept options, such as "admm (rho = 0.1)"."""
    options = [key for key in table.columns if key.startswith(OPTION_PREFIX)]

    def named(row: dict[Any, Any]) -> str:
        given = [key for key in options if key not in left_out and pd.notna(row[key])]
        values = ", ".join(f"{k.removeprefix(OPTION_PREFIX)} = {value_text(row[k])}" for k in given)
        return f"{row['solver']} ({values})" if values else str(row["solver"])

    return pd.Series(map(named, table[["solver", *options]].to_dict("records")), table.index)


def of_one_type(values: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values) and values.notna().all():
        return values
    return values.map(lambda value: "none" if pd.isna(value) else str(value).removesuffix(".0"))


def quantile(values: ArrayLike, share: float) -> float:
    """The usual interpolated quantile, made infinite if a failure takes part in it."""
    ordered = np.sort(np.asarray(values, dtype=float))
    place = share * (ordered.size - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(high if math.isinf(high) or low == high else low + (high - low) * (place % 1))


def quartiles(values: ArrayLike) -> dict[str, float]:
    return {name: quantile(values, share) for name, share in QUARTILES.items()}


def shifted_geometric_mean(seconds: ArrayLike) -> float:
    return float(np.exp(np.log(np.asarray(seconds) + TIME_SHIFT_S).mean()) - TIME_SHIFT_S)


def summary(cells: pd.DataFrame, sweep: list[str]) -> pd.DataFrame:
    """One row for each problem, array, setting and solver."""
    keys = ["problem", "array", *sweep, "solver"]
    rows = [
        dict(zip(keys, values, strict=True))
        | {
            "cells": len(group),
            "claimed": group["claimed_success"].mean(),
            "verified": group["feasible"].mean(),
            "proven_infeasible": (group["status"] == "infeasible").mean(),
            "median_seconds": group["seconds"].median(),
            "median_load_seconds": group["load_seconds"].dropna().median(),  # none in old folders
            "arrived": group["seconds_to_target"].notna().mean(),
            "median_seconds_to_target": quantile(group["seconds_to_target"].fillna(math.inf), 0.5),
            "mean_seconds": shifted_geometric_mean(group["charged_seconds"]),
        }
        | {
            f"{column}_{round(100 * share)}": quantile(group[column], share)
            for column in ("score_db", "above_best_db", "proven_gap_db")
            for share in (0.1, 0.5, 0.9)
        }
        for values, group in cells.groupby(keys, sort=False)
    ]
    return pd.DataFrame(rows).sort_values("problem", kind="stable")


def paired_differences(cells: pd.DataFrame, sweep: list[str]) -> pd.DataFrame:
    """First minus second solver on the same draws, with Student's 95% interval for the mean.

    Draws on which either failed cannot enter the mean, so they are counted beside it.
    """
    keys, rows = ["problem", "array", *sweep], []
    for values, group in cells.groupby(keys, sort=False):
        scores = group.pivot(index="seed", columns="solver", values="score_db")
        for first, second in itertools.combinations(group["solver"].unique(), 2):
            pair = scores[[first, second]].dropna()
            fine = np.isfinite(pair)
            differences = (pair[first] - pair[second])[fine.all(axis=1)]
            count, mean = len(differences), differences.mean()
            reach = stdtrit(count - 1, 0.975) * differences.sem() if count > 1 else math.nan
            rows.append(
                dict(zip(keys, values, strict=True))
                | {
                    "first": first,
                    "second": second,
                    "pairs": count,
                    "mean": mean,
                    "low": mean - reach,
                    "high": mean + reach,
                }
                | {
                    "first_failed": int((~fine[first]).sum()),
                    "second_failed": int((~fine[second]).sum()),
                }
            )
    columns = [
        *keys,
        "first",
        "second",
        "pairs",
        "mean",
        "low",
        "high",
        "first_failed",
        "second_failed",
    ]
    return pd.DataFrame(rows, columns=columns).sort_values("problem", kind="stable")


def time_ratios(cells: pd.DataFrame, sweep: list[str], column: str = "seconds") -> pd.Series:
    """Each cell's time over the least on the same instance. It is infinite if there is none."""
    seconds = cells[column].where(cells["feasible"]) if column == "seconds" else cells[column]
    seconds = seconds.clip(lower=1e-6).fillna(math.inf)
    groups = [cells[key] for key in ("problem", "array", "seed", *sweep)]
    return (seconds / seconds.groupby(groups).transform("min")).fillna(math.inf)


def records(table: pd.DataFrame) -> Iterator[Any]:
    """Each row, with its columns as attributes. pandas cannot state their types."""
    return table.itertuples()
