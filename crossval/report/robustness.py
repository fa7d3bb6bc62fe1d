"""Designs under errors: the tables and figures of `verify` and of a study."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crossval.referee.robustness import COLUMNS, NO_PATHS
from crossval.referee.verdict import Verification
from crossval.report.document import Chapter, Columns, Figure, Table
from solvers.problem import FEASIBILITY_TOLERANCE, Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

_UNITS = {"position": "λ", "channel": "dB", "target": "degrees"}
_AXES = {
    "position": "Deviation of each position (λ)",
    "channel": "Error in each path's gain (dB)",
    "target": "Error in the target's angle (degrees)",
}
_ISLR, _SER = "continuous_islr_db", "ser"
_LABELS = {_ISLR: "Continuous 3D ISLR (dB)", _SER: "Symbol error rate"}
# A channel error cannot change the ISLR, and a target error cannot change the SER.
_PANELS = ("position", _SER), ("position", _ISLR), ("channel", _SER), ("target", _ISLR)
_MOST_FIGURES = 4
_SHARE = (
    " A good design lies on the edge of many CI regions. So even a tiny error makes many symbols "
    "miss CI, and mostly by very little. The SER tells what the users lose."
)


def design_table(result: Verification, problem: Problem) -> Table:
    missed = 1 - result.ci_margin > FEASIBILITY_TOLERANCE
    nominal = {"error": "none", _ISLR: result.continuous_islr_db, _SER: result.ser}
    nominal["ci_failure_share"] = np.nan if missed else 0.0
    rows = pd.DataFrame([nominal, *result.robustness], columns=COLUMNS)
    caption = (
        "The waveform is held. The ISLR is the continuous one: its median and 90% quantile over "
        "the random errors. A target's row gives the worse side."
    )
    has_users = problem is not Problem.RADAR
    caption += _SHARE if has_users else ""
    return Table("robustness", caption, _with_units(rows), _columns({}, has_users))


def design_chapter(result: Verification, problem: Problem) -> Chapter:
    if not result.robustness:
        return Chapter("Under errors", [])
    rows = pd.DataFrame(list(result.robustness)).assign(name="")
    caption = "The same rows. A band reaches up to the 90% quantile. A dotted line has no error."
    nominal = {_ISLR: result.continuous_islr_db, _SER: result.ser}
    figure = Figure("robustness", caption, partial(_draw, rows, problem != "radar", nominal))
    return Chapter("Under errors", [design_table(result, problem), figure])


def study_chapter(
    rows: pd.DataFrame, cells: pd.DataFrame, who: Columns, has_paths: bool
) -> Chapter:
    """`rows` are those of robustness.csv, and `cells` the study's scored table."""
    feasible = cells[cells["feasible"]]
    keys = ["key", "seed", *who]
    measured = feasible[keys].merge(
        rows.drop_duplicates(["key", "error", "size"])[["key", *COLUMNS]]
    )
    notes = [] if has_paths else [NO_PATHS]
    if missing := (~feasible["key"].isin(rows["key"])).sum():
        notes.append(f"{missing} feasible designs have no rows here. Run the study again.")
    if measured.empty:
        return Chapter("Under errors", [], notes=notes)
    nominal = feasible.loc[feasible["key"].isin(rows["key"]), [*keys, _ISLR, _SER]]
    groups = pd.concat([nominal.assign(error="none", size=0.0), measured]).groupby(
        [
            *(key for key in who if key not in ("array", "solver")),
            "error",
            "size",
            "array",
            "solver",
        ],
        sort=False,
    )
    table = groups.agg(
        designs=("seed", "size"),
        **{name: (name, "median") for name in (_ISLR, f"{_ISLR}_90")},
        **{name: (name, "mean") for name in (_SER, "ci_failure_share")},
    ).reset_index()
    table = table.iloc[np.argsort(_order(table, who).to_numpy(), kind="stable")]
    caption = (
        "Each feasible design, with its waveform held. All designs for one seed get the same "
        "random errors. The ISLR is the continuous one, and its columns are medians over the "
        "seeds. The other columns are means. robustness.csv has every design."
    )
    has_users = bool((table["problem"] != "radar").any())
    columns = _columns(who, has_users) | {"designs": ("Designs", "d")}
    shown = Table("robustness", caption + _SHARE * has_users, _with_units(table), columns)
    return Chapter("Under errors", [*_study_figures(table, who), shown.compact()], notes=notes)


def _order(table: pd.DataFrame, who: Columns) -> pd.Series:
    """Rows with one setting, error and size stand together, so that designs can be compared."""
    setting = [key for key in who if key not in ("array", "solver")]
    place = table.groupby([*setting, "error", "size"], sort=False).ngroup()
    return table.groupby(setting, sort=False).ngroup() * len(table) + place


def _study_figures(table: pd.DataFrame, who: Columns) -> Iterator[Figure]:
    setting = [key for key in who if key not in ("array", "solver")]
    rows = table[table["error"] != "none"]
    rows = rows.assign(name=rows["solver"] + ", " + rows["array"])
    for number, (values, own) in enumerate(list(rows.groupby(setting, sort=False))[:_MOST_FIGURES]):
        where = ", ".join(f"{key} = {value}" for key, value in zip(setting, values, strict=True))
        caption = f"Under errors, with {where}. The table below has these values, and any others."
        draw = partial(_draw, own, own["problem"].iloc[0] != "radar", {})
        yield Figure("robustness" + (f"-{number + 1}" if number else ""), caption, draw)


def _columns(who: Columns, has_users: bool) -> Columns:
    columns: Columns = {"error": ("Error", ""), "size_text": ("Size", str), **who}
    columns |= {_SER: ("SER", ".3g")} if has_users else {}
    columns |= {_ISLR: ("ISLR (dB)", ".2f"), f"{_ISLR}_90": ("ISLR, 90% (dB)", ".2f")}
    return columns | ({"ci_failure_share": ("Symbols that miss CI", ".0%")} if has_users else {})


def _with_units(rows: pd.DataFrame) -> pd.DataFrame:
    pairs = zip(rows["error"], rows["size"], strict=True)
    texts = [f"{size:g} {_UNITS[error]}" if error in _UNITS else "–" for error, size in pairs]
    return rows.assign(size_text=texts)


def _draw(rows: pd.DataFrame, has_users: bool, nominal: dict[str, float]) -> "Drawing":
    from crossval.report.style import add_legend, layered, log_axis, panels, solver_styles

    shown = [
        (error, measure)
        for error, measure in _PANELS
        if (rows["error"] == error).any() and (has_users or measure == _ISLR)
    ]
    figure, axes = panels(max(len(shown), 1), height_in=2.1)
    styles = solver_styles(rows["name"])
    for ax, (error, measure) in zip(axes, shown, strict=False):
        for name, style in zip(styles, layered(list(styles.values())), strict=True):
            own = rows[(rows["error"] == error) & (rows["name"] == name)].sort_values("size")
            ax.plot(own["size"], own[measure], **style)
            if nominal and measure == _ISLR:
                edges = own["size"], own[measure], own[f"{measure}_90"]
                ax.fill_between(*edges, color=style["color"], alpha=0.12, linewidth=0)
        if nominal:
            ax.axhline(nominal[measure], color="grey", linestyle=":")
        if measure == _SER and rows[_SER].max() > 30 * rows[_SER].min() > 0:
            log_axis(ax, "y")
        ax.set(xlabel=_AXES[error], ylabel=_LABELS[measure])
    return figure if nominal else add_legend(figure, axes)
