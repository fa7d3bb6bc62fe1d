"""The reports' figures, as Matplotlib figures that you can change and save.

Each function returns a `matplotlib.figure.Figure`. A notebook shows it by itself. In a script, call
its `savefig`. Its panels are in its `axes`.
"""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee.assessment import as_problem, checked_design
from crossval.report import amplifier_figures, design_figures, document
from crossval.report.escape import plot_label
from crossval.report.run_figures import draw_iterates
from crossval.report.style import add_legend, house_style, line_style, panels
from crossval.reporting import document_of
from crossval.solving import Result
from crossval.study.results import Results
from solvers.problem import Design, DesignLike, InputError, Instance, Problem

__all__ = [
    "ambiguity",
    "antenna_powers",
    "constellation",
    "convergence",
    "envelopes",
    "positions",
    "report_figure",
    "report_figures",
]
_Designs = DesignLike | Mapping[str, DesignLike]


def ambiguity(design: _Designs, scenario: ScenarioSource) -> Figure:
    """Two slices of the ambiguity function, and its three cuts through the target.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`. A dict from labels to designs
            compares their cuts, and shows the slices of the first.
        scenario: The scenario that the design was made for.
    """
    instance = load_scenario(scenario)
    with house_style():
        return design_figures.draw_ambiguity(instance, _labelled(design, instance))


def constellation(
    design: DesignLike, scenario: ScenarioSource, *, problem: Problem | str = Problem.ISAC
) -> Figure:
    """The symbols that each user receives without noise, over their CI regions.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`.
        scenario: The scenario that the design was made for.
        problem: "isac", or "comm" to draw the regions of a margin of 0.
    """
    instance = load_scenario(scenario)
    with house_style():
        return design_figures.draw_constellation(
            instance, checked_design(instance, design), as_problem(problem)
        )


def positions(design: _Designs, scenario: ScenarioSource) -> Figure:
    """The antennas on the rail.

    Args:
        design: A `Design`, a pair (x, positions), a `Result`, or a dict from labels to designs.
        scenario: The scenario that the design was made for.
    """
    instance = load_scenario(scenario)
    with house_style():
        return design_figures.draw_arrays(instance, _labelled(design, instance))


def antenna_powers(design: DesignLike, scenario: ScenarioSource) -> Figure:
    """Each antenna's power in watts per OFDM symbol, with its limit if it has one.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`.
        scenario: The scenario that the design was made for.
    """
    instance = load_scenario(scenario)
    with house_style():
        return amplifier_figures.draw_powers(instance, checked_design(instance, design))


def envelopes(design: DesignLike, scenario: ScenarioSource) -> Figure:
    """Each antenna's power against time, in the OFDM symbol that holds its highest peak.

    Args:
        design: A `Design`, a pair (x, positions) or a `Result`.
        scenario: The scenario that the design was made for.
    """
    instance = load_scenario(scenario)
    with house_style():
        return amplifier_figures.draw_envelopes(instance, checked_design(instance, design))


def convergence(result: Result) -> Figure:
    """The solver's own ISLR at each outer iteration. A cross marks an infeasible iterate.

    Args:
        result: A `Result` of a built-in solver that keeps a history, such as `pdd-ao`.
    """
    steps = pd.DataFrame(dict(getattr(result, "history", {})))
    if "islr_db" not in steps:
        raise InputError(
            "this result has no history of its ISLR. Only built-in solvers such as pdd-ao keep one"
        )
    with house_style():
        figure, (ax,) = panels(1)
        style = line_style(0) | {"marker": "", "label": plot_label(result.row["solver"])}
        draw_iterates(ax, steps.assign(iteration=steps.index + 1), style)
        ax.set(xlabel="Outer iteration", ylabel="3D ISLR (dB)")
        ax.locator_params(axis="x", integer=True)
        return add_legend(figure, [ax])


def report_figures(results: Results) -> dict[str, Figure]:
    """Every figure of an output folder's report.

    Args:
        results: The `Results` of `run`, `run_study` or `reproduce`.

    Returns:
        A dict from each figure's name to the figure. The names are those of the files in figures/.
    """
    with house_style():
        return {name: item.draw() for name, item in _figures_of(results).items()}


def report_figure(results: Results, name: str) -> Figure:
    """One figure of an output folder's report.

    Args:
        results: The `Results` of `run`, `run_study` or `reproduce`.
        name: The name of its file in figures/, without the ending. Examples are "intervals" for a
            run, "profiles" and "sweep-comm.qos_db" for a study, and "roc" for the paper.
    """
    figures = _figures_of(results)
    if name not in figures:
        raise InputError(f"this report has no figure {name!r}; it has {', '.join(figures)}")
    with house_style():
        return figures[name].draw()


def _figures_of(results: Results) -> dict[str, document.Figure]:
    if not isinstance(results, Results):
        raise InputError("expected the Results of run, run_study or reproduce")
    items = document_of(results).items
    return {item.name: item for item in items if isinstance(item, document.Figure)}


def _labelled(given: _Designs, instance: Instance) -> dict[str, Design]:
    label = given.row["solver"] if isinstance(given, Result) else "design"
    designs = given if isinstance(given, Mapping) else {label: given}
    if not designs:
        raise InputError("the dict of designs is empty")
    return {plot_label(str(name)): checked_design(instance, one) for name, one in designs.items()}
