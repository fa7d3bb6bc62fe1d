"""The checker's discs hold the exact values, by 200-bit arithmetic."""

import operator

import mpmath
import numpy as np
import pytest
from cases import random_design, tiny

import crossval
from crossval.checker import functions, radar
from crossval.checker.balls import Ball
from crossval.checker.lags import LagFunction
from crossval.checker.matrices import factorises, is_definite
from crossval.checker.one_array import OneArray
from crossval.checker.problem import TOLERANCE, ScaledProblem
from crossval.checker.series import corner_signs, enclose
from crossval.files.export import scenario_keys
from crossval.referee import definitions
from crossval.witness.splits import in_memory

exact = np.vectorize(mpmath.mpmathify, otypes=[object])
SEEDS = pytest.mark.parametrize("seed", range(6))


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workprec(200), np.errstate(all="ignore"):
        yield


def _drawn(rng, *shape, is_complex=True):
    """Discs of very different sizes, and an exact point on the edge of each."""
    phases = np.exp(2j * np.pi * rng.random(shape)) if is_complex else rng.choice([-1, 1], shape)
    mid = phases * 10 ** rng.uniform(-8, 8, shape) * 10.0 ** rng.choice([0, 0, 0, -160], shape)
    rad = np.abs(mid) * rng.choice([0, 0, 1e-15, 0.3], shape)
    turns = rng.integers(4, size=shape) if is_complex else 2 * rng.integers(2, size=shape)
    return Ball(mid, rad), exact(mid) + exact(rad) * exact(np.array([1, 1j, -1, -1j])[turns])


def _holds(ball, values):
    inside = abs(exact(ball.mid) - values) <= exact(ball.rad)
    parts = np.vectorize(mpmath.re, otypes=[object])(values)
    return np.all(inside) and np.all((exact(ball.lower) <= parts) & (parts <= exact(ball.upper)))


@SEEDS
@pytest.mark.parametrize("is_complex", [True, False])
def test_arithmetic(seed, is_complex):
    rng = np.random.default_rng(seed)
    (a, x), (b, y) = (_drawn(rng, 12, 12, is_complex=is_complex) for _ in range(2))
    for operation in (operator.add, operator.sub, operator.mul, operator.matmul):
        assert _holds(operation(a, b), operation(x, y)), operation
    assert _holds(a.sum(), x.sum(-1)) and _holds(a - (a + b * 1e-9), x - (x + y * exact(1e-9)))
    assert _holds(a.abs2(), abs(x) ** 2) and _holds(abs(a), abs(x))
    positive = a.abs2() + 1e-20
    assert _holds(
        (b / positive.sqrt())[a.rad == 0], (y / (abs(x) ** 2 + exact(1e-20)) ** 0.5)[a.rad == 0]
    )


def test_the_test_would_notice_a_missing_rounding_term(monkeypatch):
    monkeypatch.setattr("crossval.checker.balls.EPS", 0.0)
    (a, x), (b, y) = (_drawn(np.random.default_rng(seed), 12, 12) for seed in range(2))
    assert not _holds(a * b, x * y)


@SEEDS
def test_functions(seed):
    rng = np.random.default_rng(seed)
    turns = np.append(rng.normal(size=60) * 10 ** rng.uniform(-9, 9, 60), np.arange(-8, 9) / 8)
    assert _holds(
        functions.cis(Ball(turns)), np.array([mpmath.expjpi(2 * t) for t in exact(turns)])
    )
    assert functions.cis(Ball(turns % 1)).rad.max() < 2e-14
    angles = np.append(rng.uniform(-3.99, 3.99, 30), 0)
    truth = np.array([[mpmath.besselj(k, a) for a in exact(angles)] for k in range(5)])
    assert _holds(functions.bessel(Ball(angles), 5), truth)
    terms = rng.uniform(-150, 150, 3)
    assert _holds(functions.from_decibels(*terms), 10 ** (exact(terms).sum() / 10))
    assert _holds(functions.TWO_PI, 2 * mpmath.pi)
    basis = functions.cosine_basis(seed + 1)
    assert _holds(basis.H @ basis, exact(np.eye(seed + 1)))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nan_infinity_and_overflow_bound_nothing(bad):
    pair = Ball([bad, 1.0])
    results = [pair[0] * 0, pair[0] + 1, pair[0].inverse(), pair[0].sqrt(), pair.sum()]
    results += [(pair[None] @ np.ones((2, 1)))[0, 0], functions.cis(pair[0]), Ball(1e300) * 1e300]
    results += [Ball(0.0).inverse(), Ball(1.0, 2.0).inverse(), functions.bessel(Ball(4.5), 1)[0]]
    assert all(np.isnan(ball.lower) and np.isnan(ball.upper) for ball in results)


@SEEDS
def test_a_matrix_with_a_barely_negative_eigenvalue_is_never_definite(seed):
    rng = np.random.default_rng(seed)
    factor = rng.integers(-9, 10, (5, 4, 2)) @ [1, 1j]  # so the product is exact and singular
    for shift, is_positive in ((0, False), (-1e-13, False), (1e-6, True)):
        matrix = Ball(factor @ factor.conj().T) + shift * np.eye(5)
        rows = [[matrix[j, i : i + 1] for i in range(j + 1)] for j in range(5)]
        with np.errstate(all="ignore"):
            assert is_definite(matrix) == factorises(rows)[0] == is_positive


@SEEDS
def test_no_exactly_singular_matrix_factorises(seed):
    """Without the shift, rounding lets about half of these through."""
    factors = np.random.default_rng(seed).integers(-999, 1000, (500, 7, 6, 2)) @ [1, 1j]
    matrices = factors @ factors.conj().mT
    wide = Ball(matrices + np.eye(7), np.full(matrices.shape, 1.0))  # holds the singular one
    for ball, expected in ((Ball(matrices), False), (wide, False), (Ball(wide.mid), True)):
        rows = [[ball[:, j, i] for i in range(j + 1)] for j in range(7)]
        with np.errstate(all="ignore"):
            assert (factorises(rows) == expected).all()


@SEEDS
def test_lines_enclose_the_lag_function(seed):
    rng = np.random.default_rng(seed)
    rates, weights = rng.uniform(-2, 2, 7), rng.normal(size=7)
    widths = 6 * 2 ** -rng.uniform(0, 14, 200)
    low = rng.uniform(0, 6 - widths)
    value, slope, error = LagFunction(Ball(rates), Ball(weights), 6).lines(low, low + widths)
    lags = np.linspace(low, low + widths, 301)
    strays = np.abs(np.exp(2j * np.pi * lags[..., None] * rates) @ weights - value - slope * lags)
    assert (strays <= error.real).all() and np.median(strays.max(axis=0) / error.real) > 0.7


@SEEDS
def test_the_radar_matrix_holds_its_exact_entries_at_every_corner(seed, monkeypatch):
    rng, size, seen = np.random.default_rng(seed), 4, []
    problem = ScaledProblem(scenario_keys(tiny(seed)))
    gaps = np.sort(rng.uniform(0.5, 1.5, (1, 2, size - 1)), axis=1)
    limits = radar.lag_limits(problem, gaps, np.array([[-9.0], [9.0]]))
    values, slopes = 1e3 * rng.normal(size=(2, size, size, 1, 2)).view(complex)[..., 0]
    monkeypatch.setattr(radar, "factorises", seen.extend)
    test = radar.RadarTest(
        problem, 1.0, in_memory({"tapers": np.zeros((0, problem.rates.mid.size))})
    )
    test._corners_hold(Ball(0.0), limits, np.array([values, slopes, 0 * values]), np.zeros((1, 2)))
    for j, i in zip(*np.tril_indices(size, -1), strict=True):
        entry = seen[j][i]
        for corner in np.ndindex(*[2] * (j - i)):
            sides = zip(range(j - 1, i - 1, -1), corner, strict=True)
            lag = sum(exact(limits[k, k + 1] if up else -limits[k + 1, k]) for k, up in sides)
            miss = abs(exact(values[j, i]) + lag * exact(slopes[j, i]) - entry.mid[corner].ravel())
            assert miss <= entry.rad < 1e-9


CONVENTIONS = [
    {},
    {"comm": {"psk_order": 2, "n_users": 3, "qos_db": [0, 3, 5], "noise_dbm": [-70, -72, -65]}},
    {"comm": {"psk_order": 8}, "conventions": {"psk_offset_deg": 11, "first_subcarrier": -2}},
    {"array": {"rail_start_wavelengths": -4}, "sensing": {"grid_step_deg": 0.7, "target_deg": -33}},
    "matrices",
]


@pytest.mark.parametrize("sections", CONVENTIONS)
def test_the_checkers_problem_is_the_referees(sections):
    instance = tiny(1, **({} if sections == "matrices" else sections))
    design, keys = random_design(instance), scenario_keys(instance)
    if sections == "matrices":
        matrices = definitions.channel(instance, design.positions).conj().swapaxes(1, 2)
        keys |= {"users": [{}, {}], "H": np.stack([matrices.real, matrices.imag], -1).tolist()}
    problem, score = ScaledProblem(keys), crossval.verify(design, instance)
    towards = definitions.steering(design.positions, instance.target_deg)
    x = design.x * towards.conj()[:, None, None] * definitions.psk_symbols(instance)[0].conj()
    x = x.reshape(4, -1) / np.sqrt(instance.budget_w / instance.n_subcarriers * (1 + TOLERANCE))
    z, (gram, lobe) = x * x.sum(0).conj() / 2, at(problem, design.positions).grams()
    ratio = np.vdot(z, gram.mid @ z).real / 8 / np.vdot(z.mean(1), lobe.mid @ z.mean(1)).real
    assert 10 * np.log10(ratio - 1) == pytest.approx(score.islr_db, abs=1e-9)
    lit = score.illumination_w / instance.illumination_w / (1 - TOLERANCE)
    assert np.mean(np.abs(x.sum(0) / 2) ** 2) / problem.floor.mid == pytest.approx(lit, rel=1e-12)
    symbols = instance.symbols.reshape(instance.n_users, -1)
    labels = np.vstack([np.arange(8) // 2, (symbols - symbols[0]) % instance.psk_order])
    member = np.unique(labels, axis=1, return_inverse=True)[1]
    channels = at(problem, design.positions).channels().mid[:, problem.subcarrier[member]]
    margins = problem.row_factors.mid[..., member].conj() * (channels.conj() * x.T).sum(2)[:, None]
    truth = definitions.ci_margins(instance, design).reshape(2, -1, 8).swapaxes(0, 1)
    assert margins.real * (1 - TOLERANCE) == pytest.approx(truth, rel=1e-9)


@SEEDS
def test_the_corners_enclose_the_matrices_and_the_channels(seed):
    rng, array = np.random.default_rng(seed), {"rail_start_wavelengths": 0} if seed % 2 else {}
    problem = ScaledProblem(scenario_keys(tiny(seed, array=array)))
    centre, half = np.array([0, 2, 4.5, 8]), 0.17 * rng.random(4)
    cut = {"centre": centre, "half": half, "aim": rng.uniform(-1, 1, 4)}
    cut["twists"] = rng.normal(0, 0.3, (problem.subcarrier.size, 4))
    found = enclose(problem, in_memory(cut | {"shares": 10 ** rng.uniform(-3, 0, (3, 4))}))
    for x in np.clip(rng.normal(size=(30, 4)), -1, 1):
        weights = np.prod(1 + corner_signs(problem) * x, axis=1) / len(found.gram.mid)
        twisted = found.channels.mid[:, :, problem.subcarrier] * found.turns.mid[:, None, :, None]
        below, above, channels = (
            np.tensordot(weights, part, 1) for part in (found.gram.mid, found.mainlobe.mid, twisted)
        )
        turn = 1 + 1j * cut["twists"] @ (x * np.abs(corner_signs(problem)[0]) - cut["aim"])
        gram, lobe = at(problem, centre + x * half).grams()
        assert min(np.linalg.eigvalsh([gram.mid - below, above - lobe.mid]).flat) >= 0
        errors = np.abs(
            at(problem, centre + x * half).channels().mid[:, problem.subcarrier] * turn[:, None]
            - channels
        )
        assert (errors <= found.channel_errors.upper).all()


def at(problem, positions):
    return OneArray(problem, Ball(positions), in_memory({}))
