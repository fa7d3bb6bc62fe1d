"""The weak bound over all positions that follows from the rail's length."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import ROOT, tiny
from odd_instances import odd_keys

import crossval
from crossval.checker.aperture import prove_by_aperture
from crossval.checker.problem import ScaledProblem
from crossval.checker.witness import NotProven
from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.export import scenario_keys
from crossval.files.keys import plain
from crossval.witness.all_positions import _aperture_head
from crossval.witness.splits import in_memory
from solvers.certificate.rail.aperture import aperture_bound
from solvers.problem.arrays import random_arrays
from solvers.problem.islr import islr
from solvers.problem.radar_beam import optimal_beam, radar_model

SAMPLE = ROOT / "tests/data/released/v5/aperture.json"


def _checked(instance, ratio, head):
    keys = json.loads(json.dumps(plain(scenario_keys(instance))))
    prove_by_aperture(ScaledProblem(keys), ratio, in_memory(head))


def _radar_ratio(instance, positions):
    model = radar_model(instance, positions)
    return islr(model, np.array([optimal_beam(model).beam])).value


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sweep(8)
def test_no_array_is_below_the_bound_and_the_checker_agrees(seed):
    instance = crossval.load_scenario(odd_keys(seed))
    ratio = aperture_bound(instance).ratio
    arrays = random_arrays(instance, 10, np.random.default_rng(seed))
    assert all(ratio <= _radar_ratio(instance, positions) + 1e-12 for positions in arrays)
    if ratio:
        _checked(instance, ratio, _aperture_head(instance, ratio))


def test_a_full_rail_comes_close_and_nothing_above_it_passes():
    instance = tiny(array={"n_tx": 17, "aperture_wavelengths": 8})
    ratio, reached = aperture_bound(instance).ratio, _radar_ratio(instance, np.arange(17) / 2)
    assert reached / 2 < ratio < reached
    longer = tiny(array={"n_tx": 17, "aperture_wavelengths": 9})
    dimmer = tiny(array={"n_tx": 17, "aperture_wavelengths": 8}, power={"illumination_w": 1e-3})
    for other, claim in ((instance, 1.001 * reached), (longer, ratio), (dimmer, ratio)):
        for level in (ratio, claim):
            with pytest.raises(NotProven, match="Lemma 22"):
                _checked(other, claim, _aperture_head(instance, level))


def test_the_stored_sample_checks_and_a_raised_one_does_not(tmp_path):
    assert crossval.check_certificate(SAMPLE).valid
    stored = load_certificate(SAMPLE)
    save_certificate(path := tmp_path / "any.json", replace(stored, aperture=1.1 * stored.aperture))
    assert not crossval.check_certificate(path).valid and not crossval.audit(path, jobs=1).valid
