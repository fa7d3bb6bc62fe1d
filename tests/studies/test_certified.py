"""Certified studies, swept options, and what goes into a paper."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
from cases import ROOT, study_table, tiny_keys, wait_until, write_study

import crossval
from crossval.study.results import manifest_of
from solvers.problem import InputError

pytestmark = pytest.mark.forking

CRUDE = {"name": f"{ROOT}/examples/my_solver.py:solve", "label": "mine"}
SCENARIO = tiny_keys(array={"n_tx": 3})


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certified")
    write_study(
        folder,
        scenario=SCENARIO,
        solvers=[CRUDE | {"sweep": {"steps": [0, 30]}}, "decomposition"],
        positions=["dense", {"name": "wide", "positions": [0, 2, 4]}],
        seeds=[0, 1],
    )
    return crossval.run_study(folder / "study.toml", folder / "out", certify=True, bounds=False)


@pytest.fixture
def copy(certified, tmp_path):
    return shutil.copytree(certified.folder.parent, tmp_path / "copy")


def test_rows_at_one_array_share_one_proof(certified):
    table = certified.table
    assert len(table) == 12
    assert len(list(certified.folder.glob("certificates/*"))) == 4
    assert (table.groupby(["array", "seed"])["lower_bound_db"].nunique() == 1).all()
    assert table.query("solver == 'decomposition'")["gap_db"].between(0, 0.1 + 1e-9).all()
    assert table["global_lower_bound_db"].isna().all()


def test_the_losses_add_up_to_the_distance_from_the_best_design(certified):
    table = certified.table
    distance = table["islr_db"] - table.groupby("seed")["islr_db"].transform("min")
    losses = table["waveform_loss_db"] + table["position_loss_db"]
    assert losses.tolist() == pytest.approx(distance.tolist(), abs=1e-3)
    assert (table["waveform_loss_db"] <= table["gap_db"]).all()
    assert table["position_loss_db"].max() > 1


def test_the_opening_counts_the_users_draws(certified):
    rows = pd.read_csv(certified.folder / "tables/certified.csv")
    assert set(rows["solver"]) == {"mine (steps = 0)", "mine (steps = 30)", "decomposition"}
    crude = certified.table[certified.table["options.steps"] == 0]
    assert rows.query("solver == 'mine (steps = 0)'")["within"].sum() == (
        (crude["gap_db"] <= 0.25).sum()
    )
    assert certified.findings[0].startswith("mine (steps = 30) is within")
    assert "the best of its 2 settings" in certified.findings[0]
    assert "0.10 dB of the proven optimum on 2 of 2 draws" in certified.findings[1]


def test_a_sweep_of_an_option_has_the_proven_band(certified):
    figure = crossval.plot.sweep(
        certified, "options.steps", where={"array": "wide"}, single_column=True
    )
    (ax,) = figure.axes
    rows = certified.table.query("array == 'wide'")
    assert figure.get_figwidth() == 3.5
    medians = rows.groupby("options.steps")["islr_db"].median()
    assert ax.lines[0].get_ydata().tolist() == pytest.approx(medians.tolist())
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx(rows["lower_bound_db"].median())
    with pytest.raises(InputError, match=r"The swept keys are: options\.steps"):
        crossval.plot.sweep(certified, "steps")


def test_only_a_missing_or_foreign_proof_is_computed_again(cli, copy, certified):
    first, second, third, _ = sorted(copy.glob("out/certificates/*"))
    first.unlink()
    shutil.copy(third, second)
    code, _, _ = cli(
        "study", copy / "study.toml", "--out", copy / "out", "--certify", "--no-bounds"
    )
    again = crossval.Results(copy / "out")
    assert code == 0
    assert [manifest_of(again)[key] for key in ("computed", "proofs_computed")] == [0, 2]
    assert again.table["gap_db"].tolist() == pytest.approx(certified.table["gap_db"].tolist())


def test_an_audit_marks_only_the_rows_whose_bounds_passed(cli, copy):
    manifest = json.loads((copy / "out/crossval.json").read_text())
    raised = manifest["certified"][0]
    raised["lower_bound_db"] += 0.01
    (copy / "out/crossval.json").write_text(json.dumps(manifest))
    code, _, _ = cli("audit", copy / "out")
    table = pd.read_csv(copy / "out/results.csv")
    assert code == 1
    assert table["audited"].tolist() == (~table["key"].isin(raised["keys"])).tolist()
    assert "higher bound than this file" in (copy / "out/report.md").read_text(encoding="utf-8")


def test_a_gap_without_certify_is_refused(cli, tmp_path):
    code, _, error = cli("study", write_study(tmp_path), "--out", tmp_path / "o", "--gap-db", 1)
    assert code == 2
    assert "--gap-db needs --certify" in error


def test_sizes_are_never_pooled(tmp_path):
    study = {"scenario": tiny_keys(), "solvers": ["eigen"], "positions": ["dense"]}
    table = study_table(study | {"sweep": {"array.n_tx": [3, 4]}}, tmp_path)
    results = crossval.rebuild_report(tmp_path)
    for row, sentence in zip(table.to_dict("records"), results.findings, strict=False):
        assert f"array.n_tx = {row['array.n_tx']}," in sentence
        assert f"{row['islr_db']:.2f} dB" in sentence
    (ax,) = crossval.plot.sweep(results, "array.n_tx", "solve_seconds").axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Transmit antennas", "Solve time (s)")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep": {"options.rho": [1]}}, "its solver's own table"),
        ({"solvers": [CRUDE | {"options": {"a": 1}, "sweep": {"a": [1]}}]}, "in both options"),
        ({"positions": [{"name": "dense", "positions": [0, 1, 2, 3]}]}, "cannot have the name"),
    ],
)
def test_a_study_that_is_unclear_is_refused(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        crossval.run_study({"solvers": ["zf"]} | keys, tmp_path)


@pytest.mark.long
@pytest.mark.skipif(os.name == "nt", reason="kills a process group")
def test_a_killed_study_loses_no_finished_proof(tmp_path):
    study = write_study(tmp_path, scenario={}, solvers=["decomposition"], seeds=list(range(12)))
    line = [sys.executable, "-m", "crossval", "study", study, "--out", tmp_path / "out"]
    process = subprocess.Popen([*line, "--certify", "--no-bounds"], start_new_session=True)
    wait_until(lambda: len(list(tmp_path.glob("out/certificates/at-*.json"))) >= 3)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    kept = {path: path.read_bytes() for path in tmp_path.glob("out/certificates/at-*.json")}
    results = crossval.run_study(study, tmp_path / "out", certify=True, bounds=False)
    assert manifest_of(results)["proofs_reused"] == len(kept)
    assert {path: path.read_bytes() for path in kept} == kept
    assert (results.table["gap_db"] <= 0.1 + 1e-9).all()


@pytest.mark.long
def test_proofs_run_on_a_cluster(certified, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as on:
        results = crossval.run_study(
            certified.folder.parent / "study.toml",
            tmp_path,
            certify=True,
            bounds=False,
            scheduler=on.scheduler_address,
        )
    assert results.table["gap_db"].tolist() == pytest.approx(certified.table["gap_db"].tolist())
