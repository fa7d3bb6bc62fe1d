import numpy as np
import pytest
from cases import random_design, solved, tiny
from scipy.optimize import minimize

import crossval
from crossval import Design, ambiguity, steering

pytestmark = pytest.mark.parametrize("seed", range(6))


def _of_rank(instance, rank, seed):
    design = random_design(instance, seed)
    left, values, right = np.linalg.svd(design.x.reshape(4, -1), full_matrices=False)
    return Design(
        ((left * values)[:, :rank] @ right[:rank]).reshape(instance.shape), design.positions
    )


def test_proposition_1(seed):
    instance = tiny(seed)
    design, positions = random_design(instance, seed), random_design(instance, seed + 50).positions
    moved, shift = (
        crossval.compensate_phase(instance, design, positions),
        positions - design.positions,
    )
    np.testing.assert_allclose(
        ambiguity(instance, moved, [10]), ambiguity(instance, design, [10]), atol=1e-9
    )
    mismatch = crossval.compensation_mismatch(instance, shift, 40)
    predicted = (steering(design.positions, 40).conj() * mismatch) @ design.x[:, :, 0]
    np.testing.assert_allclose(steering(positions, 40).conj() @ moved.x[:, :, 0], predicted)
    assert not np.allclose(ambiguity(instance, moved, [40]), ambiguity(instance, design, [40]))
    whole = np.array([0, 1, 1, 2 + seed]) / (np.sin(np.radians(40)) - np.sin(np.radians(10)))
    np.testing.assert_allclose(crossval.compensation_mismatch(instance, whole, 40), 1)
    moved = crossval.compensate_phase(instance, design, design.positions + whole)
    np.testing.assert_allclose(
        ambiguity(instance, moved, [40]), ambiguity(instance, design, [40]), atol=1e-9
    )


def test_rank_is_retained_under_the_three_conditions(seed):
    rank = 1 + seed % 4
    found = crossval.analyse_rank(tiny(seed), _of_rank(tiny(seed), rank, seed))
    assert found.conditions_hold and found.waveform_rank == found.ambiguity_rank == rank


def test_each_condition_can_fail_and_the_bound_still_holds(seed):
    coarse = tiny(seed, sensing={"grid_step_deg": 90, "target_deg": 1})
    found = crossval.analyse_rank(coarse, random_design(coarse, seed))
    assert not found.grid_spans_array and found.ambiguity_rank < found.waveform_rank
    instance = tiny(seed)
    design = random_design(instance, seed)
    beam = steering(design.positions, 10) / 2
    design.x[:, 1:] -= beam[:, None, None] * np.tensordot(beam.conj(), design.x[:, 1:], 1)
    found = crossval.analyse_rank(instance, design)
    assert not found.every_element_illuminates and (found.ambiguity_rank, found.waveform_rank) == (
        2,
        4,
    )
    broadside = tiny(seed, sensing={"target_deg": 0})
    assert not crossval.analyse_rank(broadside, random_design(broadside, seed)).no_receive_null


def test_theorem_1_and_the_higher_rank_decomposition(seed):
    instance = tiny(seed)
    angular, range_doppler = crossval.factor_ambiguity(
        instance, design := _of_rank(instance, 1, seed)
    )
    np.testing.assert_allclose(
        angular[:, None, None] * range_doppler, ambiguity(instance, design), atol=1e-9
    )
    weights, components = crossval.decompose_ambiguity(
        instance, design := _of_rank(instance, 3, seed)
    )
    assert components.shape == (3, 3, 4, 2)
    np.testing.assert_allclose(
        np.tensordot(weights, components, 2), ambiguity(instance, design), atol=1e-9
    )
    with pytest.raises(crossval.InputError, match="rank 3"):
        crossval.factor_ambiguity(instance, design)


def test_theorem_2(seed):
    instance = tiny(seed)
    design = random_design(instance, seed)
    compressed = crossval.compress_to_rank_one(
        instance, design, np.random.default_rng(seed).uniform(0, 7, (4, 2))
    )
    expected = np.zeros((181, 4, 2), complex)
    expected[:, 0, 0] = ambiguity(instance, design)[:, 0, 0]
    np.testing.assert_allclose(ambiguity(instance, compressed), expected, atol=1e-9)
    assert np.linalg.norm(compressed.x) <= np.linalg.norm(design.x)
    assert crossval.verify(compressed, instance).rank == 1


def test_corollary_1(seed):
    instance = tiny(seed, power={"illumination_w": 0.5 + seed / 2})
    positions = random_design(instance, seed).positions
    optimum = crossval.rank_one_optimum(instance, positions)
    score = crossval.verify(optimum, instance, problem="radar")
    assert score.feasible and score.rank == 1 and score.gap_db < 1e-4
    np.testing.assert_allclose((np.abs(optimum.x) ** 2).sum(axis=0), 1 / 4)
    assert score.islr_db <= solved(instance, "decomposition", positions).row["islr_db"]


def test_proposition_2(seed):
    margins, multipliers = np.random.default_rng(seed).standard_normal((2, 6))

    def lagrangian(u):
        return multipliers @ (u - margins) + ((u - margins) ** 2).sum() / (2 * 0.3)

    found = minimize(lagrangian, np.ones(6), bounds=[(0, None)] * 6, tol=1e-12).x
    np.testing.assert_allclose(crossval.optimal_slack(margins, multipliers, 0.3), found, atol=1e-5)
