"""One test for each `require` in the six proofs.

Where soundness needs the guard, the test forges a witness for a false claim. Elsewhere it checks
the message, and a comment says why no forgery exists. tests/benchmarks/guards.py removes each guard
in turn.
"""

import numpy as np
import pytest
from forgeries import (
    FALSE_DB,
    NO_SPLITS,
    POSITIONS,
    TRUE_DB,
    Claim,
    assert_only_this_guard_refuses,
    assert_refused,
    covering,
    covering_without_designs,
    eigenvalue,
    grid,
    instance,
    isac,
    radar,
    score,
    statement,
    user,
)

STEPS = {"position_step_wavelengths": 0.5}
WITH_H = {"users": [{}], "H": np.ones((1, 2, 1, 2)).tolist()}
FAINT_USER = instance(users=[user(gain=1e-9)])  # only the radar problem has a feasible design


@pytest.mark.parametrize(
    ("witness", "positions"),
    [(eigenvalue, POSITIONS), (covering, POSITIONS), (radar, "any"), (isac, "any"), (grid, "any")],
)
def test_before_it_is_forged_each_witness_proves_a_true_claim(tmp_path, witness, positions):
    claim = Claim(witness(), instance(limits=STEPS), positions, lower_bound_db=TRUE_DB)
    assert statement(claim.written(tmp_path)).endswith(f"below {TRUE_DB:.1f} dB.")


def test_an_eigenvalue_inequality_that_fails(tmp_path):
    message = "Lemma 7: the eigenvalue inequality does not hold"
    assert_only_this_guard_refuses(tmp_path, Claim(eigenvalue()), message)


def test_power_prices_without_a_limit(tmp_path):
    # Only a clearer message: the weighted budget would be NaN, which the next guard refuses.
    claim = Claim(eigenvalue(power_prices=[1, 1, 1]))
    assert_refused(tmp_path, claim, "Lemma 20: the instance limits no antenna's power")


def test_power_prices_that_are_all_zero(tmp_path):
    # Only a clearer message: the scales would be NaN, and so would every later test.
    claim = Claim(eigenvalue(power_prices=[0, 0, 0]), instance(limits={"antenna_w": 0.5}))
    assert_refused(tmp_path, claim, "Lemma 20: the weighted budget is not positive")


def test_a_covering_proof_for_the_radar_problem(tmp_path):
    claim = Claim(covering_without_designs(), FAINT_USER, problem="radar")
    assert_only_this_guard_refuses(tmp_path, claim, "a radar claim cannot use the users")


def test_directions_that_hold_more_than_the_mainlobe(tmp_path):
    """R is then negative, so the cap adds energy to B′."""
    claim = Claim(covering(directions=np.ones((2, 1)), jensen=[20]))
    message = "Lemma 8: the directions hold more than the mainlobe does"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_a_cap_below_the_claim(tmp_path):
    """The direction holds almost none of the mainlobe, and the rest is not paid for."""
    claim = Claim(covering(directions=np.full((2, 1), 0.01), cap=0, jensen=[20]))
    assert_only_this_guard_refuses(tmp_path, claim, "Lemma 8: the claim is above the witness's cap")


def test_jensens_inequality_with_too_large_a_factor(tmp_path):
    claim = Claim(covering(jensen=[20]))
    assert_only_this_guard_refuses(tmp_path, claim, "Lemma 8: Jensen's inequality does not hold")


def test_a_copy_with_a_scale_above_one(tmp_path):
    """It holds only for designs that give the user 100 times the power that it needs."""
    cut = {"prices": [1, 0], "multipliers": np.full((1, 2, 1), 0.5)}
    claim = Claim(covering(cut, {"weights": [[0, 1]]}, scales=[100]))
    message = "Lemma 9: a copy's scale is not between 0 and 1"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_coordinates_that_do_not_span_the_space(tmp_path, monkeypatch):
    # No witness can cause this, only a faulty `eigh`. The cell at r = 0 would then have no bound.
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda m: (m[0], 0 * m) if len(m) == 1 else eigh(m))
    message = "Lemma 10: the new coordinates do not span the space"
    assert_refused(tmp_path, Claim(covering()), message)


def test_a_cell_without_a_bound(tmp_path):
    # Only a clearer message: the cut's constant is NaN, which fails each box that uses it.
    claim = Claim(covering({"prices": [0, 0]}))
    assert_refused(tmp_path, claim, "Lemma 10: a cell of cuts-0.npz cut0 has no bound")


def test_a_box_without_weights(tmp_path):
    # Lemma 11 needs this, but the next guard refuses it too: a sum of 0 has a negative lower end.
    claim = Claim(covering(boxes={"weights": [[0, 0]]}))
    assert_refused(tmp_path, claim, "Lemma 11: a box of boxes-0.npz has no weights")


def test_a_box_that_the_cuts_do_not_prove(tmp_path):
    message = "Lemma 11: the cuts do not prove a box of boxes-0.npz"
    assert_only_this_guard_refuses(tmp_path, Claim(covering()), message)


def test_a_taper_above_one(tmp_path):
    claim = Claim(radar(tapers=np.full((1, 7), 100)), positions="any")
    assert_only_this_guard_refuses(tmp_path, claim, "Lemma 13: a taper raises a sidelobe")


def test_a_radar_inequality_that_fails(tmp_path):
    message = "Lemma 13: the radar inequality does not hold on a box of boxes-0.npz"
    assert_only_this_guard_refuses(tmp_path, Claim(radar(), positions="any"), message)


def test_an_isac_proof_for_the_radar_problem(tmp_path):
    witness = isac({"multipliers": np.full((1, 2, 4), 1e6), "balance": 100})
    claim = Claim(witness, FAINT_USER, "any", "radar")
    assert_only_this_guard_refuses(tmp_path, claim, "a radar claim cannot use the users")


def test_an_isac_proof_with_the_channels_of_one_array(tmp_path):
    # Only a clearer message: a cut needs the paths, and raises an error without them.
    claim = Claim(isac(), instance(**WITH_H), "any")
    assert_refused(tmp_path, claim, "H says nothing about the channels of other arrays")


def test_a_region_that_is_said_to_be_empty(tmp_path):
    claim = Claim(isac(boxes={"reasons": [-2]}), positions="any")
    message = "Lemma 15: a region of boxes-0.npz is not empty"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_bends_below_the_mainlobe(tmp_path):
    """The mainlobe's tangent is taken far from every design, and its error is not paid for."""
    keys = instance(sensing={"mainlobe_halfwidth_deg": 40})
    claim = Claim(isac({"expected": [[1, 10]], "bends": [0]}), keys, "any", lower_bound_db=0)
    message = "Lemma 17: S and the bends of boxes-0.npz cut0 are not above the mainlobe"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_a_cost_that_is_not_convex(tmp_path):
    # Only a clearer message: the checker divides by each curvature, which gives NaN unless it is
    # positive. Lemma 19's test then fails.
    claim = Claim(isac({"given_up": 10}), positions="any")
    assert_refused(tmp_path, claim, "Lemma 17: a class's cost in boxes-0.npz cut0 is not convex")


def test_an_arc_of_a_whole_turn(tmp_path):
    """Its polygon shrinks to one point. That is the phase which serves the user worst."""
    one_cell = NO_SPLITS | {"middles": [0], "touches": [[0], [0]], "origins": [0.5]}
    cut = one_cell | {"multipliers": np.full((1, 2, 1), 100), "balance": 100}
    claim = Claim(isac(cut), positions="any")
    assert_only_this_guard_refuses(tmp_path, claim, "Lemma 18: boxes-0.npz cut0 has a long arc")


def test_a_cut_for_another_illumination(tmp_path):
    """The cut holds only for designs that hardly light the target."""
    dim = [[1e-12, 0, 0], [1e-12, 0, 0]]
    cut = {"region": dim, "multipliers": np.ones((1, 2, 4)), "balance": 100}
    claim = Claim(isac(cut), positions="any")
    message = "Lemma 19: a region is outside boxes-0.npz cut0"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_a_cut_for_other_positions(tmp_path):
    """The cut's bound would be extrapolated from a gap of 1.1 wavelengths, which is a poor one."""
    claim = Claim(isac({"centre": [0, 1.1]}), positions="any", lower_bound_db=3)
    message = "Lemma 19: a region is outside boxes-0.npz cut0"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_a_cut_with_a_negative_margin(tmp_path):
    message = "Lemma 19: boxes-0.npz cut0 does not prove the bound on its region"
    assert_only_this_guard_refuses(tmp_path, Claim(isac(), positions="any"), message)


def test_steps_within_the_tolerance(tmp_path):
    """The first antenna may then stand one step before the rail, and no listed array does."""
    step, length = 2.0**-20, 2.0**-7
    rail = {"aperture_wavelengths": length, "min_spacing_wavelengths": length}
    # The referee reads no step this short. Both arrays stand exactly on the steps.
    best_listed, rival = (
        score(instance(array=rail), "radar", positions=[first, length + step])
        for first in (0, -step)
    )
    keys = instance(array=rail, limits={"position_step_wavelengths": step})
    claim = Claim(grid(), keys, "any", "radar", (best_listed.islr_db + rival.islr_db) / 2)
    assert_only_this_guard_refuses(tmp_path, claim, "Lemma 21: the rail has no steps", rival)


def test_a_grid_with_the_channels_of_one_array(tmp_path):
    # The proof would hold for the same H on every array, but the instance does not state that.
    claim = Claim(grid(), instance(limits=STEPS, **WITH_H), "any")
    assert_refused(tmp_path, claim, "Lemma 21: H holds for one array only")


def test_a_grid_with_a_negative_spacing(tmp_path):
    # The referee refuses such an instance, so it has no feasible design to refute a bound.
    claim = Claim(grid(), instance(array={"min_spacing_wavelengths": -0.5}, limits=STEPS), "any")
    assert_refused(tmp_path, claim, "Lemma 21: the least spacing is negative")


def _by_aperture(interpolator):
    head = {"method": "aperture", "interpolator": interpolator, "target_weight": 1, "share": 0.5}
    return Claim({"head": head}, positions="any")


def test_an_interpolator_above_its_share(tmp_path):
    """On so short a rail, a large enough interpolator fits any mainlobe."""
    rates = np.sin(np.radians([-90, -60, -30, 30, 60, 90]))
    sidelobes = np.cos(2 * np.pi * np.outer(np.linspace(-0.25, 0.25, 9), rates)) / np.sqrt(7)
    half = np.linalg.lstsq(2 * sidelobes[:, :3], np.ones(9))[0]
    heights = [np.sqrt(10 ** (FALSE_DB / 10) / 7), 1]  # of the mainlobe's row and the target's
    claim = _by_aperture(np.outer(heights, [*half, *half[::-1]]))
    assert_only_this_guard_refuses(tmp_path, claim, "Lemma 22: the interpolator is too large")


def test_an_interpolator_that_does_not_fit(tmp_path):
    message = "Lemma 22: the sidelobes do not determine the mainlobe well enough"
    assert_only_this_guard_refuses(tmp_path, _by_aperture(np.zeros((2, 6))), message)
