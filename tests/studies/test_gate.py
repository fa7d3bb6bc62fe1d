import json
import shutil
import warnings
from contextlib import nullcontext
from xml.etree import ElementTree

import pytest
from cases import ROOT, random_design, solved, write_study

import crossval
from crossval.gate.outcome import Outcome
from crossval.gate.rules import Rules, compare
from crossval.testing import (  # noqa: F401
    assert_feasible,
    assert_near_optimal,
    assert_no_regression,
    standard_instance,
)

pytestmark = [pytest.mark.forking, pytest.mark.first]

MUTANTS = (ROOT / "tests/data/plugins/mutants.py").read_text()


@pytest.mark.long
def test_our_own_solvers_against_their_committed_baseline():
    assert len(assert_no_regression(ROOT / "tests/data/gate/baseline.json").changes) == 14


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gate")
    (folder / "mine.py").write_text(MUTANTS)
    study = write_study(folder, solvers=["mine.py:solve"], positions=["sparse", "movable"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*scattered: ")  # on some machines
        crossval.record_baseline(study, folder / "baseline.json", probes=1)
    return folder


@pytest.fixture
def project(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "moved")


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("position gradient sign", "worse"),
        ("dropped CI row", "lost feasibility"),
        ("early stopping", "worse"),
    ],
)
def test_seeded_faults_are_caught(cli, project, fault, kind):
    (project / "mine.py").write_text(MUTANTS.replace('FAULT = "none"', f"FAULT = {fault!r}"))
    before = (project / "baseline.json").read_bytes()
    code, out, _ = cli(
        "check", project / "baseline.json", "--update", "--junit", project / "junit.xml"
    )
    assert code == 1 and f"{kind}: solver=mine.py:solve" in out
    assert (project / "baseline.json").read_bytes() == before
    suite = ElementTree.parse(project / "junit.xml").getroot()
    assert int(suite.get("failures")) == len(suite.findall("testcase/failure")) >= 1
    assert any(kind in failure.text for failure in suite.findall("testcase/failure"))


def test_an_improvement_passes_and_update_accepts_it(cli, project):
    path = project / "baseline.json"
    keys = json.loads(path.read_text())
    actual = keys["cells"][0]["objective_db"]
    keys["cells"][0] |= {"objective_db": actual + 3, "range_db": None}
    del keys["version"]
    path.write_text(json.dumps(keys))
    code, result, _ = cli("check", path, "--update", "--json")
    assert code == 0 and [c["kind"] for c in result["changes"]] == ["improved", "unchanged"]
    assert json.loads(path.read_text())["cells"][0]["objective_db"] == actual


def test_a_changed_instance_is_not_a_regression(cli, project):
    study = project / "study.toml"
    study.write_text(study.read_text().replace('"budget_w": 1', '"budget_w": 0.5'))
    code, result, _ = cli("check", project / "baseline.json", "--json")
    assert (code, result["verdict"]) == (2, "instance changed")


CHAOTIC = """
from my_solver import solve as steady

def solve(instance, positions, seed):
    lucky = round(instance.target_deg * 1e10) % 2 == LUCKY_BIT
    return steady(instance, positions, seed, steps=60 if lucky else 1)
"""


@pytest.mark.parametrize(("probes", "passed"), [(1, True), (0, False)])
def test_a_solver_that_rounding_throws_about_does_not_cry_wolf(tmp_path, probes, passed):
    shutil.copy(ROOT / "examples/my_solver.py", tmp_path)
    (tmp_path / "mine.py").write_text(CHAOTIC.replace("LUCKY_BIT", "0"))
    with pytest.warns(crossval.InputWarning, match="scattered: ") if probes else nullcontext():
        crossval.record_baseline(
            write_study(tmp_path, solvers=["mine.py:solve"]), tmp_path / "b.json", probes=probes
        )
    (tmp_path / "mine.py").write_text(CHAOTIC.replace("LUCKY_BIT", "1"))
    assert crossval.check_baseline(tmp_path / "b.json").passed == passed


def test_baseline_leaves_other_files_alone(cli, project):
    assert cli("baseline", project / "study.toml", "--out", project / "mine.py")[0] == 2
    assert (project / "mine.py").read_text() == MUTANTS
    assert cli("check", project / "study.toml")[0] == 2


def _outcome(**changes):
    keys = {
        "cell": {"solver": "a", "array": "dense"},
        "instance": "i",
        "status": "solved",
        "feasible": True,
    }
    return Outcome(**keys | {"objective_db": -3.0, "relative_time": 10.0} | changes)


FAILED = {"status": "crashed", "feasible": False, "objective_db": None}


@pytest.mark.parametrize(
    ("before", "now", "time_ratio", "kind"),
    [
        ({}, {"objective_db": -2.99}, None, "unchanged"),
        ({}, {"objective_db": -2.97}, None, "worse"),
        ({}, {"objective_db": -9.0, "feasible": False}, None, "lost feasibility"),
        ({"range_db": (-3.0, -2.5)}, {"objective_db": -2.6}, None, "unchanged"),
        ({"range_db": (-3.0, -2.5)}, {"objective_db": -2.4}, None, "worse"),
        ({}, {"objective_db": -2.0, "range_db": (-3.0, -2.0)}, None, "new scatter"),
        ({}, {"range_db": (-3.0, -2.0)}, None, "new scatter"),
        ({}, {"objective_db": -5.0, "range_db": (-5.0, -4.0)}, None, "new scatter"),
        ({"range_db": (-3.0, -2.985)}, {"range_db": (-3.0, -2.975)}, None, "unchanged"),
        ({}, FAILED, None, "new failure"),
        ({}, FAILED | {"status": "skipped"}, None, "new failure"),
        (FAILED | {"status": "skipped"}, FAILED, None, "new failure"),
        (FAILED | {"status": "infeasible"}, FAILED, None, "new failure"),
        (FAILED, FAILED, None, "no design"),
        (FAILED, {}, None, "improved"),
        ({}, {"relative_time": 100.0}, None, "unchanged"),
        ({}, {"relative_time": 100.0}, 2, "slower"),
        ({"relative_time": 0.01}, {"relative_time": 0.1}, 2, "unchanged"),
    ],
)
def test_what_counts_as_a_regression(before, now, time_ratio, kind):
    gate, _ = compare([_outcome(**before)], [_outcome(**now)], Rules(time_ratio=time_ratio))
    assert [change.kind for change in gate.changes] == [kind]
    assert gate.passed == (kind in ("unchanged", "improved") and before != FAILED)


@pytest.mark.parametrize(("now_db", "is_shown"), [(-2.0, True), (-3.99, False)])
def test_a_loss_that_only_the_scatter_excuses_is_shown(now_db, is_shown):
    before = _outcome(objective_db=-4.0, range_db=(-4.0, -1.5))
    gate = compare([before], [_outcome(objective_db=now_db)], Rules())[0]
    assert gate.passed and gate.changes[0].kind == "unchanged"
    for words in ("recorded runs gave -4.0000 to -1.5000 dB", "draw them from its seed"):
        assert (words in str(gate)) == is_shown


def test_a_missing_row_fails_and_small_losses_do_not_accumulate():
    other = _outcome(cell={"solver": "b"})
    gate, accepted = compare([_outcome(), other], [_outcome(objective_db=-2.99)], Rules())
    assert [change.kind for change in gate.regressions] == ["missing"]
    assert accepted == [_outcome()]


def test_the_pytest_helpers(standard_instance):  # noqa: F811
    design = solved(standard_instance, "decomposition", "dense").design
    assert_feasible(solved(standard_instance, "pdd-ao", "sparse").design, standard_instance)
    assert assert_near_optimal(design, standard_instance, 0.05).gap_db <= 0.05
    with pytest.raises(AssertionError, match="conjugated"):
        assert_feasible(crossval.Design(design.x.conj(), design.positions), standard_instance)
    poor = crossval.restore_feasibility(
        standard_instance, crossval.Design(random_design(standard_instance).x, design.positions)
    )
    with pytest.raises(AssertionError, match="Suboptimal"):
        assert_near_optimal(poor, standard_instance, 0.05)
