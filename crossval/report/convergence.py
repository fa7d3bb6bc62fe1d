"""How solvers approach the best design, from the referee's scores of their iterates."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.report import statistics
from crossval.report.document import Figure
from crossval.report.labels import label_of, value_text, where_of
from crossval.report.style import add_legend, log_axis, panels, restyled, solver_styles, title_of
from crossval.study.results import Results, best_known_db, iterates_of, manifest_of
from solvers.problem import FEASIBILITY_TOLERANCE, Array

CLOSEST_DB = 1e-4
_FLOORS = {"distance_db": CLOSEST_DB, "max_violation": FEASIBILITY_TOLERANCE / 100}
_LABELS = {
    "distance_db": "Distance to the best design (dB)",
    "max_violation": "Worst violation",
    "seconds": "Time (s)",
    "iteration": "Iteration",
}
_POINTS = 120  # of a curve over several runs
_CAPTION = (
    "The referee scores each iterate. An infeasible iterate is first made feasible, so it never "
    "counts as progress by itself. The distance is that of the best iterate so far. The violation "
    "is a fraction of its constraint's threshold, and an iterate below the dotted line is "
    "feasible. It can rise again at each new start. Smaller values than an axis shows are drawn at "
    "its lower end. A solver without iterates is one marker."
)
_SEVERAL = (
    " Lines are medians over the seeds, and bands reach from the lower to the upper quartile. A "
    "run that has ended keeps its last value. A run that failed stays in the count."
)


class Run(NamedTuple):
    """`steps` has `iteration`, `seconds`, `distance_db` and `max_violation`. It may be empty."""

    solver: str
    steps: pd.DataFrame


def run_of(solver: str, row: Any, iterates: pd.DataFrame, best_db: float) -> Run:
    """`row` is a mapping with the columns of results.csv."""
    if iterates.empty:
        answer = {
            "iteration": math.nan,
            "seconds": row["setup_seconds"] + row["solve_seconds"],
            "restored_islr_db": row["islr_db"],
            "max_violation": math.nan,
        }
        iterates = pd.DataFrame([answer] if row["feasible"] else [], columns=[*answer], dtype=float)
    distance_db = (iterates["restored_islr_db"] - best_db).fillna(math.inf).cummin()
    return Run(solver, iterates.assign(distance_db=distance_db)[[*_LABELS]])


def groups_of(results: Results, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The title and the rows of each problem, array and swept value that has iterates."""
    sweep = manifest_of(results).get("sweep", [])
    rows = rows[rows["problem"] != "comm"]
    rows = rows.assign(best_db=best_known_db(results), solver=statistics.variants(rows))
    keys = [rows["problem"], rows["array"], *(statistics.of_one_type(rows[k]) for k in sweep)]
    with_iterates = set(results.iterates["key"])
    for (problem, array, *values), group in rows.groupby(keys, sort=False):
        if not with_iterates.isdisjoint(group["key"]):
            settings = (
                f"{label_of(k)} = {value_text(v)}" for k, v in zip(sweep, values, strict=True)
            )
            name = "ISAC" if problem == "isac" else "Radar alone"
            yield ", ".join([f"{name} {where_of(array)}", *settings]), group


def runs_of(results: Results, group: pd.DataFrame) -> list[Run]:
    iterates = iterates_of(results, group)
    by_key = dict(list(iterates.groupby("key")))
    return [
        run_of(row["solver"], row, by_key.get(row["key"], iterates[:0]), row["best_db"])
        for row in group.to_dict("records")
    ]


def figures(results: Results, rows: pd.DataFrame) -> list[Figure]:
    """The first is named convergence, and the others convergence-2 and so on."""
    return [
        Figure(
            "convergence" + f"-{number}" * (number > 1),
            f"{title}. {_CAPTION}{_SEVERAL * bool(group['solver'].duplicated().any())}",
            partial(_draw_group, results, group),
        )
        for number, (title, group) in enumerate(groups_of(results, rows), start=1)
    ]


def _draw_group(results: Results, group: pd.DataFrame) -> Drawing:
    return draw_convergence({"": runs_of(results, group)})


def draw_convergence(comparisons: dict[str, list[Run]]) -> Drawing:
    """Up to four panels for each title. The violation is left out if every iterate is feasible."""
    shown = [
        (title, runs, y, x)
        for title, runs in comparisons.items()
        for y in _FLOORS
        if y == "distance_db" or any((run.steps[y] > FEASIBILITY_TOLERANCE).any() for run in runs)
        for x in ("seconds", "iteration")
    ]
    figure, axes = panels(len(shown), height_in=2.0)
    styles = solver_styles(run.solver for runs in comparisons.values() for run in runs)
    for ax, (title, runs, y, x) in zip(axes, shown, strict=True):
        for solver in dict.fromkeys(run.solver for run in runs):
            own = [run.steps for run in runs if run.solver == solver]
            style = restyled(styles[solver], linewidth=1.3 if y == "distance_db" else 0.8)
            _draw_solver(ax, quantile_curves(own, x, y), _FLOORS[y], style)
        if y == "max_violation":
            ax.axhline(FEASIBILITY_TOLERANCE, color="grey", linestyle=":", linewidth=0.8)
        ax.set(xlabel=_LABELS[x], ylabel=_LABELS[y].replace(" best", "\nbest"))
        ax.set_title(title_of(*title.split(", ")))
        if not np.isfinite(ax.dataLim.get_points()).all():
            ax.set(xlim=(1, 10), ylim=(_FLOORS[y], 1))
        log_axis(ax, "x")
        log_axis(ax, "y")
    return add_legend(figure, axes)


def quantile_curves(runs: list[pd.DataFrame], x: str, y: str) -> pd.DataFrame:
    """The quartiles of `y` over the runs, indexed by `x`. A run is infinite before it starts."""
    known = [steps[steps[x].notna()] for steps in runs]
    curves = [
        (own[x].clip(lower=1e-6).to_numpy(), own[y].fillna(math.inf).to_numpy()) for own in known
    ]
    grid: Array = np.unique(np.concatenate([places for places, _ in curves]))
    if grid.size > _POINTS and len(runs) > 1:
        grid = np.geomspace(grid[0], grid[-1], _POINTS)
    values = np.array(
        [np.append(math.inf, own)[np.searchsorted(places, grid, "right")] for places, own in curves]
    )
    table = pd.DataFrame(map(statistics.quartiles, values.T), grid, [*statistics.QUARTILES])
    if all(len(steps) <= 1 for steps in runs):  # answers without iterates: one point, at the median
        return table[np.isfinite(table["median"].astype(float))].head(1)
    return table


def _draw_solver(ax: Axes, curves: pd.DataFrame, floor: float, style: dict[str, Any]) -> None:
    low, middle, high = curves.astype(float).clip(lower=floor).replace(np.inf, np.nan).to_numpy().T
    if (low != high).any() and np.isfinite(high).any():
        band: dict[str, Any] = {"color": style["color"], "alpha": 0.12, "linewidth": 0}
        ax.fill_between(curves.index, low, high, step="post", **band)
    last = [len(curves) - 1] if len(curves) else []
    ax.step(curves.index, middle, where="post", **restyled(style, markevery=last))
