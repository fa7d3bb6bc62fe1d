"""Iterates, the referee's scores of them, and what a solver's clock counts."""

import math
import sys

import numpy as np
import pandas as pd
import pytest
from cases import solved, study_table, tiny, tiny_keys
from scipy.io import savemat

import crossval
from crossval.report.convergence import quantile_curves
from crossval.running.built_in import call_built_in
from crossval.running.cell import Cell, judge
from crossval.running.external_iterates import read_iterates
from solvers.problem import InputError

pytestmark = pytest.mark.forking

COLUMNS = ["iteration", "seconds", "islr_db", "max_violation", "feasible", "restored_islr_db"]


@pytest.fixture(scope="module")
def designs():
    """A poor design, a good one, and an infeasible one with a lower ISLR than either."""
    instance = tiny()
    poor = crossval.restore_feasibility(instance, solved(instance, "zf", "sparse").design)
    good = solved(instance, "decomposition", "sparse").design
    return poor, good, solved(instance, "eigen", "sparse", "radar").design


def _yielding(*designs):
    def solver(instance, positions, seed):
        x = np.empty(instance.shape, complex)
        for design in designs:
            x[:] = design.x  # the same array each time, as in a loop that works in place
            yield x, positions

    return solver


def test_each_iterate_gets_the_referees_score(designs):
    poor, good, radar = designs
    result = crossval.solve(tiny(), _yielding(poor, radar, good), "sparse")
    table, scores = result.iterates, [crossval.verify(d, tiny()) for d in (poor, radar, good)]
    assert list(table) == COLUMNS
    assert table["iteration"].tolist() == [1, 2, 3]
    assert table["feasible"].tolist() == [True, False, True]
    assert table["islr_db"].tolist() == pytest.approx([score.islr_db for score in scores])
    assert table["max_violation"][1] == pytest.approx(scores[1].max_violation)
    restored = crossval.verify(crossval.restore_feasibility(tiny(), radar), tiny())
    assert table["restored_islr_db"][1] == pytest.approx(restored.islr_db)
    assert table["islr_db"][1] < result.islr_db <= table["restored_islr_db"].min() + 1e-9


def test_a_long_run_is_thinned_and_keeps_its_ends(designs):
    poor, good, _ = designs
    result = crossval.solve(tiny(), _yielding(*[poor] * 2999, good), "sparse", isolate=False)
    steps = result.iterates["iteration"]
    assert len(steps) < 500
    assert (steps.iloc[0], steps.iloc[-1], result.row["iterations"]) == (1, 3000, 3000)
    assert result.iterates["seconds"].is_monotonic_increasing
    assert result.iterates["islr_db"].iloc[-1] == pytest.approx(result.islr_db)


@pytest.mark.parametrize(
    ("items", "words"), [([], "before its first yield"), (["text"], "iterate 1 is not a design")]
)
def test_a_generator_without_a_design(items, words):
    result = crossval.solve(tiny(), lambda i, p, s: (item for item in items), isolate=False)
    assert result.status == "invalid_output"
    assert words in result.message


@pytest.mark.long
def test_the_time_limit_keeps_the_last_design(designs):
    def endless(instance, positions, seed):
        yield designs[1]
        while True:
            pass

    result = crossval.solve(tiny(), endless, "sparse", time_limit_s=10)
    assert (result.status, result.feasible) == ("time_limit", True)


@pytest.mark.parametrize("solver", ["pdd-ao", "dinkelbach-socp", "decomposition"])
def test_recording_changes_no_design(solver):
    cell = Cell(tiny(), solver, "sparse")
    recorded, plain = (
        judge(cell, call_built_in(solver, cell.task(), {}, load_seconds=0, records=records))
        for records in (True, False)
    )
    assert np.array_equal(recorded.design.x, plain.design.x)
    assert recorded.iterates["islr_db"][-1] == pytest.approx(recorded.row["islr_db"])
    assert not plain.iterates


def test_an_external_programs_iterates(designs, tmp_path):
    poor, good, _ = designs
    answer = {"x": good.x, "positions": good.positions, "iterate_seconds": [0.25, 0.5]}
    savemat(tmp_path / "a.mat", answer | {"iterate_x": np.stack([poor.x, good.x], axis=-1)})
    (tmp_path / "mine.py").write_text(
        f"import shutil, sys\nshutil.copy({str(tmp_path / 'a.mat')!r}, sys.argv[2])"
    )
    result = crossval.solve(tiny(), f'command:"{sys.executable}" "{tmp_path}/mine.py"', "sparse")
    assert result.iterates["seconds"].tolist() == [0.25, 0.5]
    assert result.iterates["islr_db"][0] == pytest.approx(crossval.verify(poor, tiny()).islr_db)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"iterate_seconds": [2, 1, 3]}, "never falls"),
        ({"iterate_seconds": [1]}, "one time for each of 3"),
        ({"iterate_positions": np.zeros((3, 4))}, "along its last axis"),
        ({"iterate_x": np.ones((3, 4, 4, 2))}, "along its last axis"),
    ],
)
def test_iterates_that_do_not_fit_are_refused(change, words, designs, tmp_path):
    savemat(tmp_path / "a.mat", {"iterate_x": np.ones((4, 4, 2, 3), complex)} | change)
    with pytest.raises(InputError, match=words):
        read_iterates(tmp_path / "a.mat", tiny(), designs[1], 1.0)


def test_imports_are_not_solve_time(designs, tmp_path, monkeypatch):
    """The import moves the clock by an hour, which no machine's speed can imitate."""
    (tmp_path / "slow.py").write_text(
        "from solvers.problem import clock\nusual = clock.time.perf_counter\n"
        "clock.time = type('Time', (), {'perf_counter': staticmethod(lambda: usual() + 3600)})\n"
    )
    monkeypatch.syspath_prepend(tmp_path)

    def solver(instance, positions, seed):
        import slow  # noqa: F401

        return designs[1]

    row = crossval.solve(tiny(), solver, "sparse").row
    assert row["setup_seconds"] + row["solve_seconds"] < 3600 <= row["load_seconds"]


def test_a_run_that_never_arrives_stays_in_the_count(designs, tmp_path):
    poor, good, radar = designs
    solvers = {"early": (poor, good, good), "never": (poor, poor), "cheat": (poor, radar)}
    study = {"scenario": tiny_keys(), "positions": ["sparse"], "target_db": 0.01}
    study["solvers"] = [{"name": _yielding(*v), "label": k} for k, v in solvers.items()]
    table = study_table(study, tmp_path).set_index("solver")
    results = crossval.rebuild_report(tmp_path)
    steps = pd.read_csv(tmp_path / "iterates.csv").query("solver == 'early'")
    assert set(steps["key"]) == {table.loc["early", "key"]}
    assert table.loc["early", "seconds_to_target"] == pytest.approx(steps["seconds"].iloc[1])
    assert table["seconds_to_target"].isna().tolist() == [False, True, True]
    lines = crossval.plot.report_figure(results, "time-to-target").axes[0].lines
    assert [line.get_ydata()[-1] for line in lines] == [1, 0, 0]


def test_a_median_curve_counts_runs_that_have_no_design_yet():
    runs = [
        pd.DataFrame({"seconds": times, "distance_db": values})
        for times, values in (([1, 3], [2, 0.5]), ([2], [1]), ([], []))
    ]
    curves = quantile_curves(runs, "seconds", "distance_db")
    assert curves["median"].tolist() == [math.inf, 2, 1]


def test_convergence_of_several_results(designs):
    poor, good, _ = designs
    one, other = (
        crossval.solve(tiny(), _yielding(*own), "sparse", isolate=False)
        for own in ((poor, good), (poor, poor))
    )
    lines = crossval.plot.convergence({"a": one, "b": other}).axes[1].lines
    assert [line.get_label() for line in lines] == ["a", "b"]
    assert lines[1].get_ydata()[-1] == pytest.approx(other.islr_db - one.islr_db)
