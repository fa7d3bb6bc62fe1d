"""The figures of `crossval run`."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing

from crossval.referee.cuts import angular_cut_db
from crossval.report.document import Figure, Table
from crossval.report.escape import plot_label
from crossval.report.style import add_legend, panels, restyled, solver_styles
from crossval.study.results import Results

_FLOOR_DB = -60


def figures(results: Results, table: pd.DataFrame) -> list[Table | Figure]:
    """`table` is ranked, so each array's first feasible row is its best."""
    isac = table[table["problem"] == "isac"]
    solvers, rows = list(isac["solver"]), isac[isac["feasible"]]
    if rows.empty:
        return []
    is_best = ~rows["array"].duplicated()
    shown = rows[is_best | (rows["solver"] == "pdd-ao")]
    items: list[Table | Figure] = [
        Figure(
            "angular-cuts",
            "The ambiguity function at zero delay and Doppler, for PDD-AO and the best design. "
            "The mainlobe is shaded.",
            partial(_draw_cuts, results, shown, solvers),
        ),
        Figure(
            "arrays",
            "Antenna positions.",
            partial(_draw_arrays, results, shown[~shown.duplicated(["array", "positions"])]),
        ),
    ]
    histories = {key: history for key in rows["key"] if len(history := results.history(key))}
    if histories:
        caption = (
            "The solvers' own records, by outer iteration. PDD-AO's iterates are infeasible, so "
            "they can lie below the best feasible design (dotted)."
        )
        items.insert(
            0, Figure("convergence", caption, partial(_draw_convergence, rows, histories, solvers))
        )
    return items


def draw_intervals(intervals: pd.DataFrame, isac: pd.DataFrame, solvers: list[str]) -> Drawing:
    figure, axes = panels(len(intervals), columns=4, height_in=2.4)
    styles = solver_styles(solvers)
    for ax, best in zip(axes, intervals.itertuples(), strict=True):
        rows = isac[isac["feasible"] & (isac["array"] == best.array)]
        rows = rows[rows["positions"] == best.positions]
        depth = np.fmin(best.proven_gap_db, 60)
        ax.axhspan(-depth, 0, color="#56B4E9", alpha=0.35, label="the optimum lies here")
        for x, row in enumerate(rows.itertuples()):
            ax.plot(
                x, row.above_best_db, **restyled(styles[row.solver], linestyle="", markersize=6)
            )
        ax.set(
            title=f"{plot_label(best.array)}\nbest {best.islr_db:.2f} dB",
            xticks=[],
            xlim=(-1, len(rows)),
        )
    for ax in axes[::4]:
        ax.set_ylabel("ISLR above the best design (dB)")
    return add_legend(figure, axes)


def _draw_convergence(
    rows: pd.DataFrame, histories: dict[str, pd.DataFrame], solvers: list[str]
) -> Drawing:
    groups = rows.groupby("array", sort=False)
    figure, axes = panels(2 * len(groups), height_in=1.7)
    styles = solver_styles(solvers)
    for (array, group), left, right in zip(groups, axes[::2], axes[1::2], strict=True):
        left.axhline(group["islr_db"].min(), color="grey", linestyle=":")
        for row in group[group["key"].isin(histories)].itertuples():
            history, style = histories[row.key], restyled(styles[row.solver], markevery=0.15)
            left.plot(history.index + 1, history["islr_db"], **style)
            if "max_violation" in history:
                right.semilogy(
                    history.index + 1, history["max_violation"].clip(lower=1e-9), **style
                )
        left.set(title=plot_label(array), ylabel="3D ISLR (dB)")
        right.set(title=plot_label(array), ylabel="Worst violation\n(of its threshold)")
    for ax in axes[-2:]:
        ax.set_xlabel("Outer iteration")
    return add_legend(figure, axes)


def _draw_cuts(results: Results, rows: pd.DataFrame, solvers: list[str]) -> Drawing:
    groups = rows.groupby("array", sort=False)
    figure, axes = panels(len(groups), height_in=2.0)
    instance, styles = results.instance(rows["key"].iloc[0]), solver_styles(solvers)
    target, width = instance.target_deg, instance.mainlobe_halfwidth_deg
    for ax, (array, group) in zip(axes, groups, strict=True):
        ax.axvspan(target - width, target + width, color="grey", alpha=0.2, linewidth=0)
        for layer, row in enumerate(group.itertuples()):
            cut = angular_cut_db(instance, results.design(row.key))
            ax.plot(
                instance.angles_deg,
                cut,
                **restyled(styles[row.solver], marker="", linewidth=0.9 if layer else 1.8),
            )
        ax.set(
            title=plot_label(array), xlabel="Angle (degrees)", ylabel="Relative to the target (dB)"
        )
        ax.set(
            xlim=(-90, 90), ylim=(_FLOOR_DB, max(ax.dataLim.y1, 0) + 3), xticks=range(-90, 91, 30)
        )
    return add_legend(figure, axes)


def _draw_arrays(results: Results, rows: pd.DataFrame) -> Drawing:
    figure, (ax,) = panels(1, height_in=0.3 * len(rows) + 0.2)
    rail = results.instance(rows["key"].iloc[0]).rail
    labels = []
    for y, row in enumerate(rows.itertuples()):
        positions = results.design(row.key).positions
        ax.plot(rail, [y, y], color="lightgrey", linewidth=3)
        ax.plot(positions, np.full(positions.size, y), "o", color="black", markersize=5)
        labels.append(plot_label(f"movable: {row.solver}" if row.array == "movable" else row.array))
    ax.set(
        yticks=range(len(rows)),
        yticklabels=labels,
        ylim=(len(rows) - 0.5, -0.5),
        xlabel="Position (wavelengths)",
    )
    return figure
