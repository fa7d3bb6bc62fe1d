"""A gate that compares nothing never passes."""

from xml.etree import ElementTree

import pytest
from cases import tiny_keys, write_study

import crossval
from crossval.testing import assert_no_regression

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
