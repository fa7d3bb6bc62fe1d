"""The reports' figures, as Matplotlib figures that you can change and save.

Each function returns a `matplotlib.figure.Figure`. A notebook shows it by itself. In a script, call
its `savefig`. Its panels are in its `axes`.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee.assessment import as_problem, checked_design
from crossval.report import amplifier_figures, design_figures, document, sweeps
from crossval.report import convergence as curves
from crossval.report.escape import plot_label
from crossval.report.run_figures import draw_iterates
from crossval.report.style import add_legend, house_style, line_style, panels
from crossval.reporting import document_of
from crossval.solving import Result
from crossval.study.results import Results, manifest_of
from solvers.problem import Design, DesignLike, InputError, InputWarning, Instance, Problem

__all__ = [
    "ambiguity",
    "antenna_powers",
    "constellation",
    "convergence",
    "envelopes",
    "positions",
    "report_figure",
    "report_figures",
    "sweep",
]
_MOST_COMPARISONS = 10  # each has up to four panels
_Designs = DesignLike | Mapping[str, DesignLike]


def ambiguity(design: _Designs, scenario: ScenarioSource, *, single_column: bool = False) -> Figure:
    """Two slices of the ambiguity function, and its three cuts through the target.

    The response is continuous. Dots mark the angles of the grid, and the whole bins.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`. A dict from labels to designs
            compares their cuts, and shows the slices of the first.
        scenario: The scenario that the design was made for.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    instance = load_scenario(scenario)
    with house_style(single_column):
        return design_figures.draw_ambiguity(instance, _labelled(design, instance))


def constellation(
    design: DesignLike,
    scenario: ScenarioSource,
    *,
    problem: Problem | str = Problem.ISAC,
    single_column: bool = False,
) -> Figure:
    """The symbols that each user receives without noise, over their CI regions.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`.
        scenario: The scenario that the design was made for.
        problem: "isac", or "comm" to draw the regions of a margin of 0.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    instance = load_scenario(scenario)
    with house_style(single_column):
        return design_figures.draw_constellation(
            instance, checked_design(instance, design), as_problem(problem)
        )


def positions(design: _Designs, scenario: ScenarioSource, *, single_column: bool = False) -> Figure:
    """The antennas on the rail.

    Args:
        design: A `Design`, a pair (x, positions), a `Result`, or a dict from labels to designs.
        scenario: The scenario that the design was made for.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    instance = load_scenario(scenario)
    with house_style(single_column):
        return design_figures.draw_arrays(instance, _labelled(design, instance))


def antenna_powers(
    design: DesignLike, scenario: ScenarioSource, *, single_column: bool = False
) -> Figure:
    """Each antenna's power in watts per OFDM symbol, with its limit if it has one.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`.
        scenario: The scenario that the design was made for.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    instance = load_scenario(scenario)
    with house_style(single_column):
        return amplifier_figures.draw_powers(instance, checked_design(instance, design))


def envelopes(
    design: DesignLike, scenario: ScenarioSource, *, single_column: bool = False
) -> Figure:
    """Each antenna's power against time, in the OFDM symbol that holds its highest peak.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`.
        scenario: The scenario that the design was made for.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    instance = load_scenario(scenario)
    with house_style(single_column):
        return amplifier_figures.draw_envelopes(instance, checked_design(instance, design))


def convergence(
    result: Result | Results | Sequence[Result] | Mapping[str, Result | Sequence[Result]],
    *,
    where: Mapping[str, Any] | None = None,
    single_column: bool = False,
) -> Figure:
    """The distance to the best design and the violation, against time and against iterations.

    The referee scores the iterates, and an infeasible one counts with its restored ISLR. Several
    runs of one solver give the median and the quartiles. One `Result` of a built-in solver shows
    that solver's own record of its ISLR. Put it in a list to get the referee's curves.

    Args:
        result: The `Results` of a study or a run, one `Result`, or a list of them. A dict gives
            each `Result`, or each list of them, a label.
        where: For `Results`: only the rows with these values, such as `{"array": "sparse"}`.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    with house_style(single_column):
        if isinstance(result, Results):
            groups = dict(curves.groups_of(result, _selected(result, where)))
            if len(groups) > _MOST_COMPARISONS:
                raise InputError(
                    f"these results have {len(groups)} combinations of problem, array and swept "
                    'values. Choose some with where, such as where={"array": "sparse"}'
                )
            runs = {title: curves.runs_of(result, rows) for title, rows in groups.items()}
        elif where is not None:
            raise InputError("where is only for the Results of a study or a run")
        elif isinstance(result, Result) and "islr_db" in result.history:
            return _own_record(result)
        else:
            runs = {"": _runs(result)}
        if not any(run.steps["iteration"].count() for own in runs.values() for run in own):
            raise InputError(
                "these results have no history of their ISLR. A solver must yield its iterates, "
                "or be a built-in solver such as pdd-ao"
            )
        return curves.draw_convergence(runs)


def _own_record(result: Result) -> Figure:
    steps, (figure, (ax,)) = pd.DataFrame(dict(result.history)), panels(1)
    style = line_style(0) | {"marker": "", "label": plot_label(result.row["solver"])}
    draw_iterates(ax, steps.assign(iteration=steps.index + 1), style)
    ax.set(xlabel="Outer iteration", ylabel="3D ISLR (dB)")
    ax.locator_params(axis="x", integer=True)
    return add_legend(figure, [ax])


def _runs(given: Any) -> list[curves.Run]:
    """The best design is the best of those given for the same instance and problem."""
    labelled = [
        (label, one)
        for label, own in (given.items() if isinstance(given, Mapping) else [(None, given)])
        for one in (own if isinstance(own, list | tuple) else [own])
    ]
    if not all(isinstance(one, Result) for _, one in labelled):
        raise InputError("expected Results, a Result, or a list or a dict of several Result")
    if any(one.row["problem"] == Problem.COMM for _, one in labelled):
        raise InputError("the comm problem does not minimise the ISLR, so it has no such curve")
    best_db: dict[object, float] = {}
    for _, one in labelled:
        reached = one.iterates["restored_islr_db"].tolist() + [one.islr_db] * one.feasible
        key = one._fingerprint, one.row["problem"]
        best_db[key] = min([best_db.get(key, math.inf), *filter(math.isfinite, reached)])
    has_arrays = len({one.row["array"] for _, one in labelled}) > 1
    return [
        curves.run_of(
            one.row["solver"] + f" ({one.row['array']})" * has_arrays
            if label is None
            else str(label),
            one.row,
            one.iterates,
            best_db[one._fingerprint, one.row["problem"]],
        )
        for label, one in labelled
    ]


def sweep(
    results: Results,
    x: str,
    y: str = "islr_db",
    *,
    where: Mapping[str, Any] | None = None,
    single_column: bool = False,
) -> Figure:
    """Any numeric column against any swept key: the median and the quartiles over the seeds.

    Each problem, array and value of another swept key has its own panel. A cell without a
    feasible design ranks last. The ISLR of a certified study has the proven band under it.

    Args:
        results: The `Results` of `run_study`.
        x: A swept scenario key such as "array.n_tx", or a swept option such as "options.rho".
        y: A numeric column of results.csv, such as "solve_seconds".
        where: Only the rows with these values, such as `{"array": "sparse"}`. A value may be a
            list.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    rows, manifest = _selected(results, where), manifest_of(results)
    keys = [*manifest.get("sweep", []), *manifest.get("swept_options", [])]
    if x not in keys:
        raise InputError(
            f"{x!r} is not swept here. The swept keys are: {', '.join(keys) or 'none'}"
        )
    numeric = list(rows.select_dtypes(["number", "bool"]).columns)
    if y not in numeric:
        advice = "".join(f" Did you mean {name}?" for name in get_close_matches(y, numeric, 1))
        advice = " It needs --certify." if y in ("waveform_loss_db", "position_loss_db") else advice
        raise InputError(f"these results have no numeric column {y!r}.{advice}")
    if (data := sweeps.sweep_data(rows, manifest.get("sweep", []), x, y)).empty:
        raise InputError(f"none of these rows has a value of {x}")
    remark = sweeps.mainlobe_remark(results, rows, manifest.get("sweep", []), x)
    if remark and y in ("islr_db", sweeps.OBJECTIVE):
        warnings.warn(remark, InputWarning, stacklevel=2)
    with house_style(single_column):
        return sweeps.draw_sweep(data, x, y)


def _selected(results: Results, where: Mapping[str, Any] | None) -> pd.DataFrame:
    rows = _checked(results).table
    for name, wanted in (where or {}).items():
        if name not in rows:
            raise InputError(f"where: these results have no column {name!r}")
        rows = rows[rows[name].isin(wanted if isinstance(wanted, list | tuple) else [wanted])]
        if rows.empty:
            raise InputError(f"where: no row has {name} = {wanted!r}")
    return rows


def report_figures(results: Results, *, single_column: bool = False) -> dict[str, Figure]:
    """Every figure of an output folder's report, and those that it leaves out as flat.

    Args:
        results: The `Results` of `run`, `run_study` or `reproduce`.
        single_column: Draw the figures 3.5 inches wide, for one column of a paper.

    Returns:
        A dict from each figure's name to the figure. The names are those of the files in figures/.
    """
    with house_style(single_column):
        return {name: item.draw() for name, item in _figures_of(results).items()}


def report_figure(results: Results, name: str, *, single_column: bool = False) -> Figure:
    """One figure of an output folder's report.

    Args:
        results: The `Results` of `run`, `run_study` or `reproduce`.
        name: The name of its file in figures/, without the ending. Examples are "intervals" for a
            run, "profiles" and "sweep-comm.qos_db" for a study, and "roc" for the paper.
        single_column: Draw the figure 3.5 inches wide, for one column of a paper.
    """
    figures = _figures_of(results)
    if name not in figures:
        raise InputError(f"this report has no figure {name!r}; it has {', '.join(figures)}")
    with house_style(single_column):
        return figures[name].draw()


def _checked(results: Results) -> Results:
    if not isinstance(results, Results):
        raise InputError("expected the Results of run, run_study or reproduce")
    return results


def _figures_of(results: Results) -> dict[str, document.Figure]:
    report = document_of(_checked(results))
    items = [*report.items, *report.spare]
    return {item.name: item for item in items if isinstance(item, document.Figure)}


def _labelled(given: _Designs, instance: Instance) -> dict[str, Design]:
    label = given.row["solver"] if isinstance(given, Result) else "design"
    designs = given if isinstance(given, Mapping) else {label: given}
    if not designs:
        raise InputError("the dict of designs is empty")
    return {plot_label(str(name)): checked_design(instance, one) for name, one in designs.items()}
