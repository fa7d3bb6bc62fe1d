"""The commands that fill an output folder and report on it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.bounding import Ending, prove
from crossval.defaults import DEFAULT_FOLDER, RUN_ARRAYS, SOLVER_TIME_LIMIT_S
from crossval.files.remarks import describe_sources
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.paper.experiments import experiment_cells, load_settings
from crossval.running.progress import status_line
from crossval.study.cell import Cell
from crossval.study.pipeline import Execution, executed
from crossval.study.results import Results, manifest_of
from crossval.study.spec import default_problem, load_study, refuse_repeats, refuse_several_arrays
from crossval.study.store import Store
from solvers.problem import Instance, Problem, Task
from solvers.problem.arrays import ArraySource, array_name

# (gap in dB, seconds) for each array's certificate, without and with `certify`.
_PROOF_BUDGETS = {False: (0.1, 5.0), True: (0.02, 90.0)}


def run(
    scenario: ScenarioSource = None,
    out: str | Path = DEFAULT_FOLDER,
    *,
    positions: Sequence[ArraySource] = RUN_ARRAYS,
    extra_solvers: Sequence[str] = (),
    certify: bool = False,
    time_limit_s: float = SOLVER_TIME_LIMIT_S,
    jobs: int | None = None,
    progress: bool = False,
) -> Results:
    """Compare the built-in solvers, and any `extra_solvers`, on one scenario; report into `out`."""
    instance = load_scenario(scenario)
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
    with executed(
        cells, Path(out), about, Execution(jobs, retry_failed=True, progress=progress)
    ) as store:
        bounds = _certify(Results(out), *_PROOF_BUDGETS[certify], progress)
        store.write_manifest(store.manifest() | {"bounds": bounds})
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
    with executed(cells, Path(out), about, Execution(jobs, scheduler, retry_failed, progress)):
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
    with (
        executed(experiment_cells(chosen), Path(out), about, execution),
        status_line(progress) as show,
    ):
        show("Simulating the link and the radar")
        return _reported(out)


def rebuild_report(folder: str | Path) -> Results:
    """Write the reports of an output folder again, without solving."""
    store = Store(Path(folder))
    store.manifest()
    with store.locked():
        return _reported(folder)


def _reported(folder: str | Path) -> Results:
    from crossval.paper.report import reproduction_document
    from crossval.report.run import run_document
    from crossval.report.study import study_document
    from crossval.report.write import write_report

    results = Results(folder)
    builders = {"run": run_document, "study": study_document, "reproduce": reproduction_document}
    document = builders[manifest_of(results)["kind"]](results)
    write_report(document, results)
    results.findings, results.summary = document.findings, document.summary.text()
    return results


def _run_cells(
    instance: Instance, array: str, extra: Sequence[str], time_limit_s: float
) -> list[Cell]:
    from crossval.report.run_findings import AT_PDD_ARRAY, FROM_PDD_DESIGN, SEARCHED_START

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
        ]
    return cells


def _certify(results: Results, gap_db: float, seconds: float, shown: bool) -> list[dict[str, Any]]:
    """Bound each array at the positions of its best feasible ISAC design."""
    table, bounds = results.table, []
    designs = table[(table["problem"] == Problem.ISAC) & (table["design_file"] != "")]
    with status_line(shown) as show:
        for number, (array, rows) in enumerate(
            designs[designs["feasible"]].groupby("array", sort=False)
        ):
            key = rows.sort_values("islr_db")["key"].iloc[0]
            best = results.design(key)
            task = Task(results.instance(key), best.positions, time_limit_s=seconds, start=best)
            proof = prove(
                task,
                lambda best_db: best_db - gap_db,
                partial(_prefixed, show, f"Bounding {array}: "),
            )
            if np.isfinite(proof.lower_bound_db):
                name = f"certificates/{array if str(array).isalpha() else f'array-{number}'}.json"
                proof.save(results.folder / name)
                keys = [
                    k
                    for k in designs["key"]
                    if np.array_equal(results.design(k).positions, best.positions)
                ]
                bounds.append(
                    {
                        "array": array,
                        "lower_bound_db": proof.lower_bound_db,
                        "status": proof.status,
                        "seconds": proof.seconds,
                        "file": name,
                        "keys": keys,
                    }
                )
            if proof.status is Ending.INTERRUPTED:
                break
    return bounds


def _prefixed(show: Any, prefix: str, text: str) -> None:
    show(prefix + text)
