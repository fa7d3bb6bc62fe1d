"""Tiny claims with hand-built witnesses, for the tests of the checker's guards.

The instance has two antennas half a wavelength apart, one resource element and seven angles. The
target and the user are both at 0°. The best design is the plain beam, with an ISLR of 0.36 dB.
"""

import json
import math
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest

import crossval
from crossval.checker.command import prove
from crossval.checker.witness import NotProven, require
from crossval.referee.assessment import assess
from crossval.witness.splits import in_section

POSITIONS = [0, 0.5]
BEAM = np.array([1, 1]) / math.sqrt(2)
TRUE_DB, FALSE_DB = 0, 10
NO_SPLITS = {
    "split_boxes": np.zeros(0, int),
    "split_axes": np.zeros(0, int),
    "split_points": [],
    "rounds": np.zeros(0, int),
}
ONE_BOX = {"roots": 1, **NO_SPLITS, "deferred": [False]}


class FalseClaimProved(AssertionError):
    """The checker proved a bound above the ISLR of a feasible design."""


def user(gain=0.75, angle_deg=0):
    return {"paths": [{"gain": [gain, 0], "delay_s": 0, "angle_deg": angle_deg}]}


def instance(**changes):
    """The instance's keys. A section is changed key by key, and anything else is replaced."""
    keys = {
        "array": {
            "n_tx": 2,
            "n_rx": 1,
            "aperture_wavelengths": 0.5,
            "min_spacing_wavelengths": 0.5,
        },
        "ofdm": {"bandwidth_hz": 1e6, "n_subcarriers": 1, "n_symbols": 1},
        "sensing": {"target_deg": 0, "mainlobe_halfwidth_deg": 10, "grid_step_deg": 30},
        "power": {"budget_w": 1, "illumination_w": 1.9},
        "comm": {"psk_order": 4, "qos_db": 0, "noise_dbm": 30},
        "users": [user()],
        "symbols": [[[0]]],
    }
    for name, value in changes.items():
        keys[name] = keys.get(name, {}) | value if isinstance(value, dict) else value
    return keys


def eigenvalue(**head):
    """A witness, as the arrays of each file. Like the next four, it proves `TRUE_DB` unchanged."""
    return {"head": {"method": "eigenvalue", "multiplier": 0} | head}


def covering(cut=(), boxes=(), **head):
    """One direction and one box. Jensen's inequality does the work, and one cut covers s = 0."""
    own_head = {
        "method": "covering",
        "directions": np.full((2, 1), 7**-0.5),
        "ridge": 1e-9,
        "cap": 100,
        "jensen": [2.05],
        "cuts": [1],
        "copies": [0],
        "scales": [1],
    }
    own_cut = {
        "centre": [0],
        "drops": [0],
        "prices": [0.01, 0.5],
        "shift_steps": np.zeros((1, 1, 2)),
        "shift_units": [0],
        **NO_SPLITS,
        "multipliers": np.zeros((1, 2, 1)),
    }
    return {
        "head": own_head | head,
        "cuts-0": in_section("cut0", own_cut | dict(cut)),
        "boxes-0": ONE_BOX | {"rows": [[0, 1]], "weights": [[1000, 1]]} | dict(boxes),
    }


def radar(boxes=(), **head):
    return {
        "head": {"method": "radar", "tapers": np.ones((1, 7))} | head,
        "boxes-0": ONE_BOX | {"tapers": [0], "prices": [[0, 0]]} | dict(boxes),
    }


def isac(cut=(), boxes=()):
    """One region with one cut. Its four cells are √p below or above 1, times each half turn."""
    own_cut = {
        "centre": POSITIONS,
        "half": [1e-5, 1e-5],
        "region": [[0.9, -np.inf, -np.inf], [1, np.inf, np.inf]],
        "aim": [0, 0],
        "shares": np.full((3, 2), 1e-4),
        "twists": [[0, 0]],
        "lean": [0],
        "expected": [[1, 0]],
        "spread": [[0]],
        "bends": [0.01],
        "box_prices": [0, 0],
        "given_up": 0.001,
        "price": 0,
        "balance": 0,
        "origins": [0],
        "split_boxes": [0, 0, 1],
        "split_axes": [1, 0, 0],
        "split_points": [0.5, 1, 1],
        "rounds": [1, 2],
        "multipliers": np.zeros((1, 2, 4)),
        "middles": [0.25, 0.75] * 2,
        "touches": np.zeros((2, 4)),
    }
    no_boxes = NO_SPLITS | {"tapers": np.zeros(0, int), "prices": np.zeros((0, 2))}
    regions = ONE_BOX | {"reasons": [0], "spacing_prices": [[0]]} | in_section("radar", no_boxes)
    return {
        "head": {"method": "isac", "tapers": np.zeros((0, 7))},
        "boxes-0": regions | in_section("cut0", own_cut | dict(cut)) | dict(boxes),
    }


def grid():
    """Lemma 7 on every array, with m = 0."""
    return {"head": {"method": "grid", "numbers": np.zeros(0, int), "multipliers": []}}


def covering_without_designs(users=1):
    """It proves `FALSE_DB` where the power cannot serve both the users and the target."""
    cut = {"prices": [1000, 1000], "multipliers": np.full((users, 2, 1), 500)}
    return covering(cut, {"weights": [[0, 1]]})


@dataclass
class Claim:
    """A claim with its instance and its witness. A string in place of `keys` is the file's text."""

    witness: dict
    keys: dict | str = field(default_factory=instance)
    positions: list | str = field(default_factory=POSITIONS.copy)
    problem: str = "isac"
    lower_bound_db: float = FALSE_DB

    def written(self, folder):
        claim = {name: getattr(self, name) for name in ("problem", "positions", "lower_bound_db")}
        text = self.keys if isinstance(self.keys, str) else json.dumps(self.keys)
        (folder / "instance.json").write_text(text)
        (folder / "claim.json").write_text(json.dumps(claim))
        (folder / "witness").mkdir()
        for name, arrays in self.witness.items():
            np.savez(folder / "witness" / f"{name}.npz", **arrays)
        return folder


def statement(folder):
    """What the checker proves from `folder`, in this process."""
    return prove(folder, lambda work, jobs: [work(job) for job in jobs])


def score(keys, problem, x=BEAM, positions=POSITIONS):
    """The referee's assessment of the design that sends `x` (antennas, subcarriers)."""
    design = crossval.Design(np.reshape(x, (2, -1, 1)) + 0j, np.array(positions, float))
    return assess(crossval.load_scenario(keys), design, problem)


def assert_refused(folder, claim, message):
    with pytest.raises(NotProven) as refusal:
        statement(claim.written(folder))
    assert str(refusal.value) == message


def assert_false_and_refused(folder, claim, message, rival=None):
    """`rival` is the `score` of a design that refutes the claim. The default is the plain beam."""
    rival = rival or score(claim.keys, claim.problem)
    assert rival.feasible
    assert rival.islr_db < claim.lower_bound_db
    with pytest.raises(NotProven) as refusal:
        raise FalseClaimProved(statement(claim.written(folder)))
    assert str(refusal.value) == message


def assert_only_this_guard_refuses(folder, claim, message, rival=None):
    """The claim is false, and it is proved once the refusal with `message` is switched off."""
    assert_false_and_refused(folder, claim, message, rival)

    def lenient(condition, failure):
        require(failure == message or condition, failure)

    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("crossval.checker.") and hasattr(module, "require"):
                patch.setattr(module, "require", lenient)
        assert statement(folder).startswith("Proved")
