"""The solvers under the transmitter's limits."""

import numpy as np
import pytest
from cases import LIMITED, ROOT, limited_case, random_design, solved, study_table, tiny, write_study
from planted import outcome

import crossval
from solvers.problem.classes import separate_classes
from solvers.problem.limits import Constraints
from solvers.problem.scaled import Scaled

EACH = [
    {"antenna_w": [0.2, 0.25, 0.25, 0.3]},
    {"papr_db": 2.5},
    {"constant_modulus": True},
    {"position_step_wavelengths": 0.7},
]
TOGETHER = {
    "antenna_w": 0.25,
    "papr_db": 3,
    "constant_modulus": True,
    "position_step_wavelengths": 1,
}


@pytest.mark.parametrize("row", [LIMITED[0], LIMITED[4], LIMITED[5]], ids=lambda row: row["design"])
@pytest.mark.sweep(2)
def test_decomposition_reaches_the_reference(row):
    instance, design = limited_case(row)
    found = solved(instance, "decomposition", design.positions).row
    assert found["feasible"] and found["islr_db"] < row["islr_db"] + 0.02


@pytest.mark.parametrize(
    ("limits", "array", "problem"),
    [
        *((limits, "movable", "isac") for limits in (*EACH, TOGETHER)),
        *(
            (TOGETHER, array, problem)
            for array in ("sparse", "movable")
            for problem in ("radar", "comm")
        ),
    ],
)
@pytest.mark.sweep(5)
def test_decomposition_passes_the_referee(limits, array, problem):
    instance = tiny(
        array={"aperture_wavelengths": 4},
        ofdm={"n_symbols": 1},
        sensing={"grid_step_deg": 3},
        limits=limits,
    )
    row = solved(instance, "decomposition", array, problem).row
    assert (row["status"], row["feasible"]) == ("solved", True)


@pytest.mark.parametrize(
    ("solver", "problem", "limits", "within_db"),
    [
        ("dinkelbach-socp", "isac", EACH[0], 0.1),
        ("dinkelbach-socp", "comm", EACH[0], 0.02),
        ("sdr", "radar", {"antenna_w": [0.05, 0.05, 0.05, 0.3]}, 0.02),
        ("ipopt", "isac", EACH[0], 0.1),
        ("ipopt", "isac", EACH[1], 0.5),
        ("ipopt", "isac", EACH[2], 1.0),
    ],
)
def test_the_formulations_agree(solver, problem, limits, within_db):
    if solver == "ipopt":
        pytest.importorskip("casadi")
    instance = tiny(limits=limits, power={"illumination_w": 0.95 if solver == "sdr" else 0.8})
    theirs = solved(instance, solver, "virtual", problem).row
    # A PAPR limit has several local optima, and rounding decides which one a start reaches.
    ours = min(
        solved(instance, "decomposition", "virtual", problem, seed).row["objective_db"]
        for seed in range(4 if "papr_db" in limits else 1)
    )
    assert theirs["feasible"] and -0.05 < theirs["objective_db"] - ours < within_db


@pytest.mark.parametrize(
    ("solver", "limit"),
    [("pdd-ao", 0), ("zf", 1), ("eigen", 2), ("dinkelbach-socp", 1), ("sdr", 2)],
)
def test_any_other_solver_is_skipped_with_the_reason(solver, limit):
    problem = "radar" if solver in ("eigen", "sdr") else "isac"
    row = solved(tiny(limits=EACH[limit]), solver, "sparse", problem).row
    assert row["status"] == "skipped" and f"limits.{next(iter(EACH[limit]))}" in row["message"]


@pytest.mark.parametrize("limits", [*EACH, TOGETHER])
def test_restoring_respects_the_limits(limits):
    instance = tiny(limits=limits)
    restored = crossval.restore_feasibility(
        instance, solved(tiny(), "decomposition", "sparse").design
    )
    assert crossval.verify(restored, instance).feasible


@pytest.mark.parametrize("limits", [EACH[0] | EACH[1], EACH[2]])
def test_the_penaltys_gradient(limits):
    instance = tiny(limits=limits)
    design = random_design(instance)
    model = Scaled(instance, design.positions, separate_classes(instance))
    x, change = (model.from_design(random_design(instance, seed)) / 5 for seed in (0, 1))
    here, ahead, behind = (
        Constraints(model, 0.9).penalty(x + h * change, {}, 0.01) for h in (0, 1e-6, -1e-6)
    )
    assert (ahead.value - behind.value) / 2e-6 == pytest.approx(np.vdot(here.gradient, change).real)


def test_a_sweep_over_a_limit(tmp_path):
    study = write_study(tmp_path, solvers=["decomposition"], sweep={"limits.papr_db": [2, 6]})
    table = study_table(study, tmp_path / "out", 1)
    assert table["feasible"].all() and (table["papr_db"] < np.add([2, 6], 1e-5)).all()
    assert table["islr_db"][0] > table["islr_db"][1] and set(table["bound_ignores"]) == {"papr_db"}


@pytest.mark.long
def test_run_respects_the_limits(tmp_path):
    keys = {"antenna_w": 0.35, "position_step_wavelengths": 1}
    instance = tiny(array={"n_tx": 3, "aperture_wavelengths": 6}, limits=keys)
    table = crossval.run(instance, tmp_path, positions=["sparse", "movable"], certify=True).table
    has_design = table["design_file"] != ""
    assert table["feasible"].equals(has_design) and set(table["status"][~has_design]) == {"skipped"}
    best = table[table["feasible"] & (table["problem"] == "isac")].sort_values("islr_db").iloc[0]
    assert (
        best["global_gap_db"] < 0.2 and best["global_bound_ignores"] == best["bound_ignores"] == ""
    )


@pytest.mark.parametrize(
    ("name", "array", "problem"), [("s.toml", "sparse", "comm"), ("radar.json", [0, 1, 2], "radar")]
)
def test_the_stored_instances_get_a_design(name, array, problem):
    instance = crossval.load_scenario(ROOT / "tests/data/faults/limits-no-design" / name)
    assert solved(instance, "decomposition", array, problem).row["feasible"]


@pytest.mark.parametrize("seed", range(1, 200, 4))
@pytest.mark.parametrize("problem", ["comm", "radar", "isac"])
@pytest.mark.sweep(9)
def test_a_design_is_found_where_one_was_planted(seed, problem):
    assert outcome(seed, problem)["feasible"]
