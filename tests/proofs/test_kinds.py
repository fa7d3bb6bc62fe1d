"""What holds for every kind of proof, because one driver and one rule serve them all."""

import runpy
import shutil
import sys
from dataclasses import replace
from pkgutil import resolve_name

import pytest
from cases import ROOT, tiny

import crossval
from crossval.files.certificate import load_certificate
from crossval.files.proof_kinds import KINDS
from solvers.certificate import support
from solvers.methods import registry
from solvers.problem import Feature

RADAR_ANY = ROOT / "tests/data/released/v4/radar-any.json"


def test_each_name_in_the_table_is_a_function():
    names = [name for kind in KINDS for name in (kind.prover, kind.check, kind.witness)]
    assert [name for name in names if not callable(resolve_name(name))] == []


@pytest.mark.parametrize(("illumination_w", "applies"), [(2.4, True), (2.39, False)])
def test_a_check_and_a_resumed_run_agree(illumination_w, applies, tmp_path):
    """2.4 / 3 differs from the file's 0.8 in the last bit."""
    own = load_certificate(RADAR_ANY).instance
    instance = replace(own, budget_w=3.0, illumination_w=illumination_w)
    assert instance.radar_key != own.radar_key
    assert crossval.check_certificate(RADAR_ANY, instance, jobs=1).valid == applies
    path = shutil.copy(RADAR_ANY, tmp_path)
    if applies:
        assert "Resumed" in crossval.bound(instance, "any", problem="radar", out=path).message
    else:
        with pytest.raises(crossval.InputError, match="a different instance"):
            crossval.bound(instance, "any", problem="radar", out=path)


@pytest.mark.parametrize("option", ["certificate", "any-positions"])
@pytest.mark.parametrize("words", [[], ["--certify", "--problem", "comm"]])
def test_python_and_the_command_refuse_the_same(cli, option, words, tmp_path):
    design, scenario = tmp_path / "design.npz", tmp_path / "scenario.json"
    crossval.save_design(design, crossval.solve(tiny(), "zf", "sparse", isolate=False).design)
    crossval.export_scenario(tiny(), scenario)
    path, refusal = tmp_path / "proof.json", f"--{option} needs --certify"
    named = {"certificate_path": path} if option == "certificate" else {"any_positions": True}
    named |= {"certify": True, "problem": "comm"} if words else {}
    with pytest.raises(crossval.InputError, match=refusal):
        crossval.verify(design, scenario, **named)
    given = ["--certificate", path] if option == "certificate" else ["--any-positions"]
    code, _, error = cli("verify", design, "--scenario", scenario, *given, *words)
    assert code == 2
    assert refusal in error


def test_a_new_limit_is_supported_nowhere_until_it_is_named(monkeypatch):
    monkeypatch.setattr(
        sys.modules["solvers.problem"], "LIMITS", frozenset({*Feature, "limits.new"})
    )
    methods = runpy.run_path(registry.__file__)["BUILT_IN"]
    assert methods.keys() == registry.BUILT_IN.keys()
    assert [name for name, method in methods.items() if "limits.new" in method.supports] == []
    assert "limits.new" not in runpy.run_path(support.__file__)["AT_FIXED_POSITIONS"]
