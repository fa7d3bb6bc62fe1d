import itertools
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cases import (
    EVERY,
    REFERENCE,
    best_known,
    case,
    case_path,
    design_path,
    random_design,
    solved,
    tiny,
)
from scipy.optimize import nnls

import crossval
from crossval.files.certificate import digest, load_certificate, save_certificate
from crossval.proofs.driver import prove
from crossval.proofs.settings import ProofSettings
from crossval.referee.assessment import assess
from solvers.certificate import check, prover
from solvers.certificate.covering import cover_level
from solvers.certificate.cuts import CutPool
from solvers.certificate.deepening import CutFinder, Obstacle
from solvers.certificate.eigenvalue import eigenvalue_bound_db
from solvers.certificate.record import Cover
from solvers.certificate.reduction import Reduction, leading_reduction
from solvers.element import cells, strips
from solvers.element.sweep import Sweeper
from solvers.methods.decomposition.polish import Iterate, polish
from solvers.problem import Task
from solvers.problem.classes import merged_classes, separate_classes
from solvers.problem.clock import Clock
from solvers.problem.compiled import kernel
from solvers.problem.feasibility import restore
from solvers.problem.islr import correlations
from solvers.problem.projection import CiProjector
from solvers.problem.scaled import Scaled


@kernel("(f8[::1], c16[::1], c16[::1], f8, c16[::1], f8, f8, f8, c16, c16)")
def _cell_bound(diagonal, column, y, price, row_sum, total, low, high, phasor, half):
    cost = cells.Cost(diagonal, column, y, price, 1.0)
    return cells.cell_bound(cost, row_sum, total, low, high, phasor, half)


@kernel("(f8[::1], c16[::1], c16[::1], f8, c16[::1], f8, f8, f8, c16, c16)")
def _strip_bound(diagonal, column, y, price, row_sum, total, low, high, phasor, half):
    r = (low + high) / 2
    relaxed = strips.relax(
        cells.Cost(diagonal, column, y, price, 1.0), row_sum, total, r, phasor, high
    )
    return strips.strip_bound(relaxed, low, high, r, phasor, half, np.inf)[0]


def _exact_cost(gram, y, price, rows, r, phase):
    """One element's least cost at (r, φ) and its λ, by SciPy and dense algebra."""
    quadratic = r * r * gram + price * np.eye(len(gram))
    inverse = np.linalg.inv(quadratic[1:, 1:])
    free = np.append(r, inverse @ (r * y[1:] - r * quadratic[1:, 0]))
    factor = np.linalg.cholesky((rows[:, 1:].conj() @ inverse @ rows[:, 1:].T).real / 2)
    shortfall = 1 - (np.exp(1j * phase) * rows.conj() @ free).real
    multipliers = nnls(factor.T, np.linalg.solve(factor, shortfall))[0]
    w = free + np.append(0, inverse @ (multipliers @ rows[:, 1:]) * np.exp(-1j * phase) / 2)
    return (w.conj() @ quadratic @ w - 2 * r * y.conj() @ w).real, multipliers


def _worst_cell_excess(bound, seeds):
    """How far `bound` ever rises above a dense sample of its cell, corners included."""
    worst = -np.inf
    for seed in seeds:
        rng = np.random.default_rng(seed)
        column, y, *rows = rng.standard_normal((6, 8)).view(complex)
        diagonal, price, rows = rng.uniform(0.1, 2, 4), 10 ** rng.uniform(-3, 0), np.array(rows)
        gram = np.diag(diagonal).astype(complex)
        gram[1:, 0], gram[0, 1:] = column[1:], column[1:].conj()
        size = 10 ** rng.uniform(-2, 0.5)
        low = rng.choice([0, rng.uniform(0, 1.5)])
        high, phase, width = low + size, rng.uniform(-np.pi, np.pi), min(2 * size, np.pi)
        multipliers = _exact_cost(gram, y, price, rows, (low + high) / 2, phase)[1]
        grid = itertools.product(np.linspace(low, high, 11), phase + np.linspace(-width, width, 11))
        least = min(_exact_cost(gram, y, price, rows, *point)[0] for point in grid)
        found = bound(
            diagonal,
            column,
            y,
            price,
            multipliers @ rows / 2,
            multipliers.sum(),
            low,
            high,
            np.exp(1j * phase),
            np.exp(1j * width),
        )
        worst = max(worst, (found - least) / (1 + abs(least)))
    return worst


@pytest.mark.parametrize("bound", [_cell_bound, _strip_bound], ids=["in x", "in z"])
def test_cell_bounds_lie_below_dense_samples_and_close_to_them(bound):
    assert -1e-3 < _worst_cell_excess(bound, range(150)) <= 0


@pytest.mark.parametrize("unsound", ["ends of r only", "centre of the arc only"])
@pytest.mark.long
def test_sampling_catches_an_unsound_cell_bound(unsound):
    def bound(*arguments):
        *common, low, high, phasor, half = arguments
        if unsound == "ends of r only":
            return min(_cell_bound(*common, r, r, phasor, half) for r in (low, high))
        return _cell_bound(*common, low, high, phasor, 1 + 0j)

    assert _worst_cell_excess(bound, range(150)) > 1e-3


@pytest.mark.parametrize("users", [2, 4])
def test_a_sweep_brackets_each_minimum_even_when_cut_short(users):
    instance = tiny(comm={"n_users": users, "qos_db": -20})
    model = Scaled(instance, np.arange(4) * 2.0, merged_classes(instance))
    search, guess = Sweeper(model), np.tile(model.beam, (len(model.weight), 1))
    sweeper = partial(search, search.whole_gram)
    fine = sweeper(0.8 * model.beam, 0.05, 1e-4, guess, 100_000)
    assert (fine.lower <= fine.value).all() and (fine.value - fine.lower).max() <= 1e-4
    assert model.margins(fine.x).min() > 1 - 1e-6
    for max_cells in (1, 7, 30):
        assert (sweeper(0.8 * model.beam, 0.05, 1e-4, guess, max_cells).lower <= fine.value).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_sweep_lies_below_a_scan_of_the_whole_plane(seed):
    """The arcs and strips must leave no hole, from a poor guess and at any scale of y."""
    rng = np.random.default_rng(seed)
    instance = tiny(seed, ofdm={"n_subcarriers": 2, "n_symbols": 1}, comm={"qos_db": 12})
    model = Scaled(instance, random_design(instance, seed).positions, merged_classes(instance))
    y = 10 ** rng.uniform(-2, 0) * (model.beam + rng.normal(0, 0.2, 8).view(complex))
    sweeper, price = Sweeper(model), 10 ** rng.uniform(-3, -0.5)
    gram = sweeper.whole_gram
    found = sweeper(gram, y, price, 1e-4, rng.standard_normal((2, 8)).view(complex))
    basis = gram.basis.conj()
    for rows, lower, value in zip(model.rows @ basis, found.lower, found.value, strict=True):
        scan = min(
            _exact_cost(basis.T @ model.gram @ gram.basis, y @ basis, price, rows, r, phase)[0]
            for r in np.linspace(0, 1.18, 18) ** 2
            for phase in np.linspace(-np.pi, np.pi, 24, endpoint=False)
        )
        assert value - 1.01e-4 <= lower <= min(scan, value)


def _multistart_db(instance, positions, starts=25):
    model, best = Scaled(instance, positions, separate_classes(instance)), np.inf
    for seed in range(starts):
        x = restore(model, model.from_design(random_design(instance, seed)))
        if x is not None:
            found = polish(
                model,
                Iterate(x, np.zeros(model.rows.shape[:2]), 0, 0),
                Clock(),
                barrier=1e-2,
                accuracy=1e-7,
            )
            score = assess(instance, model.to_design(restore(model, found.x)))
            best = min(best, score.islr_db if score.feasible else np.inf)
    return best


def _tiny_case(seed):
    rng = np.random.default_rng(seed)
    instance = tiny(
        seed,
        array={"n_tx": 3, "aperture_wavelengths": 5},
        ofdm={"n_subcarriers": int(rng.integers(1, 4))},
        comm={
            "psk_order": int(rng.choice([2, 4, 8])),
            "n_users": int(rng.integers(1, 4)),
            "qos_db": 10,
        },
        power={"illumination_w": rng.choice([0.3, 2.0])},
    )
    return instance, random_design(instance, seed).positions


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.sweep(3)
def test_no_bound_exceeds_heavy_multistart(seed):
    instance, positions = _tiny_case(seed)
    proof, best = (
        crossval.bound(instance, positions, gap_db=0.002, time_limit_s=1.5),
        _multistart_db(instance, positions),
    )
    if proof.status == "infeasible":
        assert best == np.inf
    else:
        assert eigenvalue_bound_db(instance, positions) <= proof.lower_bound_db <= best < np.inf


@pytest.mark.parametrize(("name", "array"), EVERY)
@pytest.mark.sweep(8)
def test_no_bound_exceeds_a_shared_design(name, array):
    proof = crossval.bound(
        case(name), best_known(name, array).positions, gap_db=0.05, time_limit_s=0.7
    )
    assert (
        REFERENCE[name][array]["radar_db"] - 1e-3
        <= proof.lower_bound_db
        <= REFERENCE[name][array]["isac_db"]
    )


def _cover(name, array, above_db, directions):
    instance, design = case(name), best_known(name, array)
    model = Scaled(instance, design.positions, merged_classes(instance))
    level = 1 + 10 ** ((REFERENCE[name][array]["isac_db"] + above_db) / 10)
    reduction = leading_reduction(model, 4, level)
    finder = CutFinder(reduction, directions, level, 5e-4, model.from_design(design), 2)
    return cover_level(CutPool(reduction), finder, Clock(), lambda: None)


@pytest.mark.parametrize(
    ("name", "array", "directions"), [("bright", "dense", 2), ("bright", "virtual", 3)]
)
def test_a_level_above_a_known_design_cannot_be_proven(name, array, directions):
    assert isinstance(_cover(name, array, -0.05, directions), Cover)
    assert isinstance(_cover(name, array, 0.005, directions), Obstacle)


def test_the_validity_tests_catch_an_unsound_cut(monkeypatch):
    honest = Reduction.cut

    def inflated(*arguments):
        cut = honest(*arguments)
        return cut._replace(offset=cut.offset + 0.01, estimate=cut.estimate + 0.01)

    monkeypatch.setattr(Reduction, "cut", inflated)
    assert isinstance(_cover("bright", "dense", 0.005, 2), Cover)
    instance, positions = _tiny_case(0)
    with pytest.raises(RuntimeError, match="exceeds a feasible design"):
        monkeypatch.setattr(prover.Prover, "__init__", _optimistic(prover.Prover.__init__))
        prove(Task(instance, positions), lambda best_db: best_db - 0.001, ProofSettings())


def _optimistic(initialise):
    """Start the prover from an incumbent that is worse than the one the referee knows."""
    return lambda self, certificate, design, best_db, threads: initialise(
        self, certificate, design, best_db + 0.01, threads
    )


def test_ctrl_c_keeps_what_is_proven():
    seen = set()

    def interrupt(text):
        if text.startswith("Gap"):
            seen.add(text.split()[1])
            if len(seen) == 3:
                raise KeyboardInterrupt

    proof = crossval.bound(case("bright"), "virtual", gap_db=0.001, progress=interrupt)
    assert proof.status == "interrupted"
    assert REFERENCE["bright"]["virtual"]["radar_db"] + 2 < proof.lower_bound_db < proof.islr_db


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "certificate.json"
    proof = crossval.bound(case("bright"), "virtual", gap_db=0.2)
    assert proof.status == "reached" and proof.gap_db <= 0.2
    proof.save(path)
    return path


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A proof that uses drops, shifts and copies."""
    path = tmp_path_factory.mktemp("proof") / "certificate.json"
    crossval.bound(case("paper-k2"), "virtual", gap_db=0.2).save(path)
    assert crossval.check_certificate(path).valid
    return path


def test_a_certificate_is_tied_to_its_instance_and_positions(saved, cli):
    code, result, _ = cli(
        "bound", case_path("bright"), "--positions", "virtual", "--check", saved, "--json"
    )
    assert code == 0 and result["lower_bound_db"] == pytest.approx(-10.506, abs=1e-3)
    assert "no feasible isac design" in result["message"]
    assert cli("bound", case_path("bpsk"), "--check", saved)[0] == 1
    assert cli("bound", "--positions", "sparse", "--check", saved)[0] == 1


def test_every_cut_and_copy_holds_for_feasible_designs(rich):
    """Straight from the definition, on designs from near the optimum to far from it and dim."""
    certificate, best = load_certificate(rich), best_known("paper-k2", "virtual")
    instance, cover = certificate.instance, certificate.cover
    assert cover.scales.size and cover.shift_units.any() and cover.drops[:, 0].any()
    merged = Scaled(instance, best.positions, merged_classes(instance))
    reduction = Reduction(merged, cover.directions, cover.jensen, cover.cap, cover.least_scale)
    claims, closest = check._inequalities(cover, reduction), np.inf
    model = Scaled(instance, best.positions, separate_classes(instance))
    for seed, noise in enumerate(np.geomspace(1e-4, 1, 40)):
        moved = crossval.Design(best.x + noise * random_design(instance, seed).x, best.positions)
        x = restore(model, model.from_design(moved))
        x = x if seed % 2 else CiProjector(model.rows)(x * (1 - seed / 60))
        assert model.violation(x) < 1e-6 or seed > 20
        if model.violation(x) > 1e-6:
            continue
        z = correlations(model, x)
        s = model.weight @ z @ cover.directions.conj()
        rest = model.mainlobe_gram - cover.directions @ cover.directions.conj().T
        total = model.weight @ (z.conj() * (z @ (model.gram - cover.cap * rest).T)).real.sum(axis=1)
        bounds = claims.drops @ np.abs(s) ** 2 + 2 * claims.centres @ s.view(float) + claims.offsets
        closest = min(closest, total - bounds.max())
    assert 0 <= closest < 2e-3


def test_a_covering_certificate_is_not_valid_for_radar_alone(saved, cli):
    assert cli("bound", "--problem", "radar", "--check", saved)[0] == 1


def test_a_vanishing_waveform_is_refused_not_certified():
    instance = tiny(power={"illumination_w": 0})
    faint = crossval.Design(1e-82 * np.ones(instance.shape), np.arange(4.0))
    with pytest.raises(crossval.InputError, match="too small"):
        crossval.verify(faint, instance, problem="radar", certify=True)


def _with_cover(certificate, **changes):
    return replace(certificate, cover=replace(certificate.cover, **changes))


FORGERIES = {
    "a higher bound": lambda c: replace(c, islr=c.islr * 1.04),
    "a higher bound and cap": lambda c: _with_cover(
        replace(c, islr=c.islr * 1.1), cap=1 + c.islr * 1.1
    ),
    "deeper cuts": lambda c: _with_cover(c, offsets=c.cover.offsets + 1e-2),
    "other positions": lambda c: replace(c, positions=c.positions * 0.98),
    "another instance": lambda c: replace(c, instance=replace(c.instance, qos_db=0.0)),
    "a dropped box": lambda c: _with_cover(
        c,
        tree=c.cover.tree[:-1],
        leaf_cuts=c.cover.leaf_cuts[:-1],
        leaf_weights=c.cover.leaf_weights[:-1],
    ),
    "no weights": lambda c: _with_cover(c, leaf_weights=0 * c.cover.leaf_weights),
    "a stronger Jensen inequality": lambda c: _with_cover(c, jensen=2 * c.cover.jensen),
    "longer directions": lambda c: _with_cover(c, directions=1.01 * c.cover.directions),
    "negative multipliers": lambda c: _with_cover(c, multipliers=-c.cover.multipliers),
    "larger drops": lambda c: _with_cover(c, drops=c.cover.drops + 0.1),
    "drops beyond Jensen's": lambda c: _with_cover(c, drops=0 * c.cover.drops + 2 * c.cover.jensen),
    "other shifts": lambda c: _with_cover(c, shift_units=-5 * c.cover.shift_units),
    "missing shifts": lambda c: _with_cover(c, shift_steps=c.cover.shift_steps[:-2]),
    "enlarged copies": lambda c: _with_cover(c, scales=1 / c.cover.scales),
    "copies below the proven scale": lambda c: _with_cover(c, least_scale=1.0),
    "a scale that overflows": lambda c: _with_cover(c, least_scale=1e-153),
    "copies of nothing": lambda c: _with_cover(c, originals=c.cover.originals - 10**6),
    "no cover": lambda c: replace(c, cover=None),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forged_certificate_with_a_good_digest_is_rejected(rich, tmp_path, forgery):
    save_certificate(tmp_path / "forged.json", FORGERIES[forgery](load_certificate(rich)))
    result = crossval.check_certificate(tmp_path / "forged.json")
    assert not result.valid and "altered" not in result.message


@pytest.mark.parametrize("redigest", [False, True])
@pytest.mark.parametrize(
    "edit", [{"lower_bound_db": -10.4}, {"lower_bound_db": [1, 2]}, {"islr": 10**400}]
)
def test_an_edited_headline_is_rejected(saved, tmp_path, edit, redigest):
    keys = json.loads(saved.read_text()) | edit
    keys["sha256"] = digest(keys) if redigest else keys["sha256"]
    (tmp_path / "edited.json").write_text(json.dumps(keys))
    assert not crossval.check_certificate(tmp_path / "edited.json").valid


def test_verdicts(cli, tmp_path):
    common = ("--scenario", case_path("bright"), "--certify", "--no-search", "--json")
    code, result, _ = cli("verify", design_path("bright", "virtual"), *common)
    assert (code, result["verdict"]) == (0, "certified") and result["gap_db"] <= 0.25
    assert "these positions" in result["statement"] and result["kkt_residual"] < 1e-3
    code, result, _ = cli(
        "verify", design_path("bright", "virtual"), *common, "--gap-db", 0.001, "--time-limit", 0.01
    )
    assert (code, result["verdict"]) == (0, "undecided") and result["gap_db"] > 0.001

    instance, design = case("bright"), best_known("bright", "virtual")
    noisy = crossval.Design(design.x + 0.05 * random_design(instance).x, design.positions)
    crossval.save_design(tmp_path / "mine.mat", crossval.restore_feasibility(instance, noisy))
    code, result, _ = cli("verify", tmp_path / "mine.mat", *common)
    assert (code, result["verdict"]) == (1, "suboptimal")
    better = crossval.verify(result["better_design"], instance)
    assert better.feasible and better.islr_db < result["islr_db"] - 0.25


def test_the_position_search_is_reported_apart_from_the_certificate():
    instance = tiny()
    result = crossval.verify(
        solved(instance, "decomposition", "dense").design, instance, certify=True
    )
    assert result.verdict == "certified" and "found a better array" in result.statement
    assert (
        crossval.verify(result.searched_design, instance).islr_db
        == result.searched_islr_db
        < result.lower_bound_db
    )


@pytest.mark.parametrize("problem", ["radar", "comm"])
def test_single_purpose_problems_are_certified_exactly(problem):
    instance = tiny()
    options = {"problem": problem, "certify": True, "gap_db": 1e-3, "search_positions": False}
    assert (
        crossval.verify(
            solved(instance, "decomposition", "sparse", problem).design, instance, **options
        ).verdict
        == "certified"
    )
    assert (
        crossval.verify(
            solved(instance, "decomposition", "sparse").design, instance, **options
        ).verdict
        == "suboptimal"
    )


def test_bound_reports_infeasibility(cli):
    code, result, _ = cli("bound", case_path("infeasible"), "--positions", "virtual", "--json")
    assert (code, result["status"], result["lower_bound_db"]) == (1, "infeasible", None)
