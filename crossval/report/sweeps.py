"""Any column of a study against any swept key. Other swept values are never pooled."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.report import statistics
from crossval.report.document import Figure
from crossval.report.escape import plot_label
from crossval.report.labels import COMM_OBJECTIVE, label_of, value_text
from crossval.report.style import (
    add_legend,
    layered,
    log_axis,
    panels,
    restyled,
    solver_styles,
    title_of,
)
from crossval.study.results import Results
from crossval.study.spec import OPTION_PREFIX

OBJECTIVE = "objective_db"
_FLAT = 1e-3  # in dB for the objective
_MOST_PANELS = 12
_WIDE_RANGE = 30  # values that differ by this factor get a logarithmic axis
# Of these, a cell without a feasible design has a true value too.
_ALWAYS_COUNTED = "feasible", "max_violation", "iterations", "load_seconds"
_PROVEN_BAND: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.55", "hatch": "////", "lw": 0}


def figure_of(results: Results, sweep: list[str], key: str) -> tuple[Figure, bool]:
    """The report's figure for one swept key, and whether every curve in it is flat."""
    data = sweep_data(results.table, sweep, key, OBJECTIVE)
    groups = _panels_of(data)
    changing = [group for group in groups if not _is_flat(group)]
    caption = (
        f"Against {key}: the median and quartiles over the seeds. A point is missing where half "
        "the cells failed."
    )
    if key.startswith(OPTION_PREFIX) and data[key].isna().any():
        caption += " A solver without this option is a level line, without its quartiles."
    if "bound" in data:
        caption += (
            " The median of the optimum is proven to lie in the hatched band. For a fixed array, "
            "that holds at its positions. For movable antennas, it holds over all positions."
        )
    if 0 < len(changing) < len(groups) or len(changing) > _MOST_PANELS:
        caption += f" Flat panels are left out, and at most {_MOST_PANELS} are shown."
        caption += " The CSV file has them all."
    caption = f"{caption} {mainlobe_remark(results, results.table, sweep, key)}".strip()
    shown = pd.concat((changing or groups)[:_MOST_PANELS])
    name = "sweep-" + "".join(mark if mark.isalnum() or mark in "._" else "-" for mark in key)
    return Figure(name, caption, partial(draw_sweep, shown, key, OBJECTIVE), data), not changing


def mainlobe_remark(results: Results, rows: pd.DataFrame, sweep: list[str], key: str) -> str:
    """A sentence if the number of samples in the mainlobe changes along the swept key."""
    if not key.startswith(("sensing", "scenario")):
        return ""
    firsts = rows.drop_duplicates(sweep)
    counts = firsts["key"].map(lambda cell: int(results.instance(cell).in_mainlobe.sum()))
    others = [firsts[name].astype(str) for name in sweep if name != key]
    if counts.groupby(others or [0 * counts]).nunique().max() == 1:
        return ""
    return (
        f"The mainlobe has from {counts.min()} to {counts.max()} samples along this sweep. That "
        "alone changes the ISLR. The column continuous_islr_db does not depend on the grid."
    )


def sweep_data(table: pd.DataFrame, sweep: list[str], x: str, y: str) -> pd.DataFrame:
    """The quartiles of `y` over the seeds, for each panel, solver and value of `x`.

    A cell without a feasible design ranks last. A certified study's ISLR gets `bound` and `best`.
    """
    scenario_keys = {key: statistics.of_one_type(table[key]) for key in sweep}
    cells = table.assign(**scenario_keys, solver=statistics.variants(table, x))
    if not pd.api.types.is_numeric_dtype(cells[x]):
        cells[x] = cells[x].map(value_text, na_action="ignore")
    values = cells[y].astype(float)
    if y not in _ALWAYS_COUNTED:
        values = values.where(cells["feasible"] | (y == "seconds_to_target"))
    cells["value"] = values.fillna(math.inf)
    setting = ["problem", "array", *(key for key in sweep if key != x)]
    if x not in sweep:
        cells = cells[cells.groupby(setting)[x].transform("count") > 0]
    groups = cells.groupby([*setting, "solver", x], sort=False, dropna=False)["value"]
    data = pd.DataFrame(
        {name: groups.agg(statistics.quantile, q) for name, q in statistics.QUARTILES.items()}
    ).reset_index()
    if y == "feasible":
        data[[*statistics.QUARTILES]] = np.tile(groups.mean().to_numpy()[:, None], 3)
    if y in (OBJECTIVE, "islr_db") and "waveform_loss_db" in table:
        return data.merge(_proven_band(cells, ["problem", "array", *sweep]), how="left")
    return data


def _proven_band(cells: pd.DataFrame, setting: list[str]) -> pd.DataFrame:
    """The medians of each draw's bound and best design, between which the optimum's lies."""
    bound = cells["lower_bound_db"].mask(
        cells["array"] == "movable", cells["global_lower_bound_db"]
    )
    best = cells["islr_db"] - cells["waveform_loss_db"]
    limits = pd.DataFrame({"bound": bound.where(cells["feasible"]), "best": best})
    draws = limits.groupby([cells[key] for key in (*setting, "seed")], sort=False).min()
    draws = draws.fillna({"bound": -math.inf, "best": math.inf})
    with np.errstate(invalid="ignore"):
        return draws.groupby(setting, sort=False).agg(statistics.quantile, 0.5).reset_index()


def _panel_keys(data: pd.DataFrame) -> list[str]:
    return list(data.columns[: list(data.columns).index("solver")])


def _panels_of(data: pd.DataFrame) -> list[pd.DataFrame]:
    return [group for _, group in data.groupby(_panel_keys(data), sort=False)]


def _is_flat(panel: pd.DataFrame) -> bool:
    medians = panel["median"].clip(upper=1e9).groupby(panel["solver"])
    return bool((medians.max() - medians.min()).max() < _FLAT)


def draw_sweep(data: pd.DataFrame, x: str, y: str) -> Drawing:
    """`data` comes from `sweep_data`."""
    groups, styles = _panels_of(data), solver_styles(data["solver"])
    figure, axes = panels(len(groups))
    is_numeric = pd.api.types.is_numeric_dtype(data[x])
    values = data[x].dropna().unique()
    values = np.sort(values) if is_numeric else values  # text keeps the study's order
    place_of = {value: value if is_numeric else place for place, value in enumerate(values)}
    titled = [key for key in _panel_keys(data) if data[key].nunique() > 1]
    for ax, group in zip(axes, groups, strict=True):
        rows = group.assign(place=group[x].map(place_of)).sort_values("place", kind="stable")
        if "bound" in rows:
            _draw_proven_band(ax, rows.dropna(subset="place").drop_duplicates("place"))
        names = list(dict.fromkeys(group["solver"]))
        for name, style in zip(names, layered([styles[name] for name in names]), strict=True):
            own = rows[rows["solver"] == name]
            if is_level := own["place"].isna().all():
                ends = [rows["place"].min(), rows["place"].max()]
                own = own.iloc[[0, 0]].assign(place=ends, low=np.nan, high=np.nan)
            draw_band(ax, own, "place", restyled(style, marker="") if is_level else style)
        if is_numeric and _is_wide(values):
            log_axis(ax, "x")
        if len(values) <= 10 or not is_numeric:
            ax.set_xticks([*place_of.values()], [plot_label(value_text(v)) for v in values])
        if not y.endswith("_db") and _is_wide(group["median"].to_numpy()):
            log_axis(ax, "y")
        first = group.iloc[0]
        ax.set(title=title_of(*(_named(key, first[key]) for key in titled)))
        ax.set(xlabel=plot_label(label_of(x)), ylabel=_y_label(y, first["problem"]))
    return add_legend(figure, axes)


def _named(key: str, value: object) -> str:
    return str(value) if key in ("problem", "array") else f"{label_of(key)} = {value_text(value)}"


def _y_label(y: str, problem: str) -> str:
    if y == OBJECTIVE:
        return f"{COMM_OBJECTIVE} (dB)" if problem == "comm" else label_of("islr_db")
    return "Share of feasible cells" if y == "feasible" else plot_label(label_of(y))


def _is_wide(values: Any) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() >= _WIDE_RANGE * finite.min())


def _draw_proven_band(ax: Axes, rows: pd.DataFrame) -> None:
    if (is_known := np.isfinite(rows["bound"]) & np.isfinite(rows["best"])).any():
        edges = rows["bound"].where(is_known), rows["best"].where(is_known)
        ax.fill_between(rows["place"], *edges, label="proven optimum", **_PROVEN_BAND)


def draw_band(ax: Axes, rows: pd.DataFrame, x: str, style: dict[str, Any]) -> None:
    """The `median` column between `low` and `high`. Infinite values leave a gap."""
    low, middle, high = (
        rows[["low", "median", "high"]].astype(float).replace(np.inf, np.nan).to_numpy().T
    )
    ax.fill_between(rows[x], low, high, color=style["color"], alpha=0.12, linewidth=0)
    ax.plot(rows[x], middle, **style)
