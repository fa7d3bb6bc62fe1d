"""A study's performance profiles. A cell that never counts stays in the total."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing

from crossval.report import statistics
from crossval.report.document import Figure
from crossval.report.style import add_legend, layered, log_axis, panels, solver_styles

# Each column's least value, and its label.
_MEASURES = {
    "above_best_db": (1e-3, "Distance to the best design (dB)"),
    "time_ratio": (1.0, "Time over the fastest"),
    "arrival_ratio": (1.0, "Time to the target over the fastest"),
}
_Panel = tuple[str, pd.DataFrame, str]


def figures(cells: pd.DataFrame, sweep: list[str], target_db: float) -> list[tuple[Figure, bool]]:
    """Each figure, and whether all its panels are flat."""
    cells = cells.assign(
        time_ratio=statistics.time_ratios(cells, sweep),
        arrival_ratio=statistics.time_ratios(cells, sweep, "seconds_to_target"),
    )
    quality = (
        "Performance profiles. A curve gives the share of cells in which a solver is within a "
        "given distance of the best design, or within a given factor of the fastest time. Higher "
        "is better. A cell without a feasible design never counts."
    )
    arrival = (
        f"The target is to come within {target_db:g} dB of the best design known. A curve gives "
        "the share of cells in which a solver gets there within a given factor of the fastest "
        "solver's time. A run that never arrives stays in the count, so a curve can end below 1."
    )
    return [
        _figure("profiles", quality, cells, ["above_best_db", "time_ratio"]),
        _figure("time-to-target", arrival, cells, ["arrival_ratio"]),
    ]


def _figure(
    name: str, caption: str, cells: pd.DataFrame, columns: list[str]
) -> tuple[Figure, bool]:
    kinds = np.where(cells["array"] == "movable", "movable antennas", "fixed arrays")
    groups = cells.groupby(cells["problem"] + ", " + kinds)
    every = [(str(title), group, column) for title, group in groups for column in columns]
    changing = [panel for panel in every if not _is_flat(*panel[1:])]
    draw = partial(_draw, changing or every, list(cells["solver"]), len(groups) > 1)
    return Figure(name, caption, draw), not changing


def _is_flat(cells: pd.DataFrame, column: str) -> bool:
    return cells["solver"].nunique() == 1 or cells[column].clip(_MEASURES[column][0]).nunique() == 1


def _draw(shown: list[_Panel], solvers: list[str], has_titles: bool) -> Drawing:
    figure, axes = panels(len(shown), height_in=1.9)
    styles = solver_styles(solvers)
    for ax, (title, group, column) in zip(axes, shown, strict=True):
        least, label = _MEASURES[column]
        finite = group[column][np.isfinite(group[column])].to_numpy()
        end = max(2 * finite.max(initial=0), 100 * least)
        by_solver = group.groupby("solver", sort=False)
        own = layered([styles[str(solver)] for solver, _ in by_solver])
        for layer, ((_, rows), style) in enumerate(zip(by_solver, own, strict=True)):
            values = np.sort(rows[column].clip(lower=least).to_numpy())
            marks = np.geomspace(least, end, 5 * len(own))[layer :: len(own)]
            steps = np.unique([least, *values[np.isfinite(values)], *marks, end])
            shares = np.searchsorted(values, steps, side="right") / values.size
            ax.step(steps, shares, where="post", markevery=np.isin(steps, marks), **style)
        ax.set(xlim=(least, end), ylim=(-0.03, 1.03), xlabel=label, ylabel="Share of cells")
        ax.set_title(title * has_titles)
        log_axis(ax, "x")
    return add_legend(figure, axes)
