"""The commands that fill an output folder and report on it."""

from collections.abc import Sequence
from pathlib import Path

from crossval.defaults import (
    DEFAULT_FOLDER,
    PROOF_TIME_LIMIT_S,
    RUN_ARRAYS,
    SOLVER_TIME_LIMIT_S,
    STUDY_GAP_DB,
)
from crossval.files.remarks import describe_sources
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.paper.experiments import experiment_cells, load_settings
from crossval.proofs.settings import check_budget
from crossval.reporting import reported
from crossval.running.compile_ahead import FOR_A_RUN, compiling_ahead
from crossval.running.functions import Solver
from crossval.running.progress import status_line
from crossval.study.bounds import bound_arrays, bound_rails
from crossval.study.certify import certify_rows
from crossval.study.pipeline import Execution, executed
from crossval.study.results import Results
from crossval.study.robustness import measure_robustness
from crossval.study.run_plan import run_cells
from crossval.study.spec import StudySource, load_study
from crossval.study.store import Store
from solvers.problem import InputError
from solvers.problem.arrays import ArraySource, fits

_OTHER_ARRAYS_S = 20.0  # for the proof at each array that is not the best of its kind


def run(
    scenario: ScenarioSource = None,
    out: str | Path = DEFAULT_FOLDER,
    *,
    positions: Sequence[ArraySource] | None = None,
    extra_solvers: Sequence[Solver] = (),
    certify: bool = False,
    time_limit_s: float = SOLVER_TIME_LIMIT_S,
    jobs: int | None = None,
    progress: bool = False,
    recompute: str | Sequence[str] = (),
    bounds: bool = True,
) -> Results:
    """Compare the built-in solvers on one scenario, prove bounds, and write a report.

    Args:
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        out: The output folder. It must be new or empty, or come from an earlier run.
        positions: The arrays to compare on. The default is dense, random, sparse, virtual and
            movable. The virtual array is left out if it does not fit the rail. Text such as
            "mine=0,3,6" gives a list of wavelengths a name. A design file gives its positions.
        extra_solvers: Further solvers to compare, as names or functions.
        certify: Prove tighter bounds: up to 90 s for each array, and 300 s over all positions.
            It also splits each row's loss into waveform and positions.
        time_limit_s: The time limit of each solver, in seconds.
        jobs: The number of workers. The default is one for each core.
        progress: Whether to show a progress bar.
        recompute: The names or labels of solvers whose stored cells are computed again.
        bounds: Whether to prove a bound over all positions.

    Returns:
        The `Results`.
    """
    instance = load_scenario(scenario)
    if isinstance(extra_solvers, str) or callable(extra_solvers):
        extra_solvers = [extra_solvers]
    left_out = positions is None and not fits(instance, "virtual")
    if positions is None:
        positions = [name for name in RUN_ARRAYS if not (left_out and name == "virtual")]
    arrays = [positions] if isinstance(positions, str | dict | Path) else positions
    cells = run_cells(instance, arrays, extra_solvers, time_limit_s)
    title = Path(scenario).name if isinstance(scenario, str | Path) else "the given scenario"
    about = {"kind": "run", "title": "the paper's Table I" if scenario is None else title}
    about["sources"] = describe_sources(instance)
    if left_out:
        about["sources"] += " The virtual array is left out, because it does not fit the rail."
    execution = Execution(jobs, retry_failed=True, progress=progress, recompute=_names(recompute))
    with compiling_ahead(FOR_A_RUN, jobs), executed(cells, Path(out), about, execution):
        results = bound_arrays(Results(out), execution, certify)
        if certify:
            results = certify_rows(results, execution, STUDY_GAP_DB, _OTHER_ARRAYS_S)
        return reported(bound_rails(results, execution, certify) if bounds else results)


def run_study(
    study: StudySource,
    out: str | Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = False,
    recompute: str | Sequence[str] = (),
    certify: bool = False,
    gap_db: float | None = None,
    proof_time_limit_s: float | None = None,
    bounds: bool = True,
) -> Results:
    """Run several solvers over arrays, seeds and swept scenario keys, and write a report.

    Cells and proofs that are already in `out` are not computed again.

    Args:
        study: A study file, or a dict with the same keys: `scenario`, `solvers`, `positions`,
            `seeds`, `sweep`, `problem`, `time_limit_s`, `target_db`, `robustness` and `title`. In a
            dict, a solver may be a function, or a dict whose `name` is a function.
        out: The output folder. It must be new or empty, or come from an earlier run.
        jobs: The number of workers. The default is one for each core.
        scheduler: The address of a Dask scheduler.
        retry_failed: Run the cells that crashed or timed out again.
        progress: Whether to show a progress bar.
        recompute: The names or labels of solvers whose stored cells are computed again.
        certify: Prove a bound at each feasible row's own positions.
        gap_db: With `certify`: how near to the best design known each bound must come, in dB. The
            default is 0.1.
        proof_time_limit_s: With `certify`: the most time for each proof, in seconds. The default
            is 300.
        bounds: Whether to prove the radar-only bound over all positions.

    Returns:
        The `Results`.
    """
    for option, value in ("--gap-db", gap_db), ("--proof-time-limit", proof_time_limit_s):
        if value is not None and not certify:
            raise InputError(f"{option} needs --certify")
    gap_db = STUDY_GAP_DB if gap_db is None else gap_db
    seconds = PROOF_TIME_LIMIT_S if proof_time_limit_s is None else proof_time_limit_s
    check_budget(gap_db, seconds)
    cells, about = load_study(study)
    execution = Execution(jobs, scheduler, retry_failed, progress, _names(recompute))
    with executed(cells, Path(out), about, execution):
        results = Results(out)
        if "robustness" in about:
            measure_robustness(results.folder, results.table, about["robustness"], execution)
        if certify:
            results = certify_rows(results, execution, gap_db, seconds)
        return reported(bound_rails(results, execution, certify=False) if bounds else results)


def reproduce(
    out: str | Path,
    *,
    quick: bool = False,
    settings: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Repeat the paper's experiments, test its claims, and write a report.

    Args:
        out: The output folder. It must be new or empty, or come from an earlier run.
        quick: Use fewer draws, sweep points and trials. They are too few for any verdict.
        settings: A TOML file that replaces some of the default settings.
        jobs: The number of workers. The default is one for each core.
        scheduler: The address of a Dask scheduler.
        progress: Whether to show a progress bar.

    Returns:
        The `Results`. In `out`, claims.csv has the verdicts, and draws.csv each draw's values.
    """
    chosen = load_settings(Path(settings) if settings else None, quick)
    about = {"kind": "reproduce", "title": "the paper", "settings": chosen.stored_keys()}
    execution = Execution(jobs, scheduler, progress=progress)
    with executed(experiment_cells(chosen), Path(out), about, execution):
        results = bound_rails(Results(out), execution, certify=False)
        with status_line(progress) as show:
            show("Simulating the link and the radar")
            return reported(results)


def rebuild_report(folder: str | Path, *, single_column: bool = False) -> Results:
    """Write the reports of an output folder again, without solving anything.

    Args:
        folder: An output folder of `run`, `run_study` or `reproduce`.
        single_column: Draw the figures 3.5 inches wide, for one column of a paper.

    Returns:
        The `Results`.
    """
    store = Store(Path(folder))
    store.manifest()
    with store.locked():
        return reported(Results(folder), single_column=single_column)


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
