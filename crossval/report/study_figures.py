"""The figures of `crossval study`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.report import statistics
from crossval.report.document import Figure, Table
from crossval.report.escape import plot_label
from crossval.report.style import add_legend, layered, panels, solver_styles

_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "w": "W",
    "hz": "Hz",
    "deg": "degrees",
    "m": "m",
    "wavelengths": "wavelengths",
}
_CLOSE_DB = 1e-3


def figures(cells: pd.DataFrame, sweep: list[str]) -> list[Table | Figure]:
    caption = (
        "Performance profiles. Left: the share of cells in which a solver is within a given "
        "distance of the best design. Right: the share in which it is within a given factor of "
        "the fastest time. Higher is better. A cell without a feasible design never counts."
    )
    profiled = cells.assign(time_ratio=statistics.time_ratios(cells, sweep))
    items: list[Table | Figure] = [Figure("profiles", caption, partial(_draw_profiles, profiled))]
    for key in sweep:
        others = " and the other swept keys" if len(sweep) > 1 else ""
        caption = (
            f"Against {key}: the median and quartiles over seeds{others}. A point is missing "
            "where half the cells failed."
        )
        groups = cells.groupby(["problem", "array", "solver", key], sort=False)["score_db"]
        quartiles = {
            name: groups.agg(statistics.quantile, q)
            for name, q in (("low", 0.25), ("median", 0.5), ("high", 0.75))
        }
        data = pd.DataFrame(quartiles).reset_index()
        items.append(Figure(f"sweep-{key}", caption, partial(_draw_sweep, data, key), data))
    return items


def draw_band(ax: Axes, rows: pd.DataFrame, x: str, style: dict[str, Any]) -> None:
    """The `median` column between `low` and `high`. Infinite values leave a gap."""
    low, middle, high = (
        rows[["low", "median", "high"]].astype(float).replace(np.inf, np.nan).to_numpy().T
    )
    ax.fill_between(rows[x], low, high, color=style["color"], alpha=0.12, linewidth=0)
    ax.plot(rows[x], middle, **style)


def _draw_profiles(cells: pd.DataFrame) -> Drawing:
    kinds = np.where(cells["array"] == "movable", "movable antennas", "fixed arrays")
    groups = cells.groupby(cells["problem"] + ", " + kinds)
    figure, axes = panels(2 * len(groups), height_in=1.9)
    styles = solver_styles(cells["solver"])
    for (title, group), left, right in zip(groups, axes[::2], axes[1::2], strict=True):
        for ax, column, least, label in (
            (left, "above_best_db", _CLOSE_DB, "Distance to the best design (dB)"),
            (right, "time_ratio", 1.0, "Time over the fastest"),
        ):
            finite = group[column][np.isfinite(group[column])].to_numpy()
            end = max(2 * finite.max(initial=0), 100 * least)
            solvers = group.groupby("solver", sort=False)
            own = layered([styles[str(solver)] for solver, _ in solvers])
            for layer, ((_, rows), style) in enumerate(zip(solvers, own, strict=True)):
                values = np.sort(rows[column].clip(lower=least).to_numpy())
                marks = np.geomspace(least, end, 5 * len(own))[layer :: len(own)]
                steps = np.unique([least, *values[np.isfinite(values)], *marks, end])
                shares = np.searchsorted(values, steps, side="right") / values.size
                ax.step(steps, shares, where="post", markevery=np.isin(steps, marks), **style)
            ax.set(
                xscale="log",
                xlim=(least, end),
                ylim=(-0.03, 1.03),
                xlabel=label,
                ylabel="Share of cells",
                title=title,
            )
    return add_legend(figure, axes)


def _draw_sweep(data: pd.DataFrame, key: str) -> Drawing:
    groups = data.groupby(["problem", "array"], sort=False)
    figure, axes = panels(len(groups))
    styles, unit = solver_styles(data["solver"]), _UNITS.get(key.rpartition("_")[2])
    for ax, ((problem, array), group) in zip(axes, groups, strict=True):
        is_numeric = pd.api.types.is_numeric_dtype(data[key])  # text keeps the study's order
        solvers = (group.sort_values(key) if is_numeric else group).groupby("solver", sort=False)
        own = layered([styles[str(solver)] for solver, _ in solvers])
        for (_, rows), style in zip(solvers, own, strict=True):
            draw_band(ax, rows, key, style)
        if is_numeric and data[key].nunique() <= 10:
            ax.set_xticks(sorted(data[key].unique()))
        ylabel = "-20·log10(CI margin) (dB)" if problem == "comm" else "3D ISLR (dB)"
        ax.set(
            title=plot_label(f"{problem}, {array}"),
            xlabel=f"{key} ({unit})" if unit else key,
            ylabel=ylabel,
        )
    return add_legend(figure, axes)
