"""The figures of `crossval run`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.referee.rounding import ceiling_db
from crossval.report import convergence
from crossval.report.convergence import CLOSEST_DB
from crossval.report.design_figures import draw_angular_cut, draw_arrays
from crossval.report.document import Figure, Table
from crossval.report.escape import plot_label
from crossval.report.run_findings import compared, is_random_start
from crossval.report.statistics import records
from crossval.report.style import add_legend, log_axis, panels, restyled, solver_styles
from crossval.study.results import Results
from crossval.study.run_plan import FROM_PDD_DESIGN, SEARCHED_START
from solvers.problem import FEASIBILITY_TOLERANCE

_FLOOR_DB = -60
_DEEPEST_DB = 20  # below the best design; a weaker bound is off the plot
_RANDOM_STARTS = "pdd-ao (from random arrays)"


def figures(results: Results, table: pd.DataFrame) -> list[Table | Figure]:
    """`table` is ranked, so each array's first feasible row is its best."""
    isac = table[table["problem"] == "isac"]
    solvers, rows = _solvers(isac), isac[isac["feasible"] & ~is_random_start(isac["solver"])]
    if rows.empty:
        return []
    is_best = ~rows["array"].duplicated()
    shown = rows[is_best | (rows["solver"] == "pdd-ao")]
    items: list[Table | Figure] = [
        Figure(
            "angular-cuts",
            "The ambiguity function at zero delay and Doppler, for PDD-AO and the best design. "
            "The dots are the angles of the grid. The mainlobe is shaded.",
            partial(_draw_cuts, results, shown, solvers),
        ),
        Figure(
            "arrays",
            "Antenna positions.",
            partial(_draw_arrays, results, shown[~shown.duplicated(["array", "positions"])]),
        ),
    ]
    if curves := convergence.figures(results, compared(table, "isac")):
        return items + curves
    traced = rows.loc[~rows["solver"].isin((FROM_PDD_DESIGN, SEARCHED_START)), "key"]
    histories = {key: history for key in traced if len(history := results.history(key))}
    if histories:  # a folder of an earlier release has no iterates
        caption = (
            "The solvers' own records, by outer iteration. An infeasible iterate can lie below the "
            "best feasible design (dotted). PDD-AO's last iterate is projected onto the "
            "constraints."
        )
        items.append(
            Figure("convergence", caption, partial(_draw_histories, rows, histories, solvers))
        )
    return items


def overview(intervals: pd.DataFrame, isac: pd.DataFrame) -> list[Table | Figure]:
    caption = (
        "First panel: each array's best ISAC design, and its proven lower bound. The optimum lies "
        "between them. For movable antennas, the bound holds over all positions. Second panel: "
        "how far each solver's feasible design is from that best design. A distance below "
        f"{CLOSEST_DB:g} dB is drawn at the left end."
    )
    draw = partial(_draw_intervals, intervals, isac[isac["feasible"]], _solvers(isac))
    return [Figure("intervals", caption, draw)] if len(intervals) else []


def _solvers(rows: pd.DataFrame) -> list[str]:
    return list(rows["solver"].mask(is_random_start(rows["solver"]), _RANDOM_STARTS))


def _draw_intervals(intervals: pd.DataFrame, rows: pd.DataFrame, solvers: list[str]) -> Drawing:
    rows, styles = rows.assign(solver=_solvers(rows)), solver_styles(solvers)
    lanes = rows.groupby("array")["solver"].nunique()[intervals["array"]] + 1
    tops = np.cumsum([0, *lanes])
    middles = (tops[:-1] + tops[1:]) / 2
    figure, (left, right) = panels(2, height_in=0.075 * tops[-1] + 0.6, sharey=True)
    bounds = intervals["islr_db"] - intervals["proven_gap_db"]
    bounds = bounds.where(bounds > intervals["islr_db"].min() - _DEEPEST_DB)
    left.hlines(middles, bounds, intervals["islr_db"], color="0.3", linewidth=0.9)
    left.plot(intervals["islr_db"], middles, "o", color="0.3", mfc="white", label="best design")
    left.plot(bounds, middles, "|", color="0.3", markersize=10, label="proven lower bound")
    for array, top in zip(intervals["array"], tops, strict=False):
        own = rows[rows["array"] == array].groupby("solver", sort=False)["above_best_db"]
        for lane, (solver, distances) in enumerate(own, start=top + 1):
            style = restyled(styles[str(solver)], linestyle="", markersize=4.5)
            right.plot(distances.clip(lower=CLOSEST_DB), np.full(len(distances), lane), **style)
    labels = [
        f"{plot_label(best.array)}\n{best.islr_db:.2f} dB"
        + (f", gap {ceiling_db(best.proven_gap_db, 2)}" if np.isfinite(best.proven_gap_db) else "")
        for best in records(intervals)
    ]
    left.set_yticks(middles, labels)
    left.set(ylim=(tops[-1], 0), xlabel="3D ISLR (dB), lower is better")
    widest = max(2 * rows["above_best_db"].max(), 1)
    right.set(xlim=(CLOSEST_DB / 2, widest), xlabel="Distance to the best design (dB)")
    log_axis(right, "x")
    for ax in (left, right):
        for bottom in tops[1:-1]:
            ax.axhline(bottom, color="grey", linewidth=0.5)
        ax.tick_params(axis="y", length=0)
        ax.grid(False, axis="y")
    return add_legend(figure, [left, right])


def _draw_histories(
    rows: pd.DataFrame, histories: dict[str, pd.DataFrame], solvers: list[str]
) -> Drawing:
    groups = rows.groupby("array", sort=False)
    figure, axes = panels(2 * len(groups), height_in=1.7)
    styles = solver_styles(solvers)
    for (array, group), left, right in zip(groups, axes[::2], axes[1::2], strict=True):
        left.axhline(group["islr_db"].min(), color="grey", linestyle=":")
        for row in records(group[group["key"].isin(histories)]):
            history, style = histories[row.key], restyled(styles[row.solver], marker="")
            steps = history.assign(iteration=history.index + 1)
            draw_iterates(left, steps, style)
            if "max_violation" in history:
                right.semilogy(steps["iteration"], steps["max_violation"].clip(lower=1e-9), **style)
        left.set(title=plot_label(array), ylabel="3D ISLR (dB)")
        right.set(title=plot_label(array), ylabel="Worst violation\n(of its threshold)")
        log_axis(right, "y")
    for ax in axes:
        ax.locator_params(axis="x", integer=True)
    for ax in axes[-2:]:
        ax.set_xlabel("Outer iteration")
    return add_legend(figure, axes)


def draw_iterates(ax: Axes, steps: pd.DataFrame, style: dict[str, Any]) -> None:
    """`islr_db` against `iteration`, with a cross on each iterate that is infeasible."""
    ax.plot(steps["iteration"], steps["islr_db"], **style)
    if "max_violation" in steps:
        broken = steps[steps["max_violation"] > FEASIBILITY_TOLERANCE]
        cross = {"color": style["color"], "markersize": 3.5, "markeredgewidth": 0.7}
        ax.plot(broken["iteration"], broken["islr_db"], "x", **cross)
        ax.plot([], [], "x", **restyled(cross, color="grey"), label="infeasible iterate")


def _draw_cuts(results: Results, rows: pd.DataFrame, solvers: list[str]) -> Drawing:
    groups = rows.groupby("array", sort=False)
    figure, axes = panels(len(groups), height_in=2.0)
    instance, styles = results.instance(rows["key"].iloc[0]), solver_styles(solvers)
    target, width = instance.target_deg, instance.mainlobe_halfwidth_deg
    for ax, (array, group) in zip(axes, groups, strict=True):
        ax.axvspan(target - width, target + width, color="grey", alpha=0.2, linewidth=0)
        for layer, row in enumerate(records(group)):
            line = restyled(styles[row.solver], marker="", linewidth=0.6 if layer else 1.2)
            draw_angular_cut(ax, instance, results.design(row.key), line)
        ax.set(
            title=plot_label(array), xlabel="Angle (degrees)", ylabel="Relative to the target (dB)"
        )
        ax.set(
            xlim=(-90, 90), ylim=(_FLOOR_DB, max(ax.dataLim.y1, 0) + 3), xticks=range(-90, 91, 30)
        )
    return add_legend(figure, axes)


def _draw_arrays(results: Results, rows: pd.DataFrame) -> Drawing:
    names = rows["array"].mask(rows["array"] == "movable", "movable: " + rows["solver"])
    designs = dict(zip(map(plot_label, names), map(results.design, rows["key"]), strict=True))
    return draw_arrays(results.instance(rows["key"].iloc[0]), designs)
