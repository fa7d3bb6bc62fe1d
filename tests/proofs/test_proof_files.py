"""No command loses a proof or its own input, and a certificate names its problem."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from cases import solved, tiny_keys, write_study

import crossval
from crossval import InputError

PAIR = tiny_keys(array={"n_tx": 2, "aperture_wavelengths": 3}, comm={"qos_db": 0})


@pytest.fixture(scope="module")
def proven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proven")
    (folder / "s.json").write_text(json.dumps(PAIR))
    instance = crossval.load_scenario(PAIR)
    crossval.save_design(folder / "d.npz", solved(instance, "decomposition", "sparse").design)
    crossval.bound(instance, "any", gap_db=0.5, out=folder / "all.json", jobs=1)
    return folder


@pytest.fixture
def run(proven, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(shutil.copytree(proven, tmp_path / "copy"))
    return lambda line: cli(*shlex.split(line))


def _contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "bound s.json --positions sparse --out s.json",
        "bound s.json --positions sparse --out ../copy/s.json --force",
        "bound s.json --positions sparse --out all.json",
        "export s.json --out s.json",
        "export s.json --out all.json",
        "verify d.npz --scenario s.json --certify --out d.npz",
        "verify d.npz --scenario s.json --certify --certificate s.json",
        "verify d.npz --scenario s.json --certify --certificate all.json",
        "solve s.json --solver pdd-ao --positions sparse --start d.npz --out d.npz",
    ],
)
def test_nothing_is_overwritten(run, line):
    before = _contents()
    code, _, err = run(line)
    assert code == 2 and "another name" in err and _contents() == before


def test_a_junit_file_replaces_no_input(run):
    crossval.record_baseline(write_study(Path(), solvers=["zf"]), "b.json", probes=0)
    before = _contents()
    assert [run(f"check b.json --junit {name}")[0] for name in ("b.json", "study.toml")] == [2, 2]
    assert _contents() == before


def test_force_replaces_a_proof(run):
    assert run("bound s.json --positions sparse --out all.json --force")[0] == 0
    assert crossval.check_certificate("all.json").scope == "these positions"


def test_only_a_stronger_proof_of_the_same_instance_is_saved_over_another(run):
    before = _contents()
    weaker = crossval.bound(PAIR, "any", problem="radar", jobs=1)
    other = crossval.bound(PAIR | {"sensing": {"target_deg": 0}}, "any", problem="radar", jobs=1)
    for proof, cause in ((weaker, "a stronger proof"), (other, "a different instance")):
        with pytest.raises(InputError, match=cause):
            proof.save("all.json")
    assert _contents() == before
    weaker.save("all.json", force=True)
    crossval.bound(PAIR, "any", gap_db=0.5, jobs=1, out="all.json").save("all.json")
    assert crossval.check_certificate("all.json", jobs=1).lower_bound_db > weaker.lower_bound_db


@pytest.mark.parametrize("positions", ["any", "sparse"])
def test_a_second_writer_is_refused(run, positions):
    endings = []

    def start_another(_):
        if not endings:
            endings.append(run(f"bound s.json --positions {positions} --jobs 1 --out new.json"))

    crossval.bound(PAIR, "any", problem="radar", out="new.json", jobs=1, progress=start_another)
    assert endings[0][0] == 2 and "in use by another" in endings[0][2]


@pytest.mark.parametrize("positions", ["any", "sparse"])
@pytest.mark.parametrize("problem", ["radar", "isac"])
def test_a_certificate_names_its_problem(run, positions, problem):
    run(f"bound s.json --positions {positions} --problem {problem} --jobs 1 --out new.json")
    result = run("bound --check new.json --jobs 1 --json")[1]
    assert result["problem"] == problem and f"feasible {problem} design" in result["message"]
    assert json.loads(Path("new.json").read_text())["problem"] == problem
