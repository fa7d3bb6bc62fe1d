"""`stress`: what it finds, what it leaves alone, and what it writes."""

import json
import shlex
import shutil

import numpy as np
import pytest
from cases import ROOT
from slips import CORRECT, SLIPS, planted

import crossval
from crossval.files.schema import Scenario
from crossval.stressing import changes
from crossval.stressing.base import DOTTED_KEYS, Base
from crossval.testing import assert_survives_stress

pytestmark = pytest.mark.forking

SOLVER = """
import dataclasses, os, time
import numpy as np
import crossval

def beam(instance, positions):
    toward = crossval.steering(positions, instance.target_deg)[:, None, None]
    return crossval.restore_feasibility(instance, (toward * np.ones(instance.shape), positions))

def best(instance, positions):
    from solvers.methods.registry import run_built_in
    from solvers.problem import Task
    return run_built_in("decomposition", Task(instance, positions)).design

def solve(instance, positions, seed, **options):
    {body}
"""


def _all_but(*keys):
    """Holding the other keys keeps a search short."""
    every = [*DOTTED_KEYS, "seed", "users", "symbols"]
    if "comm.noise_dbm" in keys:
        keys = (*keys, "sensing.radar_noise_dbm")
    return [key for key in every if key not in keys]


@pytest.fixture
def search(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(body, *keys, runs=8, **arguments):
        (tmp_path / "mine.py").write_text(SOLVER.format(body=body))
        arguments = {"positions": "sparse", "hold": _all_but(*keys), "runs": runs} | arguments
        return crossval.stress("mine.py:solve", **arguments)

    return run


def _found(result):
    return [(finding.kind, finding.keys) for finding in result.findings]


def test_a_finding_is_small_repeatable_and_can_be_gated(search, cli, tmp_path):
    body = "return beam(dataclasses.replace(instance, psk_offset_deg=0.0), positions)"
    keys = "conventions.psk_offset_deg", "ofdm.n_subcarriers", "ofdm.n_symbols"
    result = search(body, *keys, runs=5, options={"rho": [1, 2]})
    (finding,) = result.findings
    assert (finding.kind, finding.keys) == ("infeasible", {"conventions.psk_offset_deg": 45})
    assert finding.statement.startswith(
        "Feasible with conventions.psk_offset_deg = 0, and infeasible with 45."
    )
    assert "It would be feasible if" in finding.statement
    assert crossval.load_scenario(finding.scenario_file).n_elements == 1
    command = shlex.split(finding.statement.rpartition("Repeat it with: ")[2])
    assert cli(*command[1:], "--json")[1]["verdict"] == "infeasible"
    (tmp_path / "mine.py").write_text(SOLVER.format(body="return beam(instance, positions)"))
    crossval.record_baseline(result.study_file, "gate.json", probes=0)
    (tmp_path / "mine.py").write_text(SOLVER.format(body=body))
    assert [c.kind for c in crossval.check_baseline("gate.json").regressions] == [
        "lost feasibility"
    ]


def test_it_goes_on_after_an_exit_and_a_memory_hog(search):
    body = """
    if instance.carrier_hz != 24e9: os._exit(3)
    hoard = []
    while instance.bandwidth_hz != 120e6: hoard.append(np.ones(2**22))
    if instance.psk_order == 8: raise NotImplementedError
    return beam(instance, positions)"""
    keys = "ofdm.carrier_hz", "ofdm.bandwidth_hz", "comm.psk_order"
    result = search(body, *keys, memory_gb=0.8, runs=6)
    assert _found(result) == [
        ("crashed", {"ofdm.carrier_hz": 3.5e9}),
        ("crashed", {"ofdm.bandwidth_hz": 20e6}),
    ]
    assert "exited with 3" in result.findings[0].statement
    assert "memory limit of 0.8 GB" in result.findings[1].statement
    assert "The solver declined comm.psk_order = 8." in result.notes


@pytest.mark.long
def test_a_hang_is_a_finding(search):
    body = "time.sleep(1e4 * (instance.n_users == 1)); return beam(instance, positions)"
    result = search(body, "comm.n_users", "comm.psk_order")
    assert _found(result) == [("timed_out", {"comm.n_users": 1})]
    assert "--time-limit" in result.findings[0].statement


def test_a_combination_shrinks_to_the_keys_that_matter(search):
    body = "assert instance.carrier_hz == 24e9 or instance.speed_of_light != 3e8\n    "
    keys = "ofdm.carrier_hz", "conventions.speed_of_light", "ofdm.bandwidth_hz"
    result = search(body + "return beam(instance, positions)", *keys, runs=10)
    assert _found(result) == [("crashed", {keys[0]: 3.5e9, keys[1]: 3e8})]
    assert "assert instance.carrier_hz" in result.findings[0].traceback


def test_a_base_that_fails_names_the_value_that_mends_it(search):
    body = "return beam(instance, positions).x.reshape(6, -1, 16), positions"
    result = search(body, "ofdm.n_symbols", "ofdm.n_subcarriers")
    assert _found(result) == [("crashed", {})]
    assert result.findings[0].passes_with == {"ofdm.n_symbols": 16}
    assert "It passes with Table I's ofdm.n_symbols = 16." in result.findings[0].statement


@pytest.mark.parametrize(
    ("seen", "kind"), [("6", "ignored_key"), ("6 if instance.n_rx == 6 else 1", "suboptimal")]
)
@pytest.mark.sweep(1)
def test_a_wrong_objective_comes_with_a_better_design(search, seen, kind):
    body = f"return best(dataclasses.replace(instance, n_rx={seen}), positions)"
    (finding,) = search(body, "array.n_rx", "array.n_tx", "comm.psk_order", runs=9).findings
    assert (finding.kind, finding.keys) == (kind, {"array.n_rx": 16})
    ours = crossval.verify(finding.scenario_file.with_suffix(".better.npz"), finding.scenario_file)
    theirs = crossval.solve(finding.scenario_file, "mine.py:solve", "sparse")
    assert ours.feasible
    assert ours.islr_db < theirs.islr_db - 0.25


@pytest.mark.long
def test_an_answer_that_depends_on_the_units_is_inconsistent(search):
    body = "return (best if instance.budget_w > 1 else beam)(instance, positions)"
    keys = "power.budget_w", "power.illumination_w", "comm.noise_dbm", "seed"
    (finding,) = search(body, *keys, runs=30).findings
    assert finding.kind == "inconsistent"
    assert "every power and the noise times 0.0001" in finding.statement


def test_an_unseeded_solver_is_unrepeatable(search):
    body = (
        "x = np.random.default_rng().random(instance.shape)\n"
        "    return crossval.restore_feasibility(instance, (x, positions))"
    )
    assert _found(search(body, runs=2)) == [("unrepeatable", {})]


def test_a_crude_solver_passes_and_nothing_is_written(search, tmp_path):
    keys = "array.n_rx", "sensing.mainlobe_halfwidth_deg"
    result = search("return beam(instance, positions)", *keys, runs=5)
    assert result.passed
    assert result.runs == 5
    assert not (tmp_path / "stress-out").exists()


@pytest.mark.parametrize(
    ("body", "arguments", "message"),
    [
        ("raise NotImplementedError", {}, "declines the base scenario, so nothing was tested"),
        ("pass", {"hold": ["psk_ordr"]}, "did you mean comm.psk_order"),
        ("pass", {"scenario": {"comm": {"qos_db": 90}}}, "no feasible design for the base"),
        ("pass", {"out": "mine.py/findings"}, "mine.py is a file"),
        ("pass", {"runs": 0}, "at least 1"),
    ],
)
def test_what_stress_refuses(search, body, arguments, message):
    with pytest.raises(crossval.InputError, match=message):
        search(body, **arguments)


def test_every_key_is_changed_and_no_limit_is_added():
    base = Base(None, ())
    valid = [keys for keys in changes.single_changes(base.instance, [1]) if base.changed(keys)]
    unchanged = {*DOTTED_KEYS, "seed", "users"}.difference(*valid)
    assert unchanged == {f"limits.{name}" for name in Scenario().limits.model_dump()}


@pytest.mark.parametrize("listed", [False, True, "H"])
def test_equivalent_scenarios_keep_a_design_feasible_and_its_islr(listed):
    keys = {"ofdm": {"n_subcarriers": 2, "n_symbols": 2}, "comm": {"qos_db": [3, 8]}}
    if listed == "H":
        keys["H"] = 1e-4 * np.exp(6j * np.random.default_rng(0).random((2, 6, 2)))
    base = Base(crossval.load_scenario(keys) if listed else keys, ())
    design = crossval.restore_feasibility(base.instance, (np.ones((6, 2, 2)), np.arange(6.0)))
    for same in map(base.changed, changes.equivalents(base.instance).values()):
        assert same.fingerprint != base.instance.fingerprint
        x = design.x * np.sqrt(same.budget_w / base.instance.budget_w)
        assert crossval.verify((x, design.positions), same).ci_margin == pytest.approx(1, abs=1e-4)
    assert (base.changed({"comm.n_users": 3, "comm.qos_db": 3}) is None) == (listed == "H")


def test_a_quick_search_of_our_own_solver(cli, tmp_path):
    arguments = "--runs", 12, "--positions", "sparse", "--seed", 1, "--out", tmp_path
    code, printed, _ = cli("stress", "decomposition", *arguments, "--json")
    assert (code, printed["runs"], printed["findings"]) == (0, 12, [])
    assert "These keys were not changed" in json.dumps(printed["notes"])


def test_each_planted_slip_still_fits_the_solver():
    assert len({CORRECT, *map(planted, SLIPS)}) == len(SLIPS) + 1


@pytest.mark.long
def test_the_pytest_helper_and_an_external_program(tmp_path, monkeypatch):
    if not shutil.which("octave"):
        pytest.skip("needs Octave")
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))
    solver = "command:octave --eval \"zf_beam('{instance}', '{design}')\""
    with pytest.raises(AssertionError, match="first_subcarrier = 0, but it crashes with 1"):
        assert_survives_stress(solver, hold=_all_but("conventions.first_subcarrier"), runs=8)


def test_a_finding_on_the_radars_noise_names_both_attributes(tmp_path):
    def mixes_them_up(instance, positions, seed):
        assert (instance.user_noise_dbm == instance.noise_dbm).all()
        return crossval.restore_feasibility(instance, (np.ones(instance.shape), positions))

    held = [key for key in DOTTED_KEYS if "noise_dbm" not in key]
    found = crossval.stress(mixes_them_up, positions="sparse", hold=held, runs=12, out=tmp_path)
    (finding,) = (f for f in found.findings if "sensing.radar_noise_dbm" in f.keys)
    assert "instance.user_noise_dbm." in finding.statement
