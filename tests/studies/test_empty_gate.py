"""A gate that compares nothing never passes."""

from xml.etree import ElementTree

import pytest
from cases import tiny_keys, write_study

import crossval
from crossval.testing import assert_no_regression

pytestmark = pytest.mark.forking

BROKEN = "def solve(instance, positions, seed):\n    raise RuntimeError('no licence')\n"


def _record(cli, folder, **keys):
    (folder / "broken.py").write_text(BROKEN)
    return cli("baseline", write_study(folder, **keys), "--out", folder / "b.json", "--probes", 0)


def _check(cli, folder):
    code, out, _ = cli("check", folder / "b.json", "--junit", folder / "junit.xml")
    cases = ElementTree.parse(folder / "junit.xml").getroot()
    return code, out, [[part.tag for part in case] for case in cases]


def test_no_cell_gave_a_design(cli, tmp_path):
    code, out, _ = _record(cli, tmp_path, solvers=["broken.py:solve"])
    assert code == 1 and "0 of 1 cells gave a design" in out and "no licence" in out
    code, out, tags = _check(cli, tmp_path)
    assert (code, tags) == (1, [["error"]]) and "Passed" not in out
    with pytest.raises(AssertionError, match="no licence"):
        assert_no_regression(tmp_path / "b.json")


def test_some_cells_gave_no_design(cli, tmp_path):
    code, out, _ = _record(cli, tmp_path, solvers=["broken.py:solve", "zf"])
    assert code == 0 and "1 of 2 cells gave a design" in out and "no licence" in out
    code, out, tags = _check(cli, tmp_path)
    assert (code, tags) == (0, [["skipped"], []]) and "no licence" in out
    with pytest.warns(crossval.InputWarning, match="no licence"):
        assert_no_regression(tmp_path / "b.json")


def test_an_empty_baseline_replaces_no_real_one(cli, tmp_path):
    _record(cli, tmp_path, solvers=["zf"])
    before = (tmp_path / "b.json").read_bytes()
    assert _record(cli, tmp_path, solvers=["broken.py:solve"])[0] == 2
    assert (tmp_path / "b.json").read_bytes() == before


def test_a_proof_of_infeasibility_is_a_result(cli, tmp_path):
    scenario = tiny_keys(comm={"qos_db": 60})
    code, out, _ = _record(cli, tmp_path, solvers=["decomposition"], scenario=scenario)
    assert code == 0 and "1 gave a proof of infeasibility" in out
    assert _check(cli, tmp_path)[::2] == (0, [[]])


def test_an_update_to_an_infeasible_design_passes_no_test(fault, cli):
    fault("update-hides-infeasible", "baseline g.toml --out b.json --probes 0")
    code, out, _ = cli(
        "check", "b.json", "--study", "g-tighter.toml", "--update", "--junit", "j.xml"
    )
    assert code == 0
    assert "no design is feasible, so the gate compares no ISLR" in out
    (outcome,) = ElementTree.parse("j.xml").getroot()[0]
    assert outcome.tag == "skipped"
    assert "violates an antenna's power" in outcome.text


def test_a_crash_that_becomes_an_infeasible_design_passes_no_test(cli, tmp_path):
    _record(cli, tmp_path, solvers=["broken.py:solve"])
    (tmp_path / "broken.py").write_text("def solve(i, p, s):\n    return [[[9] * 2] * 4] * 4, p")
    _, out, _ = cli("check", tmp_path / "b.json", "--update", "--junit", tmp_path / "j.xml")
    assert "no design is feasible" in out
    assert ElementTree.parse(tmp_path / "j.xml").getroot().get("skipped") == "1"
