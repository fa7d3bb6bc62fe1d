"""One test for each `require` that reads the instance, the claim or a witness's files.

Where soundness needs the guard, the test forges a witness for a false claim. Elsewhere it checks
the message, and a comment says why no forgery exists. tests/benchmarks/guards.py removes each guard
in turn.
"""

import json
import math

import numpy as np
import pytest
from forgeries import (
    BEAM,
    TRUE_DB,
    Claim,
    assert_false_and_refused,
    assert_only_this_guard_refuses,
    assert_refused,
    covering_without_designs,
    eigenvalue,
    instance,
    radar,
    score,
    user,
)

import crossval

TARGET_AT_30 = {"target_deg": 30}
BEAM_TO_30 = np.array([1, 1j]) / math.sqrt(2)


# The referee refuses these instances too, so they have no feasible design to refute a bound.
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (instance(version=5), "the instance has an unknown version"),
        (instance(array={"n_rx": 1.5}), "n_rx must be a whole number from 1"),
        (instance(power={"budget_w": 0}), "budget_w must be positive"),
        (instance(power={"budget_w": True}), "True is not a number"),
        (instance(power={"budget_w": math.inf}), "inf is not a number"),
        (instance(power=[1, 1.9]), "expected an object with the keys budget_w illumination_w "),
        (instance(users=[{"paths": []}]), "a user has no paths"),
        (instance(H=np.ones((1, 2, 1, 2)).tolist()), "there are both paths and H"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_instance_that_states_no_problem(tmp_path, keys, message):
    with pytest.raises(crossval.InputError):
        crossval.load_scenario(keys)
    assert_refused(tmp_path, Claim(eigenvalue(), keys), message)


def test_a_missing_key(tmp_path):
    # Only a clearer message: the checker has no default for it, so its use raises a KeyError.
    keys = instance()
    del keys["array"]["n_rx"]
    assert_refused(tmp_path, Claim(eigenvalue(), keys), "the key n_rx is missing")


def test_a_key_that_appears_twice(tmp_path):
    # This protects a person who reads the first value. The proof would hold for the last one.
    text = json.dumps(instance()).replace('"n_rx": 1', '"n_rx": 8, "n_rx": 1')
    assert_refused(tmp_path, Claim(eigenvalue(), text), "a key appears twice")


def test_an_unknown_key_that_moves_the_user(tmp_path):
    """The referee mirrors the user onto the target. The checker would see it in the beam's null."""
    keys = instance(
        sensing=TARGET_AT_30, users=[user(angle_deg=-30)], conventions={"mirror_path_angles": 1}
    )
    assert_only_this_guard_refuses(
        tmp_path,
        Claim(covering_without_designs(), keys),
        "the checker does not know the key mirror_path_angles",
        score(keys, "isac", BEAM_TO_30),
    )


def test_symbols_without_the_users_axis(tmp_path):
    """The checker would take the two subcarriers for two users, who want opposite symbols."""
    keys = instance(ofdm={"n_subcarriers": 2}, users=[user(gain=1.5)], symbols=[[0], [2]])
    assert_only_this_guard_refuses(
        tmp_path,
        Claim(covering_without_designs(users=2), keys),
        "the symbols do not fit",
        score(keys, "isac", np.outer(BEAM, [1, -1]) / math.sqrt(2)),
    )


def test_symbols_that_are_points_and_not_indices(tmp_path):
    """To the referee, 1 and -1 are the two BPSK points. As indices, they are equal modulo 2."""
    users = [user(gain=0.75), user(gain=-0.75)]
    keys = instance(comm={"psk_order": 2}, users=users, symbols=[[[1]], [[-1]]])
    claim = Claim(covering_without_designs(users=2), keys)
    assert_only_this_guard_refuses(tmp_path, claim, "a symbol is unknown")


def test_channels_with_two_axes_exchanged(tmp_path):
    """The checker would give both antennas the first one's channel, which is 0."""
    keys = instance(users=[{}], H=[[[[0, 0], [1.5, 0]]]])
    claim = Claim(covering_without_designs(), keys)
    assert_only_this_guard_refuses(tmp_path, claim, "H does not fit")


def test_an_angle_that_rounding_moves_into_the_mainlobe(tmp_path):
    """The referee's mainlobe holds ±30°. In exact arithmetic, those angles lie just outside it."""
    keys = instance(sensing={"mainlobe_halfwidth_deg": 30 - 1e-9})
    assert_only_this_guard_refuses(
        tmp_path,
        Claim(eigenvalue(), keys, lower_bound_db=TRUE_DB),
        "rounding could move a grid angle into the mainlobe or off the grid",
    )


def test_a_claim_about_the_comm_problem(tmp_path):
    """The proof prices the illumination, which a design for the comm problem need not give."""
    keys = instance(sensing=TARGET_AT_30, power={"illumination_w": 2}, users=[user(2, 30)])
    assert_only_this_guard_refuses(
        tmp_path,
        Claim(eigenvalue(multiplier=100), keys, problem="comm", lower_bound_db=3.5),
        "the claim's problem must be isac or radar",
        score(keys, "comm", np.array([1 + 0.4j, 0.4 + 1j]) / 1.6),
    )


def test_a_claim_with_too_few_positions(tmp_path):
    # No design has such positions, so none could refute the claim.
    claim = Claim(eigenvalue(), positions=[0])
    assert_refused(tmp_path, claim, "the claim needs one position for each antenna")


def test_a_witness_for_one_array_under_a_claim_about_all(tmp_path):
    # Only a clearer message: the witness would have to pass as a radar proof.
    claim = Claim(eigenvalue(), positions="any", problem="isac")
    assert_refused(tmp_path, claim, "the witness is not one for all positions")


def test_a_witness_for_all_arrays_under_a_claim_about_one(tmp_path):
    # Only a clearer message: the witness would have to pass as a covering proof.
    assert_refused(tmp_path, Claim(radar()), "the witness is not one for one array")


def test_a_missing_file(tmp_path):
    # Only a clearer message: opening the file raises an error.
    assert_refused(
        tmp_path,
        Claim({"head": radar()["head"]}, positions="any"),
        "the witness lacks witness/boxes-0.npz, so a part of the proof is open",
    )


def test_a_matrix_in_place_of_a_multiplier(tmp_path):
    """It prices only the diagonal of C, which is negative."""
    claim = Claim(eigenvalue(multiplier=100 * np.eye(2)))
    message = "head.npz: multiplier has the wrong shape, or holds NaN"
    assert_only_this_guard_refuses(tmp_path, claim, message)


def test_a_negative_multiplier(tmp_path):
    claim = Claim(eigenvalue(multiplier=-10), instance(power={"illumination_w": 0.01}))
    assert_only_this_guard_refuses(tmp_path, claim, "head.npz: multiplier must not be negative")


def _losing_the_long_gaps(targets, rounds):
    """Every split is at a gap of 0.1. No array is that tight, so the boxes below it are empty."""
    splits, boxes = len(targets), len(targets) + 1
    arrays = {
        "split_boxes": targets,
        "split_axes": [0] * splits,
        "split_points": [0.1] * splits,
        "rounds": rounds,
        "deferred": [False] * boxes,
        "tapers": [0] * boxes,
        "prices": np.zeros((boxes, 2)),
    }
    return Claim(radar(arrays), positions="any")


def test_a_round_of_negative_length(tmp_path):
    """The split is made twice, and its second upper part overwrites the first."""
    claim = _losing_the_long_gaps([0], [1, -1, 1])
    assert_only_this_guard_refuses(tmp_path, claim, "boxes-0.npz: a split is missing")


def test_rounds_whose_sum_overflows(tmp_path):
    """The two long rounds add up to -2, so the splits before them are made again."""
    claim = _losing_the_long_gaps([0, 0, 0], [1, 1, 2**63 - 1, 2**63 - 1, 1, 1, 1])
    # Without the guard, this passes only where `np.arange(2**63 - 1)` is empty and not an error.
    message = "boxes-0.npz: rounds holds an integer that is too large"
    assert_false_and_refused(tmp_path, claim, message)


def test_a_split_of_a_box_that_does_not_exist_yet(tmp_path, monkeypatch):
    """Its upper part is copied from unused memory, which holds zeros here."""
    monkeypatch.setattr(np, "empty", np.zeros)
    claim = _losing_the_long_gaps([0, 1], [2])
    assert_only_this_guard_refuses(tmp_path, claim, "boxes-0.npz: a split is wrong")


def test_a_file_that_takes_more_boxes_than_the_queue_has(tmp_path):
    # No box can be lost: for any count, the queue is cut into two parts and both are kept.
    claim = Claim(radar({"roots": 2}), positions="any")
    assert_refused(tmp_path, claim, "boxes-0.npz takes boxes that do not exist")
