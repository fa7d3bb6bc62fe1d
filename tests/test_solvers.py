import itertools

import numpy as np
import pytest
from cases import FIXED, REFERENCE, best_known, case, random_design, solved, tiny, tiny_keys
from scipy.optimize import minimize, nnls

import crossval
from crossval import Problem
from crossval.referee.assessment import assess
from solvers.methods import registry
from solvers.methods.pdd_ao import solver as pdd_ao
from solvers.methods.pdd_ao.antennas import held, moved
from solvers.methods.pdd_ao.lagrangian import Lagrangian
from solvers.methods.registry import run_built_in
from solvers.positions.combs import comb_arrays, recombed
from solvers.problem import Task
from solvers.problem.arrays import named_array, project_positions
from solvers.problem.classes import merged_classes
from solvers.problem.projection import CiProjector
from solvers.problem.scaled import Scaled


@pytest.mark.parametrize(("name", "array"), FIXED)
def test_radar_only_optima(name, array):
    for solver, tolerance in (("eigen", 1e-4), ("sdr", 1e-3)):
        row = solved(case(name), solver, array, "radar").row
        assert row["feasible"]
        assert row["islr_db"] == pytest.approx(REFERENCE[name][array]["radar_db"], abs=tolerance)
        assert 0 <= row["gap_db"] < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_eigen_and_sdr_agree_when_illumination_binds(seed):
    """Symmetric arrays at broadside have a repeated eigenvalue at the best multiplier."""
    rng = np.random.default_rng(seed)
    instance = tiny(
        seed,
        array={"aperture_wavelengths": rng.uniform(10, 40)},
        sensing={"target_deg": 0, "mainlobe_halfwidth_deg": rng.uniform(3, 12)},
        power={"illumination_w": rng.uniform(0.2, 3.9)},
    )
    eigen, sdr = (solved(instance, name, "sparse", "radar").row for name in ("eigen", "sdr"))
    assert eigen["feasible"] and sdr["feasible"]
    assert eigen["gap_db"] < 1e-4
    assert sdr["islr_db"] == pytest.approx(eigen["islr_db"], abs=1e-3)


@pytest.mark.parametrize(("name", "array"), FIXED)
def test_decomposition_matches_the_best_known(name, array):
    row = solved(case(name), "decomposition", array).row
    assert row["feasible"] and row["status"] == "solved"
    assert row["islr_db"] <= REFERENCE[name][array]["isac_db"] + 0.01
    assert row["kkt_residual"] < 1e-4


@pytest.mark.parametrize(
    ("name", "array"),
    list(itertools.product(("bpsk", "bright", "psk8", "paper-k2"), ("dense", "sparse"))),
)
@pytest.mark.parametrize("solver", ["pdd-ao", "dinkelbach-socp"])
@pytest.mark.sweep(7)
def test_local_solvers_come_close(solver, name, array):
    result = solved(case(name), solver, array)
    assert result.row["feasible"]
    assert result.row["islr_db"] <= REFERENCE[name][array]["isac_db"] + 0.25
    assert result.row["claimed_islr_db"] == pytest.approx(result.row["islr_db"], abs=1e-8)
    assert result.history["islr_db"][-1] == pytest.approx(result.row["islr_db"], abs=0.01)


def test_position_search_reaches_the_best_known():
    radar = solved(case("psk8"), "eigen", "movable", "radar").row
    assert radar["feasible"] and radar["islr_db"] <= REFERENCE["psk8"]["movable"]["radar_db"] + 0.01
    joint = solved(case("bpsk"), "decomposition", "movable").row
    assert joint["feasible"] and joint["islr_db"] <= REFERENCE["bpsk"]["movable"]["isac_db"] + 0.05
    assert joint["kkt_residual"] < 0.02


def test_decomposition_finds_the_basin_of_a_second_beam():
    instance = crossval.load_scenario(
        {
            "seed": 12,
            "array": {"aperture_wavelengths": 25, "n_rx": 8},
            "ofdm": {"n_subcarriers": 8, "n_symbols": 4},
            "sensing": {"target_deg": -28},
        }
    )
    best = solved(instance, "decomposition", "sparse").row
    assert best["feasible"]
    assert best["islr_db"] <= solved(instance, "pdd-ao", "sparse").row["islr_db"] + 1e-3


@pytest.mark.parametrize(("seed", "known_db"), [(15, -3.688), (17, -3.572)])
def test_a_coarsely_polished_rival_is_not_thrown_away(seed, known_db):
    """The known values are IPOPT's and PDD-AO's."""
    row = solved(crossval.load_scenario({"seed": seed}), "decomposition", "sparse").row
    assert row["feasible"] and row["islr_db"] <= known_db


@pytest.mark.parametrize("problem", list(Problem))
def test_pdd_gradients(problem):
    instance = tiny(power={"illumination_w": 3}, comm={"qos_db": 20})
    design = random_design(instance)
    model = Scaled(instance, design.positions, merged_classes(instance))
    x = model.from_design(design) / 4
    lagrangian = Lagrangian(model, x, problem, 0.5)
    lagrangian.multipliers = np.random.default_rng(0).random(lagrangian.multipliers.size)
    lagrangian.multipliers[-1] *= problem is not Problem.COMM
    antennas = moved(model, model.positions)
    point = lagrangian.at(antennas, x)
    assert point.value == pytest.approx(lagrangian.at(held(model), x).value, rel=1e-12)
    in_x = crossval.check_gradient(
        lambda v: lagrangian.at(antennas, v).value, point.waveform_gradient(), x
    )
    in_positions = crossval.check_gradient(
        lambda d: lagrangian.at(moved(model, d), x).value,
        point.position_gradient(),
        model.positions,
    )
    assert max(in_x, in_positions) < 1e-6


@pytest.mark.parametrize("problem", ["isac", "radar"])
def test_pdd_moves_antennas_to_a_stationary_point(problem):
    result = solved(tiny(), "pdd-ao", "movable", problem, start_array="dense")
    assert result.row["feasible"] and result.row["kkt_residual"] < 0.05
    assert result.row["islr_db"] < solved(tiny(), "pdd-ao", "dense", problem).row["islr_db"] - 1
    assert result.row["violation_before_restoring"] == result.history["max_violation"][-1]


@pytest.mark.parametrize("problem", ["isac", "radar"])
def test_pdd_from_its_default_starts_is_near_the_best_known(problem):
    row = solved(case("paper-k2"), "pdd-ao", "movable", problem).row
    assert (
        row["feasible"]
        and row["islr_db"] < REFERENCE["paper-k2"]["movable"][f"{problem}_db"] + 0.15
    )


@pytest.mark.long
def test_pdd_ao_keeps_a_basin_that_only_a_stretched_start_holds():
    # From the virtual array itself this draw ends at -10.7 dB.
    row = solved(crossval.load_scenario({"seed": 24}), "pdd-ao", "movable").row
    assert row["feasible"] and row["islr_db"] < -12.45


def test_a_borrowed_array_is_solved_once_and_its_time_still_counts(monkeypatch):
    calls, solve = [], pdd_ao.solve
    monkeypatch.setattr(pdd_ao, "solve", lambda *given: calls.append(1) or solve(*given))
    task, borrow = Task(tiny(seed=701), None), {"positions_from": "pdd-ao"}
    lent = run_built_in("pdd-ao", task)
    positions = lent.design.positions.copy()
    lent.design.positions[:] = 0  # what a caller does with its answer stays with that caller
    borrowed = run_built_in("decomposition", task, borrow)
    assert len(calls) == 1 and np.array_equal(borrowed.design.positions, positions)
    assert borrowed.setup_seconds >= lent.solve_seconds
    run_built_in("decomposition", Task(tiny(seed=702), None), borrow)
    assert len(calls) == 2


def test_the_search_finds_a_basin_beside_radars_best_array():
    row = solved(crossval.load_scenario({"seed": 4}), "decomposition", "movable").row
    assert row["islr_db"] < -12.0


def test_a_virtual_start_that_overruns_the_rail_is_brought_onto_it():
    instance = tiny(array={"aperture_wavelengths": 5})
    assert solved(instance, "pdd-ao", "movable", "radar", start_array="virtual").row["feasible"]


def test_comm_only_by_three_routes():
    instance = case("paper-k2")
    for solver, tolerance in (("decomposition", 1e-4), ("dinkelbach-socp", 1e-4), ("pdd-ao", 2e-2)):
        row = solved(instance, solver, "virtual", "comm").row
        assert row["feasible"]
        assert row["ci_margin"] == pytest.approx(6.0319, abs=tolerance)
    assert (
        solved(tiny(), "pdd-ao", "movable", "comm").row["ci_margin"]
        > solved(tiny(), "decomposition", "sparse", "comm").row["ci_margin"]
    )


def test_dinkelbach_options_and_subproblem():
    instance = tiny()
    own = solved(instance, "pdd-ao", "movable", max_outer=80).row
    borrowed = solved(
        instance, "dinkelbach-socp", "movable", backend="clarabel", start_from="pdd-ao"
    ).row
    assert borrowed["positions"] == own["positions"] and "pdd-ao" in borrowed["message"]
    assert borrowed["feasible"] and borrowed["islr_db"] <= own["islr_db"] + 1e-9
    start = crossval.restore_feasibility(instance, random_design(instance))
    ratio = crossval.islr_gradient(instance, start)[0]
    steps = [
        crossval.dinkelbach_subproblem(instance, start, ratio, damping=3, backend=b)
        for b in ("scs", "clarabel")
    ]
    for step in steps:
        assert assess(instance, step).feasible
        assert crossval.islr_gradient(instance, step)[0] < ratio
    np.testing.assert_allclose(steps[0].x, steps[1].x, atol=1e-3)
    with pytest.raises(crossval.InputError, match="feasible"):
        crossval.dinkelbach_subproblem(instance, random_design(instance), ratio)


def test_ipopt_agrees_or_says_how_to_install_it(monkeypatch):
    pytest.importorskip("casadi")
    row = solved(case("bpsk"), "ipopt", "virtual").row
    assert row["feasible"] and row["islr_db"] == pytest.approx(
        REFERENCE["bpsk"]["virtual"]["isac_db"], abs=0.01
    )
    monkeypatch.setattr(registry, "find_spec", lambda name: None)
    row = solved(case("bpsk"), "ipopt", "virtual").row
    assert row["status"] == "skipped" and "[ipopt]" in row["message"]


@pytest.mark.parametrize("solver", ["pdd-ao", "dinkelbach-socp", "decomposition", "zf"])
def test_infeasibility_comes_with_the_power_needed(solver):
    row = solved(case("infeasible"), solver, "virtual").row
    assert (row["status"], row["verdict"]) == ("infeasible", "infeasible")
    assert row["required_budget_w"] == pytest.approx(320, rel=0.03)


@pytest.mark.parametrize("illumination", [0.0, 0.9])
def test_the_power_needed_is_sharp(illumination):
    def instance(budget):
        return tiny(
            power={"budget_w": budget, "illumination_w": illumination * 4}, comm={"qos_db": 30}
        )

    needed = solved(instance(1), "decomposition", "sparse").row["required_budget_w"]
    assert solved(instance(0.999 * needed), "decomposition", "sparse").row["status"] == "infeasible"
    assert solved(instance(1.001 * needed), "decomposition", "sparse").row["feasible"]


def test_zero_forcing():
    instance = tiny()
    design = solved(instance, "zf", "sparse").design
    rows, _ = crossval.ci_constraints(instance, design.positions)
    margins = np.einsum("inmr,inm->nmr", rows.conj(), design.x).real
    np.testing.assert_allclose(margins, margins.mean())
    assert assess(instance, design).power_w == pytest.approx(1)
    assert solved(instance, "zf", "movable").row["islr_db"] < assess(instance, design).islr_db
    user = {"paths": [{"gain": [1e-3, 0], "delay_s": 0, "angle_deg": 20}]}
    twins = crossval.load_scenario(
        tiny_keys() | {"users": [user, user], "symbols": np.zeros((2, 4, 2), int)}
    )
    assert solved(twins, "zf", "sparse").row["status"] == "rank_deficient"


@pytest.mark.parametrize(
    "changes",
    [
        {"array": {"n_tx": 1}, "comm": {"n_users": 1}},
        {"array": {"aperture_wavelengths": 1.5}},
        {"ofdm": {"n_subcarriers": 1, "n_symbols": 1}},
        {"power": {"illumination_w": 0}},
        {"comm": {"n_users": 5, "psk_order": 2, "qos_db": 0}},
        {"comm": {"psk_order": 3}},
        {"sensing": {"target_deg": 90}},
    ],
)
def test_corners_of_the_scenario_space(changes):
    instance = tiny(**changes)
    best, local = (solved(instance, name, "sparse").row for name in ("decomposition", "pdd-ao"))
    assert best["feasible"] and local["feasible"]
    assert best["lower_bound_db"] <= best["islr_db"] <= local["islr_db"] + 0.01


def test_a_soft_time_limit_still_gives_a_feasible_design():
    for solver in ("pdd-ao", "decomposition"):
        solution = registry.run_built_in(solver, Task(case("bpsk"), None, time_limit_s=1e-9))
        assert solution.status == "time_limit"
        assert assess(case("bpsk"), solution.design).feasible


@pytest.mark.parametrize("seed", range(5))
def test_projections_against_general_solvers(seed):
    rng, instance = np.random.default_rng(seed), tiny(seed)
    wanted = rng.uniform(-3, 14, 4)
    limits = {"type": "ineq", "fun": lambda d: np.append(np.diff(d, prepend=0) - 0.5, 10 - d[-1])}
    nearest = minimize(
        lambda d: ((d - wanted[1:]) ** 2).sum(), [1, 2, 3], constraints=limits, tol=1e-10
    ).x
    np.testing.assert_allclose(project_positions(instance, wanted), [0, *nearest], atol=1e-4)
    rows, x = rng.standard_normal((1, 6, 8)), rng.standard_normal((1, 8))
    factor = np.linalg.cholesky(rows[0] @ rows[0].T)
    multipliers = nnls(factor.T, np.linalg.solve(factor, 1 - rows[0] @ x[0]))[0]
    projected = CiProjector(rows.view(complex))(x.view(complex)).view(float)
    np.testing.assert_allclose(projected, x + multipliers @ rows[0], atol=1e-8)


def test_named_arrays():
    for array in ("dense", "sparse", "virtual"):
        np.testing.assert_allclose(
            named_array(case("psk8"), array), best_known("psk8", array).positions, atol=1e-6
        )
    random = named_array(tiny(1), "random")
    np.testing.assert_allclose(project_positions(tiny(1), random), random)
    assert not np.allclose(random, named_array(tiny(2), "random"))


@pytest.mark.parametrize("start", [None, -4])
def test_combs_and_their_neighbours_are_admissible(start):
    rail = {} if start is None else {"rail_start_wavelengths": start}
    instance = crossval.load_scenario({"array": {"n_tx": 10, **rail}})
    combs = comb_arrays(instance)
    known = np.array([0, 3, 3.75, 6, 6.75, 9, 9.75, 12, 12.75, 15]) + (start or 0)
    assert np.abs(combs - known).max(axis=1).min() == 0
    neighbours = recombed(instance, known)
    assert len(neighbours) > instance.n_tx
    for array in [*combs, *neighbours]:
        assert project_positions(instance, array) == pytest.approx(array)


def test_a_large_array_is_searched_from_combs_and_the_starts_are_counted():
    instance = tiny(array={"n_tx": 7, "aperture_wavelengths": 8}, comm={"n_users": 3})
    row = solved(instance, "decomposition", "movable").row
    fixed = [solved(instance, "decomposition", array).row for array in comb_arrays(instance)]
    assert row["islr_db"] <= min(other["islr_db"] for other in fixed if other["feasible"])
    assert 0 < row["starts_at_best"] < row["starts"] and fixed[0]["starts"] == 0
