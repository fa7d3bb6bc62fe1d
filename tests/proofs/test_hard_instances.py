"""Instances on which a proof is easily wrong, or given up too early."""

import json
import re
import tomllib

import pytest
from cases import ROOT
from odd_instances import examine, odd_instance

import crossval
from solvers.certificate import deepening

HARD = ROOT / "tests/data/hard"


def test_a_check_proves_the_named_scenario_and_not_its_lookalike():
    certificate, scenario = HARD / "lookalike.certificate.json", HARD / "lookalike.json"
    own = crossval.check_certificate(certificate)
    assert (
        own.valid and crossval.verify(HARD / "lookalike.npz", scenario).islr_db < own.lower_bound_db
    )
    assert not crossval.check_certificate(certificate, scenario, "0,0.5").valid


def test_an_unrepeatable_projection_does_not_break_the_root_finder():
    design = crossval.verify(HARD / "crash.npz", HARD / "crash.json")
    proof = crossval.bound(HARD / "crash.json", "0,0.1,0.6", time_limit_s=5)
    assert design.feasible and design.lower_bound_db <= proof.lower_bound_db <= design.islr_db


def test_full_illumination_has_an_eigenvalue_bound():
    proof = crossval.bound(HARD / "full-illumination.toml", "virtual", problem="radar")
    assert proof.islr_db == pytest.approx(-9.264, abs=1e-3) and proof.gap_db < 0.05


@pytest.mark.parametrize(
    ("name", "positions"),
    [("stall-accuracy", "0,1,4"), ("stall-multipliers", "0,1.584901286204521,3.327046709509671")],
)
def test_no_stall_from_a_weak_mainlobe_or_large_multipliers(name, positions):
    proof = crossval.bound(HARD / f"{name}.json", positions, gap_db=0.01)
    assert proof.status == "reached" and proof.gap_db <= 0.01


def test_a_search_that_gives_out_claims_no_ceiling(monkeypatch):
    monkeypatch.setattr(deepening, "_PLANE_SWEEPS", 0)
    monkeypatch.setattr(deepening, "newton_step", lambda here, *_: (here, 0.0))
    proof = crossval.bound(HARD / "stall-multipliers.json", "0,1.584901286204521,3.327046709509671")
    assert (proof.status, proof.stall) == ("stalled", "accuracy") and "may exist" in proof.message


def test_no_illumination_is_named_as_the_cause():
    proof = crossval.bound(*odd_instance(42))
    assert (proof.status, proof.stall) == ("stalled", "dim") and "may exist" in proof.message


def test_a_ceiling_is_claimed_where_a_mixture_shows_it():
    proof = crossval.bound(*odd_instance(936), gap_db=0.05)
    assert (proof.status, proof.stall) == ("stalled", "mixing") and "cannot pass" in proof.message


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.sweep(12)
def test_odd_instances(seed, tmp_path):
    assert examine(seed, 1.0, tmp_path / "certificate.json")


@pytest.mark.parametrize(
    "remedy", [{"power": {"illumination_w": 0.1}}, {"array": {"min_spacing_wavelengths": 0.02}}]
)
def test_antennas_that_may_coincide_in_the_dark(remedy):
    proof = crossval.bound(HARD / "close.toml", "any", problem="radar", jobs=1)
    ((section, change),) = remedy.items()
    ((key, value),) = change.items()
    assert proof.status == "stalled" and re.search(f"{key} to (at least )?{value}", proof.message)
    keys = tomllib.loads((HARD / "close.toml").read_text())
    keys[section] |= change
    assert crossval.bound(keys, "any", problem="radar", jobs=1).status == "reached"


def test_a_budget_that_the_constraints_nearly_use_up():
    proof = crossval.bound(HARD / "odd-124.json", "any", jobs=1)
    assert proof.status == "stalled" and "96% of the power budget" in proof.message
    keys = json.loads((HARD / "odd-124.json").read_text())
    keys["power"]["budget_w"] *= 4
    assert crossval.bound(keys, "any", jobs=1).status == "reached"
