"""Bounds over all positions, as a user meets them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import psutil
import pytest
from cases import (
    REFERENCE,
    case_path,
    is_gone,
    solved,
    tiny_keys,
    wait_until,
    write_study,
)
from processes import command, dask_cluster

import crossval
from crossval import InputError
from crossval.files.certificate import load_certificate, save_certificate
from crossval.running import proof_worker
from solvers.certificate.rail import check
from solvers.certificate.rail.ladder import Ladder
from solvers.certificate.rail.record import Tree

KEYS = tiny_keys(
    8,
    array={"n_tx": 3, "n_rx": 3, "aperture_wavelengths": 4},
    sensing={"mainlobe_halfwidth_deg": 8},
)
GAP = ("--positions", "any", "--gap-db", 0.05)


@pytest.fixture(scope="module")
def proven(tmp_path_factory):
    """A folder with a scenario and its certificate, and the bound."""
    folder = tmp_path_factory.mktemp("proven")
    (folder / "scenario.json").write_text(json.dumps(KEYS))
    return folder, crossval.bound(KEYS, "any", gap_db=0.05, jobs=1, out=folder / "all.json")


def _reaches(cli, proven, out, *options):
    scenario = proven[0] / "scenario.json"
    code, result, _ = cli("bound", scenario, *GAP, "--out", out, "--json", *options)
    assert (code, result["status"], result["scope"]) == (0, "reached", "all positions")
    assert result["global_gap_db"] <= 0.05 and result["global_lower_bound_db"] < proven[1].islr_db
    code, again, _ = cli("bound", scenario, "--check", out, "--json", *options)
    assert code == 0 and again["lower_bound_db"] == result["global_lower_bound_db"]
    return result


def test_radar_alone_at_the_papers_size(cli, tmp_path):
    arguments = "--problem", "radar", "--positions", "any"
    code, text, _ = cli("bound", case_path("paper-k2"), *arguments, "--out", tmp_path / "r.json")
    assert code == 0 and "on any admissible array" in text and "optimum's gaps" in text
    # It depends on no user, so it holds for paper-k4 too.
    again = crossval.check_certificate(tmp_path / "r.json", case_path("paper-k4"), problem="radar")
    assert 0 < REFERENCE["paper-k2"]["movable"]["radar_db"] - again.lower_bound_db < 0.01
    assert not crossval.check_certificate(tmp_path / "r.json", case_path("bright")).valid


def test_one_job_goes_beyond_radar_alone(proven):
    folder, proof = proven
    isac, radar = (
        crossval.check_certificate(folder / "all.json", problem=name, jobs=1)
        for name in ("isac", "radar")
    )
    assert proof.status == "reached" and proof.gap_db <= 0.05
    assert radar.lower_bound_db + 0.5 < isac.lower_bound_db == proof.lower_bound_db
    assert crossval.verify(proof.design, KEYS).islr_db == proof.islr_db


@pytest.mark.long
def test_two_jobs_with_a_process(cli, proven, tmp_path, monkeypatch):
    monkeypatch.setattr(proof_worker, "_WORTH_A_PROCESS_S", 0.0)
    before = set(psutil.Process().children())
    _reaches(cli, proven, tmp_path / "all.json", "--jobs", 2)
    assert set(psutil.Process().children()) <= before


@pytest.mark.long
def test_dask(cli, proven, tmp_path):
    pytest.importorskip("distributed")
    with dask_cluster(tmp_path) as (address, _):
        _reaches(cli, proven, tmp_path / "all.json", "--scheduler", address)


@pytest.mark.long
def test_a_killed_run_is_resumed(cli, proven, tmp_path):
    out, endless = tmp_path / "all.json", ("--positions", "any", "--gap-db", 0)
    with command("crossval", "bound", proven[0] / "scenario.json", *endless, "--out", out) as run:
        # On Windows, the run cannot replace a file that we keep open all the time.
        wait_until(
            lambda: run.poll() is not None or (out.exists() and _has_isac_work(out)), every_s=0.3
        )
        children = psutil.Process(run.pid).children() if run.poll() is None else []
        run.kill()
    wait_until(lambda: all(is_gone(child.pid) for child in children), 120)
    kept = load_certificate(out)
    assert kept.uses_users and crossval.check_certificate(out).valid
    result = _reaches(cli, proven, out)
    assert "Resumed" in result["message"] and result["lower_bound_db"] >= kept.islr_db


def _has_isac_work(path):
    try:
        return load_certificate(path).uses_users
    except InputError:  # Windows locks a file while it is replaced
        return False


def test_ctrl_c_keeps_the_unfinished_level(tmp_path):
    def interrupt(text):
        if "proving" in text:
            raise KeyboardInterrupt

    out = tmp_path / "all.json"
    first = crossval.bound(KEYS, "any", gap_db=0.05, progress=interrupt, out=out, jobs=1)
    kept = load_certificate(out)
    assert first.status == "interrupted" and first.lower_bound_db == kept.islr_db > -np.inf
    assert kept.isac.work > 0
    assert crossval.bound(KEYS, "any", gap_db=0.05, out=out, jobs=1).status == "reached"


@pytest.mark.parametrize("other", ["users", "rail", "text"])
def test_another_file_at_out_is_refused_and_kept(proven, tmp_path, other):
    out = shutil.copy(proven[0] / "all.json", tmp_path / "all.json")
    if other == "text":
        out.write_text("my notes")
    changes = {"users": {"seed": 4}, "rail": {"array": {"n_tx": 3}}, "text": {}}[other]
    before = out.read_bytes()
    with pytest.raises(InputError, match="cannot resume"):
        crossval.bound(KEYS | changes, "any", out=out)
    assert out.read_bytes() == before


def _raised(tree, factor):
    return replace(tree, levels=tree.levels * factor)


def _thin(tree):
    return Tree(np.array([1] * 70 + [-1] * 71, np.int8), np.full(71, 2 * tree.ratio))


FORGERIES = {
    "a higher bound": lambda c: replace(c, isac=_raised(c.isac, 1.02)),
    "a higher radar bound": lambda c: replace(c, radar=_raised(c.radar, 1.002), isac=Tree()),
    "the ISAC bound as radar's": lambda c: replace(
        c, radar=_raised(c.radar, c.isac.ratio / c.radar.ratio), isac=Tree()
    ),
    "one box": lambda c: replace(c, isac=Tree(levels=np.array([1.02 * c.isac.ratio]))),
    "an absurd level": lambda c: replace(c, isac=_raised(c.isac, 1e90)),
    "boxes of no width": lambda c: replace(c, isac=_thin(c.isac)),
    "a dropped box": lambda c: replace(c, isac=Tree(c.isac.splits[:-1], c.isac.levels[:-1])),
    "half the rail": lambda c: replace(c, isac=Tree(c.isac.splits[1:], c.isac.levels)),
    "an axis that is not there": lambda c: replace(
        c, isac=replace(c.isac, splits=np.where(c.isac.splits == 1, 99, c.isac.splits))
    ),
    "easier users": lambda c: replace(c, instance=replace(c.instance, qos_db=-10.0)),
    "more antennas": lambda c: replace(c, instance=replace(c.instance, n_tx=4)),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forged_certificate_with_a_good_digest_is_rejected(
    proven, tmp_path, monkeypatch, forgery
):
    monkeypatch.setitem(check._SPARE_WORK, "isac", 100)
    monkeypatch.setattr(check, "_PATIENCE", 1)
    forged = FORGERIES[forgery](load_certificate(proven[0] / "all.json"))
    save_certificate(tmp_path / "forged.json", forged)
    result = crossval.check_certificate(tmp_path / "forged.json", jobs=1)
    assert not result.valid and "altered" not in result.message


def test_a_refuted_file_is_not_resumed(proven, tmp_path):
    forged = FORGERIES["one box"](load_certificate(proven[0] / "all.json"))
    save_certificate(tmp_path / "forged.json", replace(forged, radar=Tree()))
    with pytest.raises(InputError, match="refutes"):
        crossval.bound(KEYS, "any", out=tmp_path / "forged.json", jobs=1)


def test_scopes_are_not_confused(proven, tmp_path):
    crossval.bound(KEYS, "dense", out=tmp_path / "dense.json")
    assert not crossval.check_certificate(tmp_path / "dense.json", KEYS, "any").valid
    assert not crossval.check_certificate(proven[0] / "all.json", KEYS | {"seed": 4}).valid
    with pytest.raises(InputError, match="cannot resume"):
        crossval.bound(KEYS, "any", out=tmp_path / "dense.json")


@pytest.mark.parametrize(("n_tx", "reason"), [(9, "estimated"), (16, "end at 12 antennas")])
def test_too_large_a_rail_is_given_up_with_the_reason(n_tx, reason, monkeypatch, tmp_path):
    monkeypatch.setattr("solvers.certificate.rail.prover._SIZED_AFTER", 0)
    monkeypatch.setattr("solvers.certificate.rail.batches._CORNERS_PER_CALL", 2**16)
    keys, path = tiny_keys(array={"n_tx": n_tx, "aperture_wavelengths": 30}), tmp_path / "any.json"
    proof = crossval.bound(keys, "any", problem="radar", jobs=1, time_limit_s=2)
    assert (proof.status, proof.stall) == ("stalled", "rail")
    assert reason in proof.message and "from the rail's length alone" in proof.message
    assert "e+" not in proof.message
    assert (
        -np.inf
        < proof.lower_bound_db
        < solved(crossval.load_scenario(keys), "eigen", "sparse", "radar").row["islr_db"]
    )
    proof.save(path)
    assert crossval.check_certificate(path).valid and crossval.audit(path, jobs=1).valid


def test_verdicts_against_every_array(cli, proven, tmp_path):
    folder, proof = proven
    dense = solved(crossval.load_scenario(KEYS), "decomposition", "dense").design
    crossval.save_design(tmp_path / "dense.npz", dense)
    arguments = "verify", tmp_path / "dense.npz", "--scenario", folder / "scenario.json", "--json"
    assert cli(*arguments, "--certify", "--no-search")[1]["verdict"] == "certified"
    code, result, _ = cli(*arguments, "--certify", "--any-positions")
    assert (code, result["verdict"], result["scope"]) == (1, "suboptimal", "all positions")
    assert crossval.verify(result["better_design"], KEYS).islr_db < result["islr_db"] - 1
    assert cli(*arguments, "--any-positions")[0] == 2
    best = crossval.verify(proof.design, KEYS, certify=True, any_positions=True, jobs=1)
    assert best.verdict == "certified" and 0 <= best.global_gap_db <= 0.25
    hurried = crossval.verify(
        proof.design, KEYS, certify=True, any_positions=True, jobs=1, gap_db=0.01, time_limit_s=0.1
    )
    assert hurried.verdict == "undecided"


def test_a_study_proves_the_radar_bound_once(tmp_path, monkeypatch):
    monkeypatch.setattr("crossval.report.write.write_report", lambda *_: None)
    keys = {"solvers": ["decomposition"], "positions": ["dense", "movable"], "seeds": [0, 1]}
    study = write_study(tmp_path, scenario=KEYS, **keys)
    table = crossval.run_study(study, tmp_path / "out", jobs=1).table
    assert len(list(tmp_path.glob("out/certificates/*"))) == 1
    assert table["global_lower_bound_db"].nunique() == 1
    assert (table["global_gap_db"] == table["islr_db"] - table["global_lower_bound_db"]).all()
    monkeypatch.setattr("crossval.study.bounds.prove", None)
    assert crossval.run_study(study, tmp_path / "out", jobs=1).table.equals(table)


def test_a_hurried_radar_proof_settles_for_a_wider_gap_and_then_refines_it(monkeypatch):
    monkeypatch.setattr("solvers.certificate.rail.prover._HASTE", (0.0, 0.0, 0.0))
    wide, fine = (
        crossval.bound(KEYS, "any", problem="radar", gap_db=gap, jobs=1) for gap in (2, 0.01)
    )
    assert wide.gap_db == pytest.approx(2) and fine.status == "reached" and fine.gap_db <= 0.01


def test_the_ladder_skips_a_rung_that_is_close_to_an_affordable_target():
    ladder = Ladder()
    ladder.climbed(2.8, 3000)
    assert ladder.next_gap(2.8, 0.7, affordable_work=1e6) > 1
    ladder.climbed(1.3, 40_000)
    assert ladder.next_gap(1.3, 0.6, affordable_work=1e6) == 0.6
    assert ladder.next_gap(1.3, 0.6, affordable_work=3e5) > 0.7


def test_a_wide_gap_is_not_halved_on_a_guess():
    """With four users, half of 4.9 dB is out of reach, and trying it leaves no time for less."""
    ladder = Ladder()
    ladder.climbed(4.9, 6000)
    assert 3.6 < ladder.next_gap(4.9, 0.1, affordable_work=2e5) < 4
    assert 3.6 < ladder.next_gap(4.9, 2.0, affordable_work=2e5) < 4
