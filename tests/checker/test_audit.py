"""The checker proves true claims of all four kinds, and no false one."""

import ast
import fnmatch
import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cases import ROOT, tiny_keys
from odd_instances import examine_audit

import crossval
from crossval.checker.command import prove
from crossval.checker.problem import ScaledProblem
from crossval.checker.radar import RadarTest, all_gaps
from crossval.checker.witness import NotProven
from crossval.files.export import scenario_keys
from crossval.witness import radar_boxes
from crossval.witness.splits import in_memory
from solvers.certificate.rail import space as rail
from solvers.certificate.rail.radar import search

THREE = tiny_keys(3, array={"n_tx": 3, "aperture_wavelengths": 3}, comm={"qos_db": 8})
PROOFS = {
    "eigenvalue": (tiny_keys(), "sparse", "radar"),
    "covering": (tiny_keys(comm={"qos_db": 10}), "sparse", "isac"),
    "radar": (THREE, "any", "radar"),
    "isac": (THREE, "any", "isac"),
}
EACH = pytest.mark.parametrize("kind", PROOFS)


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """For each kind of proof: the bound, and its audit with a kept folder."""
    folder, found = tmp_path_factory.mktemp("audits"), {}
    for kind, (keys, positions, problem) in PROOFS.items():
        path = folder / f"{kind}.json"
        proof = crossval.bound(keys, positions, problem=problem, gap_db=0.1, out=path, jobs=1)
        found[kind] = proof, crossval.audit(path, keep=folder / kind, jobs=1)
    return found


@pytest.fixture
def kept(audited, kind, tmp_path):
    return shutil.copytree(audited[kind][1].folder, tmp_path / "a folder, v1.2")


def _proves(folder):
    """The checker in this process, which is quicker than check.py."""
    try:
        return bool(prove(folder, lambda work, jobs: [work(job) for job in jobs]))
    except NotProven:
        return False


def _check(folder):
    return subprocess.run([sys.executable, "check.py"], cwd=folder, capture_output=True, text=True)


def _edit(path, change):
    keys = json.loads(path.read_text())
    change(keys)
    path.write_text(json.dumps(keys))


@EACH
def test_the_audited_bound_is_the_provers(audited, kept, kind):
    proof, audit = audited[kind]
    assert audit.valid and 0 <= proof.lower_bound_db - audit.lower_bound_db <= 1e-4
    assert (audit.scope, audit.problem, proof.audited) == (proof.scope, PROOFS[kind][2], False)
    assert np.load(kept / "witness/head.npz")["method"] == kind
    ended = _check(kept)
    assert ended.returncode == 0 and f"ISLR below {audit.lower_bound_db} dB" in ended.stdout


@EACH
def test_a_bound_above_a_known_design(audited, kept, kind):
    _edit(kept / "claim.json", lambda c: c.update(lower_bound_db=audited[kind][0].islr_db + 1e-4))
    ended = _check(kept)
    assert ended.returncode == 1
    assert ended.stdout.splitlines()[-1].startswith("Not proven: Lemma")


def _reviewed(folder, cwd):
    """As a reviewer runs it: their own checker, on the author's folder."""
    command = [sys.executable, ROOT / "crossval/checker/check.py", folder, "--jobs", "1"]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


@pytest.mark.parametrize("kind", ["eigenvalue"])
def test_a_reviewers_checker_names_the_folder_and_its_instance(kept, tmp_path):
    ended = _reviewed(kept, tmp_path)
    assert ended.returncode == 0
    assert f"Folder: {kept.resolve()}" in ended.stdout
    assert hashlib.sha256((kept / "instance.json").read_bytes()).hexdigest() in ended.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
@pytest.mark.parametrize("kind", ["eigenvalue"])
def test_a_link_to_another_folders_checker(kept, tmp_path):
    forged = shutil.copytree(kept, tmp_path / "forged")
    _edit(forged / "instance.json", lambda keys: keys["sensing"].update(mainlobe_halfwidth_deg=20))
    (forged / "check.py").unlink()
    (forged / "check.py").symlink_to(kept / "check.py")
    for ended in (_reviewed(forged, forged), _check(forged)):
        assert ended.returncode == 1
        assert "Not proven: Lemma 7" in ended.stdout


@pytest.mark.parametrize("kind", ["eigenvalue"])
def test_a_package_that_shadows_a_module_of_the_checker(kept):
    _edit(kept / "claim.json", lambda claim: claim.update(lower_bound_db=20))
    (kept / "eigenvalue").mkdir()
    (kept / "eigenvalue/__init__.py").write_text("def prove_by_eigenvalue(*_): pass")
    assert _check(kept).returncode == 0  # so the folder's own checker is fooled
    ended = _reviewed(kept, kept)
    assert ended.returncode == 1
    assert "Not proven: Lemma 7" in ended.stdout


def _longer_rail(keys):
    keys["array"]["aperture_wavelengths"] = 6


@pytest.mark.parametrize(
    ("kind", "file", "change"),
    [
        ("covering", "instance", lambda keys: keys["comm"].update(qos_db=0)),
        ("isac", "instance", lambda keys: keys["comm"].update(qos_db=-10)),
        ("radar", "instance", _longer_rail),
        ("isac", "instance", _longer_rail),
        ("radar", "instance", lambda keys: keys["sensing"].update(mainlobe_halfwidth_deg=5)),
        ("eigenvalue", "claim", lambda claim: claim.update(positions=[0, 2, 4, 6])),
        ("covering", "claim", lambda claim: claim.update(positions=[0, 2, 4, 6])),
        ("covering", "claim", lambda claim: claim.update(positions="any")),
        ("covering", "claim", lambda claim: claim.update(problem="radar")),
        ("isac", "claim", lambda claim: claim.update(problem="radar")),
        ("radar", "claim", lambda claim: claim.update(problem="comm")),
        ("radar", "claim", lambda claim: claim.update(lower_bound_db=float("nan"))),
        ("radar", "claim", lambda claim: claim.update(lower_bound_db=1e300)),
        (
            "eigenvalue",
            "instance",
            lambda keys: keys["sensing"].update(mainlobe_halfwidth_deg=3 - 1e-9),
        ),
        ("eigenvalue", "instance", lambda keys: keys.update(limits={"ripple_db": 3})),
        ("eigenvalue", "instance", lambda keys: keys["users"][0]["paths"][0].update(doppler=1)),
    ],
)
def test_another_claim_or_another_problem(kept, file, change):
    assert _proves(kept)
    _edit(kept / f"{file}.json", change)
    assert not _proves(kept)


@EACH
def test_each_file_of_the_witness_is_needed(kept):
    for path in sorted((kept / "witness").iterdir()):
        content = path.read_bytes()
        path.unlink()
        assert not _proves(kept), path
        path.write_bytes(content)
    path.write_bytes(content[: len(content) // 2])
    assert _check(kept).returncode == 1


def _without_last(values):
    return values[..., :-1]


def _first_set(value):
    return lambda values: np.where(np.arange(values.size).reshape(values.shape) == 0, value, values)


@pytest.mark.parametrize(
    ("kind", "file", "name", "change"),
    [
        ("covering", "boxes-0", "split_points", _without_last),
        ("covering", "boxes-0", "split_points", lambda points: 1.3 * points),
        ("covering", "boxes-0", "rows", lambda rows: rows[:-1]),
        ("covering", "boxes-0", "rows", np.zeros_like),
        ("covering", "boxes-0", "weights", np.zeros_like),
        ("covering", "boxes-0", "deferred", np.ones_like),
        ("covering", "cuts-0", "cut0.multipliers", _without_last),
        ("covering", "cuts-0", "*.multipliers", np.zeros_like),
        ("covering", "cuts-0", "cut0.multipliers", _first_set(-1)),
        ("covering", "cuts-0", "cut0.multipliers", _first_set(np.inf)),
        ("covering", "cuts-0", "cut0.multipliers", _first_set(np.nan)),
        ("covering", "cuts-0", "cut0.shift_steps", lambda steps: steps[:, 1:]),
        ("covering", "head", "jensen", lambda jensen: 1.01 * jensen),
        ("covering", "head", "directions", lambda directions: 1.01 * directions),
        ("covering", "head", "scales", lambda scales: 1.01 * scales),
        ("radar", "boxes-0", "prices", lambda prices: prices[1:]),
        ("radar", "boxes-0", "split_points", lambda points: points + 0.3),
        ("radar", "head", "tapers", lambda tapers: 1.01 * tapers),
        ("isac", "boxes-0", "reasons", lambda reasons: np.where(reasons == 0, -2, reasons)),
        ("isac", "boxes-0", "reasons", lambda reasons: np.where(reasons == 0, 1, reasons)),
        ("isac", "boxes-0", "cut0.middles", _without_last),
        ("isac", "boxes-0", "*.multipliers", np.zeros_like),
        ("isac", "boxes-0", "cut0.origins", _without_last),
        ("isac", "boxes-0", "cut0.origins", lambda origins: origins + 0.4),
        ("isac", "boxes-0", "cut0.expected", lambda expected: expected[1:]),
        ("isac", "boxes-0", "cut0.half", lambda half: 0.99 * half),
        ("isac", "boxes-0", "cut0.spread", np.zeros_like),
        ("isac", "boxes-0", "cut0.given_up", np.zeros_like),
    ],
)
def test_a_witness_with_a_step_missing_or_changed(kept, file, name, change):
    path = kept / "witness" / f"{file}.npz"
    arrays = dict(np.load(path))
    changed = {key: change(arrays[key]) for key in fnmatch.filter(arrays, name)}
    np.savez(path, **arrays | changed)
    assert not _proves(kept)


def test_the_checker_needs_only_numpy_and_is_small():
    lines = {}
    for path in (ROOT / "crossval/checker").glob("*.py"):
        text = path.read_text(encoding="utf-8")
        nodes, rows = list(ast.walk(ast.parse(text))), dict(enumerate(text.splitlines(), 1))
        names = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
        assert {name.partition(".")[0] for name in names} <= {"numpy", *sys.stdlib_module_names}
        for node in nodes:
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                rows = {
                    n: row for n, row in rows.items() if not node.lineno <= n <= node.end_lineno
                }
        lines[path.stem] = sum(bool(row.strip()) for row in rows.values())
    fourth = lines["isac"] + lines["region_cut"] + lines["series"]
    assert sum(lines.values()) - fourth <= 1000 and sum(lines.values()) <= 1700


@pytest.mark.parametrize(
    "name",
    ["certificate.json", "v2/certificate.json", "v3/certificate.json", "8fa3b86/radar-any.json"],
)
def test_released_certificates(cli, name):
    path = ROOT / "tests/data/released" / name
    code, result, _ = cli("audit", path, "--json")
    stated = json.loads(path.read_text())["lower_bound_db"]
    assert (code, result["valid"]) == (0, True) and 0 <= stated - result["lower_bound_db"] <= 1e-4


def test_the_command_refuses_another_scenario_and_keeps_other_files(cli, audited, tmp_path):
    folder = audited["covering"][1].folder
    (tmp_path / "other.json").write_text(json.dumps(tiny_keys(1)))
    arguments = "audit", folder.with_suffix(".json"), "--json"
    code, result, _ = cli(
        *arguments, "--scenario", tmp_path / "other.json", "--keep", tmp_path / "k"
    )
    assert (code, result["valid"], result["lower_bound_db"]) == (1, False, None)
    assert cli(*arguments, "--keep", tmp_path)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["other.json"]


def test_other_commands_say_that_their_bounds_are_not_audited(cli, audited, tmp_path):
    proof, audit = audited["covering"]
    scenario, design = audit.folder / "instance.json", tmp_path / "d.npz"
    crossval.save_design(design, proof.design)
    assert "not audited" in cli("verify", design, "--scenario", scenario)[1]
    assert "crossval audit" in cli("bound", scenario, "--positions", "sparse")[1]
    assert "not an audit" in cli("bound", "--check", audit.folder.with_suffix(".json"))[1]


@pytest.mark.long
def test_a_witness_in_many_files_from_two_processes(audited, tmp_path, monkeypatch):
    monkeypatch.setattr("crossval.witness.fixed_positions._NODES_PER_FILE", 16)
    monkeypatch.setattr("crossval.witness.fixed_positions._CLASSES_PER_FILE", 16)
    monkeypatch.setattr("crossval.witness.all_positions._WORK_PER_FILE", {"radar": 8, "isac": 4})
    for kind in ("covering", "radar", "isac"):
        audit = crossval.audit(
            audited[kind][1].folder.with_suffix(".json"), keep=tmp_path / kind, jobs=2
        )
        assert audit.valid and len(list(audit.folder.glob("witness/boxes-*"))) > 2


@pytest.mark.parametrize("seed", [*range(8), 126, 237])  # these two have more users than antennas
@pytest.mark.sweep(4)
def test_odd_instances(seed, tmp_path):
    assert "not confirmed" not in examine_audit(seed, 1.0, tmp_path / "certificate.json")


def test_a_long_array_leaves_room_for_the_enclosures(tmp_path):
    keys = tiny_keys(array={"n_tx": 8, "n_rx": 6, "aperture_wavelengths": 30}, comm={"qos_db": 14})
    proof = crossval.bound(keys, "virtual", gap_db=4, out=tmp_path / "proof.json", jobs=1)
    assert proof._certificate.cover and crossval.audit(tmp_path / "proof.json", jobs=1).valid


def test_with_the_checkers_lines_far_fewer_boxes_need_halving():
    instance, ratio = crossval.load_scenario({"array": {"n_tx": 8}}), 0.02
    head = in_memory({"tapers": rail.tapers_of(instance)})
    test = RadarTest(ScaledProblem(scenario_keys(instance)), ratio, head)
    root, limits = rail.all_gaps(instance), rail.all_positions(instance, anywhere=True)
    goal = search.Goal(ratio, ratio, ratio, 2000, mirror=True)

    def halvings_per_box(space):
        tree = radar_boxes.recorded_search(space, root, limits, goal, search.new_work(8))[1]
        with np.errstate(all="ignore"):
            boxes = radar_boxes.radar_arrays(test, [tree], all_gaps(test.problem)[None], None)[1]
        return len(boxes) / tree.is_open.size - 1

    own = rail.space_of(instance)
    assert halvings_per_box(radar_boxes.with_checkers_lines(own, test)) < 0.02
    assert halvings_per_box(own) > 0.2
