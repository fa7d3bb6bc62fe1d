"""Stating the transmitter's limits, and the referee's verdict under them."""

import json
import pickle

import numpy as np
import pytest
import scipy.io
from cases import (
    LIMITED,
    ROOT,
    best_known,
    case,
    limited_case,
    random_design,
    solved,
    tiny,
    tiny_keys,
    with_limits,
)

import crossval
from crossval.referee import definitions
from crossval.referee.assessment import is_feasible, violations
from crossval.referee.failures import describe_violations
from crossval.referee.sidelobes import islr_db
from solvers.problem import Design, Problem

EVERY_LIMIT = {
    "antenna_w": [0.25, 0.3, 0.3, 0.25],
    "papr_db": 4.0,
    "oversampling": 2,
    "constant_modulus": True,
    "position_step_wavelengths": 0.5,
}


@pytest.mark.parametrize("row", LIMITED, ids=lambda row: row["design"])
def test_the_reference_designs(row):
    instance, design = limited_case(row)
    assert is_feasible(instance, design, Problem.ISAC)
    assert islr_db(instance, design) == pytest.approx(row["islr_db"], abs=1e-6)


@pytest.mark.parametrize(
    ("limit", "name", "words"),
    [
        ({"antenna_w": 10 / 6}, "antenna_power", "Antenna 3 (counting from 1) uses 2.6"),
        ({"papr_db": 3}, "papr", "of 256 in symbol"),
        ({"constant_modulus": True}, "modulus", "in sample"),
        ({"position_step_wavelengths": 0.4}, "position_step", "which is no whole number"),
    ],
)
def test_an_unlimited_optimum_breaks_each_limit(limit, name, words):
    instance, design = with_limits(case("paper-k2"), **limit), best_known("paper-k2", "virtual")
    broken = {
        key for key, value in violations(instance, design, Problem.ISAC).items() if value > 1e-6
    }
    assert broken == {name}
    assert words in describe_violations(instance, design, Problem.ISAC)


@pytest.mark.parametrize("oversampling", [1, 3, 16])
def test_the_time_signal_is_the_literal_sum(oversampling):
    instance = tiny(ofdm={"n_subcarriers": 5}, limits={"papr_db": 1, "oversampling": oversampling})
    design, times = random_design(instance), np.arange(5 * oversampling) / oversampling
    terms = np.exp(2j * np.pi * np.outer(times, range(5)) / 5) / np.sqrt(5)
    literal = np.einsum("tn,inm->itm", terms, design.x)
    assert definitions.time_signals(design.x, oversampling) == pytest.approx(literal)
    power = np.abs(literal) ** 2
    papr = (power.max(axis=(1, 2)) / power.mean(axis=(1, 2))).max()
    result = crossval.verify(design, instance)
    assert result.papr_db == pytest.approx(10 * np.log10(papr))
    assert result.papr_violation == pytest.approx(papr / 10**0.1 - 1)


def test_the_range_doppler_islr_is_the_literal_sum():
    instance = tiny()
    design = random_design(instance)
    steering = np.exp(2j * np.pi * design.positions * np.sin(np.deg2rad(instance.target_deg)))
    cells = np.abs(np.fft.fft2(np.abs(np.tensordot(steering.conj(), design.x, 1)) ** 2)) ** 2
    expected = 10 * np.log10(cells.sum() / cells[0, 0] - 1)
    assert crossval.verify(design, instance).range_doppler_islr_db == pytest.approx(expected)


@pytest.mark.parametrize(("excess", "feasible"), [(0.9e-6, True), (1.1e-6, False)])
def test_the_tolerance_is_a_power_ratio(excess, feasible):
    x = np.zeros((4, 4, 2), complex)
    x[:, 0] = np.sqrt(0.25 * (1 - excess))  # one subcarrier has a constant envelope
    design, dark = Design(x, np.arange(4.0)), {"illumination_w": 0}
    for limits in ({"constant_modulus": True}, {"antenna_w": 0.25 * (1 - excess) / (1 + excess)}):
        assert is_feasible(tiny(power=dark, limits=limits), design, Problem.RADAR) == feasible


@pytest.mark.parametrize(
    "limits", [{"antenna_w": 0.25}, {"papr_db": 2}, {"constant_modulus": True}]
)
def test_the_kkt_residual_includes_the_limit(limits):
    design = solved(tiny(limits=limits), "decomposition", "virtual").design
    with_it, without = (
        crossval.verify(design, i).kkt_residual for i in (tiny(limits=limits), tiny())
    )
    assert with_it < without / 20


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"antenna_w": [1, 1]}, "2 values for 4 antennas"),
        ({"antenna_w": -1}, "limits.antenna_w"),
        ({"antenna_w": 0.01}, "the most that any beam can deliver"),
        ({"antenna_w": 0.2, "constant_modulus": True}, "above limits.antenna_w"),
        ({"papr_db": -1}, "limits.papr_db"),
        ({"papr_db": 3, "oversampling": 17}, "limits.oversampling"),
        ({"constant_modulus": "perhaps"}, "limits.constant_modulus"),
        ({"position_step_wavelengths": 4}, "do not fit the rail"),
        ({"position_step_wavelengths": 0}, "limits.position_step_wavelengths"),
        ({"papr": 3}, "papr_db"),
    ],
)
def test_a_bad_limit_is_refused_by_name(limits, words):
    with pytest.raises(crossval.InputError, match=words):
        tiny(limits=limits)


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_an_export_keeps_the_limits(suffix, tmp_path):
    instance = tiny(limits=EVERY_LIMIT)
    crossval.export_scenario(instance, tmp_path / f"instance{suffix}")
    assert (
        crossval.load_scenario(tmp_path / f"instance{suffix}").fingerprint == instance.fingerprint
    )


def test_only_a_scenario_with_limits_has_a_new_version_and_fingerprint(tmp_path):
    versions = []
    for instance in (tiny(), tiny(limits={"constant_modulus": False}), tiny(limits={"papr_db": 3})):
        crossval.export_scenario(instance, tmp_path / "instance.json")
        versions.append(json.loads((tmp_path / "instance.json").read_text())["version"])
        assert (instance.fingerprint == tiny().fingerprint) == (versions[-1] == 1)
    assert versions == [1, 1, 3]
    old = pickle.loads((ROOT / "tests/data/released/8fa3b86/objects.pickle").read_bytes())
    assert old["instance"].papr_db is None and not old["instance"].has_waveform_limits


def test_a_workspace_sets_limits_only_in_its_struct(tmp_path):
    crossval.export_scenario(tiny(), path := tmp_path / "workspace.mat")
    variables = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
    scipy.io.savemat(path, variables | {"papr_db": 7.3, "limits": [0, 1]})
    with pytest.warns(crossval.InputWarning, match=r"papr_db .* was not read as a limit"):
        assert crossval.load_scenario(path).fingerprint == tiny().fingerprint
    scipy.io.savemat(path, variables | {"limits": {"papr_db": 3, "constant_modulus": True}})
    loaded = crossval.load_scenario(path)
    assert (loaded.papr_db, loaded.constant_modulus) == (3, True)


def test_a_constant_modulus_design_is_judged_fairly():
    limited = tiny(limits={"constant_modulus": True})
    design = solved(limited, "decomposition", "virtual").design
    unfair, fair = (
        crossval.verify(design, i, certify=True, search_positions=False) for i in (tiny(), limited)
    )
    assert unfair.verdict == "suboptimal" and "limits.constant_modulus = true" in unfair.hints[0]
    assert (fair.verdict, fair.hints, fair.bound_ignores) == (
        "undecided",
        (),
        ("constant_modulus",),
    )
    assert fair.statement.count("the gap may be the bound's and not the design's") == 1


def test_a_better_design_meets_the_limits(tmp_path):
    instance = tiny(limits={"papr_db": 3, "antenna_w": 0.3})
    poor = crossval.restore_feasibility(
        instance, Design(random_design(instance).x, 2.0 * np.arange(4))
    )
    result = crossval.verify(
        poor, instance, certify=True, search_positions=False, report_path=tmp_path / "page.html"
    )
    assert result.verdict == "suboptimal" and result.bound_ignores == ("papr_db",)
    assert crossval.verify(result.better_design, instance).feasible
    assert "its highest peak" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_positions_off_the_steps_are_refused():
    with pytest.raises(crossval.InputError, match=r"whole number of limits\.position_step"):
        crossval.bound(tiny_keys(limits={"position_step_wavelengths": 0.5}), [0, 1, 2, 3.2])
