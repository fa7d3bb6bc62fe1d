import numpy as np
import pytest
from cases import EVERY, REFERENCE, best_known, case, random_design, solved, tiny

import crossval
from crossval import Design
from crossval.referee import definitions
from crossval.referee.assessment import assess
from crossval.referee.sidelobes import sidelobes


@pytest.mark.parametrize(("name", "array"), EVERY)
def test_reference_designs(name, array):
    instance, design = case(name), best_known(name, array)
    score = assess(instance, design)
    assert score.islr_db == pytest.approx(REFERENCE[name][array]["isac_db"], abs=1e-6)
    assert score.feasible
    assert score.kkt_residual < 1e-3
    assert crossval.islr_gradient(instance, design)[0] == pytest.approx(
        10 ** (score.islr_db / 10), rel=1e-11
    )


def test_ambiguity_equals_time_domain_correlation():
    instance = tiny(ofdm={"n_subcarriers": 5, "n_symbols": 3}, sensing={"grid_step_deg": 10})
    design = random_design(instance)
    samples = np.fft.ifft(design.x, axis=1, norm="ortho")

    def steer(positions, degrees):
        return np.exp(2j * np.pi * positions * np.sin(np.radians(degrees)))

    sent = np.einsum("i,iqm->qm", steer(design.positions, 10).conj(), samples)
    expected = np.zeros((19, 5, 3), complex)
    for g, lag, doppler in np.ndindex(expected.shape):
        rho = np.vdot(steer(np.arange(4) / 2, 10 * g - 90), steer(np.arange(4) / 2, 10))
        matched = np.einsum(
            "iqm,i->qm", np.roll(samples, -lag, 1).conj(), steer(design.positions, 10 * g - 90)
        )
        expected[g, lag, doppler] = (
            rho * (sent * matched * np.exp(2j * np.pi * doppler * np.arange(3) / 3)).sum()
        )
    np.testing.assert_allclose(crossval.ambiguity(instance, design), expected, atol=1e-10)
    power = np.abs(expected) ** 2
    assert sidelobes(instance, design).islr == pytest.approx(power.sum() / power[10, 0, 0] - 1)


@pytest.mark.parametrize("seed", range(3))
def test_gradients_of_both_implementations(seed):
    instance = tiny(seed)
    design = random_design(instance, seed)
    x, positions = design.x, design.positions
    slow = sidelobes(instance, design)
    _, by_x, by_position = crossval.islr_gradient(instance, design)
    for gradient in (slow.waveform_gradient, by_x):
        assert (
            crossval.check_gradient(
                lambda v: sidelobes(instance, Design(v, positions)).islr, gradient, x
            )
            < 1e-6
        )
    for gradient in (slow.position_gradient, by_position):
        assert (
            crossval.check_gradient(
                lambda d: sidelobes(instance, Design(x, d)).islr, gradient, positions
            )
            < 1e-6
        )


def test_gradient_checker_sees_a_sign_and_a_factor():
    point = np.array([1 + 2j, -0.5j])

    def energy(x):
        return np.vdot(x, x).real

    assert crossval.check_gradient(energy, -2 * point, point) == pytest.approx(2, rel=1e-4)
    assert crossval.check_gradient(energy, point, point) == pytest.approx(0.5, rel=1e-4)


def test_two_row_ci_equals_the_papers_wedge():
    instance = tiny(comm={"psk_order": 8, "qos_db": 20})
    design = random_design(instance)
    zeta = definitions.received(instance, design) * definitions.psk_symbols(instance).conj()
    depth = (zeta.real - 1e-4) * np.sin(np.pi / 8) - np.abs(zeta.imag) * np.cos(np.pi / 8)
    margins = definitions.ci_margins(instance, design)
    np.testing.assert_allclose(margins.min(axis=0) - 1, depth / (1e-4 * np.sin(np.pi / 8)))
    rows, threshold = crossval.ci_constraints(instance, design.positions)
    public = np.einsum("inmr,inm->nmr", rows.conj(), design.x).real / threshold
    np.testing.assert_allclose(public.min(axis=2), margins.min(axis=(0, 1)))


@pytest.mark.parametrize(
    ("scale", "shift", "name", "expected"),
    [
        (1 + 1e-6, 0, "power_violation", 2e-6),
        (1 - 3e-6, 0, "ci_violation", 3e-6),
        (1 - 3e-6, 0, "illumination_violation", 6e-6),
        (1, 2e-6, "position_violation", 2e-6),
    ],
)
def test_each_constraint_just_past_its_tolerance(scale, shift, name, expected):
    design = best_known("bright", "dense")
    score = assess(case("bright"), Design(scale * design.x, design.positions + shift))
    assert getattr(score, name) == pytest.approx(expected, rel=0.03)
    assert not score.feasible


def test_positions_out_of_order_or_off_the_rail():
    instance = tiny()
    x = random_design(instance).x
    assert assess(instance, Design(x, np.array([0, 4, 2, 6]))).position_violation == 2.5
    assert assess(instance, Design(x, np.array([0, 2, 4, 11]))).position_violation == 1


def test_kkt_residual_tells_stationary_from_not():
    instance, design = case("bpsk"), best_known("bpsk", "virtual")
    assert assess(instance, design).kkt_residual_with_positions > 0.1
    assert assess(instance, best_known("bpsk", "movable")).kkt_residual_with_positions < 1e-3
    noisy = Design(design.x + 0.02 * random_design(instance).x, design.positions)
    assert assess(instance, crossval.restore_feasibility(instance, noisy)).kkt_residual > 0.1
    assert solved(instance, "decomposition", "sparse", "comm").row["kkt_residual"] < 1e-6
    assert assess(instance, design, "comm").kkt_residual > 0.1


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, RuntimeError])
@pytest.mark.parametrize("array", ["virtual", "movable"])
def test_kkt_residuals_survive_a_failure_of_nnls(array, error, monkeypatch):
    def fail(matrix, target):
        raise error

    instance, design = case("bright"), best_known("bright", array)
    expected = assess(instance, design)
    monkeypatch.setattr("scipy.optimize.nnls", fail)
    score = assess(instance, design)
    for name in ("kkt_residual", "kkt_residual_with_positions"):
        assert getattr(score, name) == pytest.approx(getattr(expected, name), abs=1e-8)


def test_a_zero_waveform_is_infeasible_and_has_no_islr():
    result = crossval.verify(Design(np.zeros((4, 4, 2)), np.arange(4.0)), tiny())
    assert result.verdict == "infeasible"
    assert np.isnan(result.islr_db)
