"""The commands that fill an output folder and report on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from crossval.defaults import DEFAULT_FOLDER, RUN_ARRAYS, SOLVER_TIME_LIMIT_S
from crossval.files.remarks import describe_sources
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.paper.experiments import experiment_cells, load_settings
from crossval.running.cell import Cell
from crossval.running.code import checked_solver_name
from crossval.running.compile_ahead import FOR_A_RUN, compiling_ahead
from crossval.running.progress import status_line
from crossval.study.bounds import bound_arrays, bound_rails
from crossval.study.pipeline import Execution, executed
from crossval.study.results import Results, manifest_of, withdrawn_bounds
from crossval.study.spec import default_problem, load_study, refuse_repeats, refuse_several_arrays
from crossval.study.store import Store
from solvers.problem import Instance, Problem
from solvers.problem.arrays import ArraySource, array_name, fits

_RANDOM_STARTS = 5
# Only the builder that is needed is imported, because each takes a while to load.
_DOCUMENTS = {
    "run": ("crossval.report.run", "run_document"),
    "study": ("crossval.report.study", "study_document"),
    "reproduce": ("crossval.paper.report", "reproduction_document"),
}
_NOT_AUDITED = (
    "No bound here is audited. To audit one, run crossval audit on its file in certificates."
)


def run(
    scenario: ScenarioSource = None,
    out: str | Path = DEFAULT_FOLDER,
    *,
    positions: Sequence[ArraySource] | None = None,
    extra_solvers: Sequence[str] = (),
    certify: bool = False,
    time_limit_s: float = SOLVER_TIME_LIMIT_S,
    jobs: int | None = None,
    progress: bool = False,
) -> Results:
    """Compare the built-in solvers, and any `extra_solvers`, on one scenario; report into `out`.

    By default `positions` are dense, random, sparse, movable, and virtual if that fits the rail.
    """
    instance = load_scenario(scenario)
    extra_solvers = [checked_solver_name(name) for name in extra_solvers]
    left_out = positions is None and not fits(instance, "virtual")
    if positions is None:
        positions = [name for name in RUN_ARRAYS if not (left_out and name == "virtual")]
    arrays = dict.fromkeys(
        map(array_name, [positions] if isinstance(positions, str) else positions)
    )
    cells = [
        cell
        for array in arrays
        for cell in _run_cells(instance, array, extra_solvers, time_limit_s)
    ]
    refuse_repeats(cells, "run")
    refuse_several_arrays(cells)
    title = Path(scenario).name if isinstance(scenario, str | Path) else "the given scenario"
    about = {"kind": "run", "title": "the paper's Table I" if scenario is None else title}
    about["sources"] = describe_sources(instance)
    if left_out:
        about["sources"] += " The virtual array is left out, as it does not fit the rail."
    execution = Execution(jobs, retry_failed=True, progress=progress)
    with (
        compiling_ahead(FOR_A_RUN, jobs),
        executed(cells, Path(out), about, execution) as store,
    ):
        if bound_arrays(store, execution, certify):
            bound_rails(store, execution, certify)
        return _reported(out)


def run_study(
    study: str | Path,
    out: str | Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = False,
) -> Results:
    """Compute the cells of a study file that `out` lacks, and write its reports."""
    cells, about = load_study(Path(study))
    execution = Execution(jobs, scheduler, retry_failed, progress)
    with executed(cells, Path(out), about, execution) as store:
        bound_rails(store, execution, certify=False)
        return _reported(out)


def reproduce(
    out: str | Path,
    *,
    quick: bool = False,
    settings: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Write the paper's eight figures with their data, claims.csv and a report into `out`."""
    chosen = load_settings(Path(settings) if settings else None, quick)
    about = {"kind": "reproduce", "title": "the paper", "settings": chosen.model_dump()}
    execution = Execution(jobs, scheduler, progress=progress)
    with executed(experiment_cells(chosen), Path(out), about, execution) as store:
        bound_rails(store, execution, certify=False)
        with status_line(progress) as show:
            show("Simulating the link and the radar")
            return _reported(out)


def rebuild_report(folder: str | Path) -> Results:
    """Write the reports of an output folder again, without solving."""
    store = Store(Path(folder))
    store.manifest()
    with store.locked():
        return _reported(folder)


def _reported(folder: str | Path) -> Results:
    from crossval.report.write import write_report

    results = Results(folder)
    module, builder = _DOCUMENTS[manifest_of(results)["kind"]]
    document = getattr(import_module(module), builder)(results)
    exceptions = [*withdrawn_bounds(results), *document.exceptions]
    document = replace(document, exceptions=[*exceptions, _NOT_AUDITED])
    write_report(document, results)
    results.findings, results.summary = document.sentences, document.summary.text()
    results._screen = (
        (document.screen or document.summary).text(),
        document.answer + document.exceptions,
    )
    return results


def _run_cells(
    instance: Instance, array: str, extra: Sequence[str], time_limit_s: float
) -> list[Cell]:
    from crossval.report.run_findings import (
        AT_PDD_ARRAY,
        FROM_PDD_DESIGN,
        RANDOM_START,
        SEARCHED_START,
        UNIFORM_STARTS,
    )

    cell = partial(Cell, instance, array=array, seed=instance.seed, time_limit_s=time_limit_s)
    names = dict.fromkeys(
        ("pdd-ao", "dinkelbach-socp", "decomposition", "ipopt", "eigen", "sdr", *extra)
    )
    cells = [cell(name, problem=default_problem(name)) for name in names]
    cells.insert(4, cell("pdd-ao", problem=Problem.RADAR))
    if array == "movable":
        cells[4:4] = [
            cell("dinkelbach-socp", options={"start_from": "pdd-ao"}, label=FROM_PDD_DESIGN),
            cell("decomposition", options={"positions_from": "pdd-ao"}, label=AT_PDD_ARRAY),
            cell("pdd-ao", options={"start_array": "searched"}, label=SEARCHED_START),
            cell("pdd-ao", options={"start_array": "dense+sparse"}, label=UNIFORM_STARTS),
            *(
                cell(
                    "pdd-ao",
                    options={"start_array": "random", "start_draw": draw},
                    label=RANDOM_START.format(draw),
                )
                for draw in range(1, _RANDOM_STARTS + 1)
            ),
        ]
    return cells
