"""No step of a proof over all positions claims more than is true, and the tests would notice."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from cases import solved, tiny
from odd_instances import examine_rail

import crossval
from solvers.certificate.rail import lags
from solvers.certificate.rail.batches import BoxBatch, Levels, root_box
from solvers.certificate.rail.isac import cut, series
from solvers.certificate.rail.isac import propose_cut as guide
from solvers.certificate.rail.isac import search as isac
from solvers.certificate.rail.isac.cell_log import new_log
from solvers.certificate.rail.isac.propose_arcs import Samples, SweepSettings
from solvers.certificate.rail.radar import pencil
from solvers.certificate.rail.radar import search as radar
from solvers.certificate.rail.space import SIDELOBES, all_positions, space_of
from solvers.certificate.rail.tree import BoxOutcome
from solvers.problem import Problem
from solvers.problem.arrays import random_arrays
from solvers.problem.classes import merged_classes
from solvers.problem.radar_beam import optimal_beam, radar_model
from solvers.problem.scaled import Scaled


def _small(seed, n_tx, rail=3.0, **array):
    rng = np.random.default_rng([seed, 13])
    return tiny(
        seed,
        array={"n_tx": n_tx, "n_rx": 3, "aperture_wavelengths": rail, **array},
        ofdm={"n_subcarriers": 2, "n_symbols": 2},
        sensing={"target_deg": int(rng.integers(-40, 41)), "mainlobe_halfwidth_deg": 8},
        power={"illumination_w": rng.uniform(0.1, 0.8) * n_tx},
        comm={"n_users": 2, "qos_db": 8},
    )


def _scan(instance, step):
    """Every admissible array on a grid."""
    grid = np.arange(instance.rail[0], instance.rail[1] + 1e-9, step)
    arrays = np.array(list(itertools.combinations(grid, instance.n_tx)))
    is_spaced = (np.diff(arrays) >= instance.min_spacing_wavelengths - 1e-9).all(axis=1)
    return arrays[is_spaced & ((arrays[:, 0] == 0) | (not instance.is_pinned))]


def _radar_ratio(instance, positions):
    return optimal_beam(radar_model(instance, positions)).islr


@pytest.mark.parametrize(("seed", "n_tx", "step"), [(0, 2, 0.01), (1, 3, 0.1), (2, 3, 0.1)])
def test_the_radar_bound_and_its_regions_agree_with_a_scan(seed, n_tx, step):
    instance = _small(seed, n_tx, 4.0)
    proof = crossval.bound(instance, "any", problem="radar", jobs=1)
    least = min(_radar_ratio(instance, array) for array in _scan(instance, step))
    assert proof.lower_bound_db <= proof.islr_db <= 10 * math.log10(least) + 1e-6
    assert proof.gap_db <= 0.005 and np.ptp(proof.regions, axis=1).max() < 0.5
    gaps, (low, high) = np.diff(proof.positions), proof.regions.swapaxes(0, 1)
    assert any(((low <= own) & (own <= high)).all(axis=1).any() for own in (gaps, gaps[::-1]))


@pytest.mark.parametrize(
    ("seed", "n_tx", "step", "array"),
    [(0, 2, 0.025, {}), (4, 2, 0.2, {"rail_start_wavelengths": -1}), (3, 3, 0.125, {})],
)
@pytest.mark.sweep(1)
def test_no_isac_bound_exceeds_a_scan(seed, n_tx, step, array):
    instance = _small(seed, n_tx, **array)
    proof = crossval.bound(instance, "any", gap_db=0.05, jobs=1)
    rows = [solved(instance, "decomposition", array).row for array in _scan(instance, step)]
    assert proof.status == "reached" and proof.gap_db <= 0.05
    assert proof.lower_bound_db <= min(row["islr_db"] for row in rows if row["feasible"])
    assert proof._certificate.isac.ratio > proof._certificate.radar.ratio


def _line_excess():
    """How far a Gram entry strays outside the error of its line."""
    rng, worst = np.random.default_rng(0), -np.inf
    slopes, weights = 1j * rng.uniform(-12, 12, 9), rng.uniform(size=(1, 9))
    table = lags.lag_table(slopes, weights, 6.0)
    for _ in range(300):
        width = 6 * 2 ** -rng.uniform(0, 10)
        points = rng.uniform(0, 6 - width) + np.linspace(0, width, 41)
        value, slope, error = lags.enclose.py_func(table, 0, points[0], points[-1], points[7])
        truth = np.exp(np.outer(points, slopes)) @ weights[0]
        worst = max(worst, np.abs(truth - value - slope * (points - points[7])).max() - error)
    return worst


@pytest.fixture
def interpreted(monkeypatch):
    """Helpers cannot be called from Python, so run their source instead."""
    for module in (lags, pencil):
        for name, value in vars(module).copy().items():
            if hasattr(value, "py_func") and name not in ("_fit_lines", "_line"):
                function = value.py_func
                function.py_func = function
                monkeypatch.setattr(module, name, function)


def test_lines_enclose_the_gram_entries(interpreted):
    assert _line_excess() <= 1e-13


def _false_radar_boxes():
    """How many boxes pass the corner test at a level that an array inside them refutes."""
    instance, rng, passed = _small(1, 3, 6.0), np.random.default_rng(0), 0
    space, matrices, corners = space_of(instance), pencil.new_pencil(3), pencil.new_corners(3)
    for _ in range(24):
        low = rng.uniform(0.5, 2.4, 2)
        gaps = np.array([low, low + 0.6 * 2 ** -rng.uniform(0, 5)])
        points = itertools.product(*np.linspace(*gaps, 3).T)
        ratio = min(_radar_ratio(instance, np.cumsum([0, *point])) for point in points)
        limits = all_positions(instance, anywhere=True)
        pencil.linearise(space, SIDELOBES, ratio * 1.0001, gaps, limits, matrices)
        passed += not pencil.failing_corner(space, matrices, 0.0, 0.0, 0.0, corners)
    return passed


def test_no_radar_box_passes_above_an_array_inside_it(interpreted):
    assert _false_radar_boxes() == 0


def test_a_radar_test_without_remainders_is_caught(interpreted, monkeypatch):
    def chord(*arguments):
        value, slope, error = lags.enclose(*arguments)
        return value, slope, 0 * error

    monkeypatch.setattr(pencil, "enclose", chord)
    assert _false_radar_boxes() > 0


def test_a_radar_test_that_skips_a_corner_is_caught(interpreted, monkeypatch):
    double = pencil._double

    def all_but_one(corners, rows, count, half):
        double(corners, rows, count, half)
        if rows == 2:
            corners.offsets[rows, 3] = corners.offsets[rows, 1]

    monkeypatch.setattr(pencil, "_double", all_but_one)
    assert _false_radar_boxes() > 0


def _series_excess():
    """For G ⪯ B, B_ML ⪯ the corners' interpolation, and the channel's error: the worst breach."""
    instance, rng = _small(4, 3, rail_start_wavelengths=0), np.random.default_rng(0)
    model, worst = series.SeriesModel(instance), np.full(3, -np.inf)
    for centre in random_arrays(instance, 12, rng):
        lines = model.series(centre + np.outer([-1, 1], rng.uniform(0.01, 0.16, 3)))
        x = np.column_stack([rng.uniform(-1, 1, (3, 5)), model.signs[:, 1:]])
        gram, axes, _, _ = cut._gram_below(model, lines, x, np.eye(3, dtype=complex))
        lobes = cut._lobe_above(model, lines, model.signs[:, 1:].copy(), axes, energy_ratio=1)
        for point, below in zip(x.T, gram.transpose(2, 0, 1), strict=True):
            truth = Scaled(instance, centre + point * lines.half, merged_classes(instance))
            turned = truth.beam[:, None] * np.sqrt(3) * axes
            shares = np.prod(1 + model.signs[:, 1:] * point[:, None], axis=0) / 8
            above = np.tensordot(shares, lobes, 1)
            steering = (lines.paths[:, 0] + lines.paths[:, 1] * point[:, None]).T
            channel = (model.gains @ steering.reshape(*model.strengths.shape, 3)).swapaxes(0, 1)
            error = np.abs(truth.channel * truth.beam.conj() * np.sqrt(3) - channel)
            breaches = (
                np.linalg.eigvalsh(below - turned.conj().T @ truth.gram @ turned)[-1],
                np.linalg.eigvalsh(turned.conj().T @ truth.mainlobe_gram @ turned - above)[-1],
                (error - lines.channel_errors.transpose(1, 2, 0)).max(),
            )
            worst = np.maximum(worst, breaches)
    return worst


def test_series_enclose_the_matrices_and_the_channel():
    assert _series_excess().max() <= 0


@pytest.mark.parametrize(
    ("part", "dropped"),
    [
        (0, lambda s: {"angles": s.angles * (np.arange(5) < 2)[:, None], "tail": 0 * s.tail}),
        (1, lambda s: {"lobe_error": 0 * s.lobe_error}),
        (2, lambda s: {"channel_errors": 0.7 * s.channel_errors}),
    ],
)
def test_a_dropped_remainder_is_caught(monkeypatch, part, dropped):
    expand = series.SeriesModel._expand

    def without(*arguments):
        whole = expand(*arguments)
        return whole._replace(**dropped(whole))

    monkeypatch.setattr(series.SeriesModel, "_expand", without)
    assert _series_excess()[part] > 0


@cache
def _designs_in_a_box(seed):
    """An instance, a box of positions, and the solver's (positions, u, s, T, ML) inside it."""
    instance, rng = _small(seed, 3), np.random.default_rng(seed)
    half = 0.03 / 3 ** (seed % 3) * np.array([1e-5, 1, 1])
    box, basis = (
        np.array([0, 1.1, 2.3]) + np.outer([-1, 1], half),
        series.SeriesModel(instance).basis,
    )
    points = [*rng.uniform(*box, (4, 3)), *itertools.product([0], *box[:, 1:].T)]
    designs = []
    for positions in np.array(points) * [0, 1, 1]:
        scaled = Scaled(instance, positions, merged_classes(instance))
        x = scaled.from_design(solved(instance, "decomposition", positions).design)
        assert scaled.violation(x) < 1e-6
        lit = scaled.illumination(x)
        z = x * (x @ scaled.beam.conj()).conj()[:, None] / lit
        mean = scaled.weight @ z
        total = scaled.weight @ np.einsum("ci,ij,cj->c", z.conj(), scaled.gram, z).real
        beam = (mean * scaled.beam.conj() * np.sqrt(3) @ basis)[1:].view(float)
        designs.append(
            (positions, lit, beam, total, np.vdot(mean, scaled.mainlobe_gram @ mean).real)
        )
    return instance, box, designs


def _cut_slacks(seed, skipped_corner=None, shortfall=1e-4):
    """Over a few passes, T - L·ML less the cut's value: at each design's array, and on the box."""
    instance, box, designs = _designs_in_a_box(seed)
    arrays, lits, beams, totals, lobes = map(np.array, zip(*designs, strict=True))
    model, level = series.SeriesModel(instance), (totals / lobes).min()
    if skipped_corner is not None:
        model.signs[:, skipped_corner] = model.signs[:, skipped_corner % 4 + 1]
    region = cut.Region(
        box,
        np.array([lits.min() - 1e-4, min(lits.max() + 1e-4, 1)]),
        np.array([beams.min(axis=0) - 1e-3, beams.max(axis=0) + 1e-3]),
    )
    guess, truths, slacks = guide.first_guide(model, box.mean(axis=0)), totals - level * lobes, []
    for _ in range(10):
        guess = guide.placed(model, guess, region)
        samples = Samples.new(guess.phasors, guess.multipliers, 2)
        found = cut.prove(
            model,
            region,
            level,
            guess.choice,
            SweepSettings(samples, 1e-5, 2.0, shortfall, new_log()),
        )
        if found is None:
            guess = guide.stiffened(model, guess, level)
            continue
        whole, corners, _ = cut.least_value(model, found, box, 0.5)
        here = [found.corner_values(np.array([point, point]))[0] for point in arrays]
        slacks.append([*(truths - here), truths.min() - whole])
        guess, _ = guide.learn(model, region, guess, found, samples, corners)
    return np.array(slacks) / lobes.mean() / level


@pytest.mark.parametrize("shortfall", [np.inf, -np.inf], ids=["arcs", "tiles"])
def test_cuts_lie_below_the_fixed_position_solver_and_mostly_close_to_it(shortfall):
    slacks = [_cut_slacks(seed, None, shortfall).min() for seed in range(3, 9)]
    assert min(slacks) >= 0 and np.median(slacks) < 0.02


def test_a_cut_that_skips_a_corner_is_caught():
    assert min(_cut_slacks(5, corner)[:, -1].min() for corner in range(1, 5)) < 0


def _outcome(instance, problem, ratio, box=None):
    box = root_box(instance, problem) if box is None else box
    reply = BoxBatch(
        instance, problem, Levels(enough=ratio, clear=ratio, blocking=0.0), box[None], 600.0
    ).prove()
    return reply.subtrees[0].outcome


@pytest.mark.parametrize("seed", range(3))
def test_no_radar_level_above_the_optimum_is_proven(seed):
    instance = _small(seed, 4, 5.0)
    ratio = 10 ** (solved(instance, "eigen", "movable", "radar").row["islr_db"] / 10)
    assert _outcome(instance, Problem.RADAR, ratio * 0.99) is BoxOutcome.FINISHED
    assert _outcome(instance, Problem.RADAR, ratio * 1.0001) is not BoxOutcome.FINISHED


def _proves_too_much_near(positions):
    instance = _small(3, 3)
    row, box = solved(instance, "decomposition", positions).row, root_box(instance, Problem.ISAC)
    box[:, 1:3] = np.add.outer([-0.02, 0.02], positions[1:])
    ratio = 1.01 * 10 ** (row["islr_db"] / 10)
    return _outcome(instance, Problem.ISAC, ratio, box) is BoxOutcome.FINISHED


@pytest.mark.parametrize("positions", [[0, 1.5, 2.4], [0, 0.9, 2.4]])
def test_isac_covers_an_array_and_its_mirror_image(positions):
    assert not _proves_too_much_near(positions)


def test_a_wrongly_skipped_mirror_image_is_caught(monkeypatch):
    """Users tell an array from its mirror image, so only radar alone may skip it."""
    search = radar.search

    def mirrored(space, gaps, limits, goal, work):
        return search(space, gaps, limits, goal._replace(mirror=True), work)

    monkeypatch.setattr(isac.radar, "search", mirrored)
    assert _proves_too_much_near([0, 1.5, 2.4])


@pytest.mark.parametrize("seed", [0, 2, 5, 6, 7, 9, 12, 20, 24, 105, 198])
@pytest.mark.sweep(4)
def test_odd_instances(seed, tmp_path):
    assert examine_rail(seed, 1.0, tmp_path / "certificate.json")


def test_the_price_on_spacing_never_raises_a_cut_at_an_admissible_array():
    model, rng = series.SeriesModel(_small(0, 3)), np.random.default_rng(0)
    box = np.array([[0, 0.9, 1.35], [0, 1.1, 1.55]])
    values = (np.array([0, -1, 1]) @ model.signs + 0.3 * rng.random(5))[None].repeat(2, axis=0)
    found = cut.RegionCut(values, box.mean(axis=0), np.full(3, 0.1), *[None] * 8)
    least = cut.least_value(model, found, box, 0.5)[0]
    arrays = [array for array in rng.uniform(*box, (300, 3)) if array[2] - array[1] >= 0.5]
    truth = min(found.corner_values(np.array([array, array]))[0] for array in arrays)
    assert values[0, 1:].min() < least <= truth
