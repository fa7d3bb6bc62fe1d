"""Files as each format was first released. They are never regenerated."""

import dataclasses
import pickle
import shutil
import subprocess
import sys

import pytest
from cases import ROOT

import crossval
from crossval.paper.experiments import load_settings, stored_settings
from crossval.study.results import manifest_of
from crossval.study.written import written_files

FILES = ROOT / "tests/data/released"
ISLR_DB = pytest.approx(2.635179, abs=1e-5)


@pytest.mark.parametrize(
    ("design", "instance"), [("design.npz", "instance.json"), ("design.mat", "instance.mat")]
)
def test_designs_and_instances(design, instance):
    result = crossval.verify(FILES / design, FILES / instance)
    assert result.feasible and result.islr_db == ISLR_DB


def test_certificate():
    result = crossval.check_certificate(
        FILES / "certificate.json", FILES / "instance.json", "virtual"
    )
    assert result.valid and result.lower_bound_db == pytest.approx(-3.042868, abs=1e-6)


def test_baseline():
    (change,) = crossval.check_baseline(FILES / "baseline.json").changes
    assert change.kind in ("unchanged", "improved")


def test_output_folder(tmp_path):
    results = crossval.rebuild_report(shutil.copytree(FILES / "folder", tmp_path / "folder"))
    (key,) = results.table["key"]
    assert results.table["islr_db"][0] == ISLR_DB
    assert crossval.verify(results.design(key), results.instance(key)).islr_db == ISLR_DB


@pytest.mark.parametrize("suffix", [".json", ".mat"])
@pytest.mark.parametrize(
    ("name", "fingerprint"), [("instance", "631e6a5874a3"), ("matrices", "b97ad64afa71")]
)
def test_version_two_instances(name, fingerprint, suffix):
    instance = crossval.load_scenario(FILES / "v2" / f"{name}{suffix}")
    result = crossval.verify(FILES / "v2/design.npz", instance)
    assert instance.fingerprint[:12] == fingerprint
    assert result.feasible and result.islr_db == pytest.approx(-0.339993, abs=1e-6)


def test_a_version_three_certificate():
    result = crossval.check_certificate(FILES / "v3/certificate.json", positions="any", jobs=1)
    assert result.valid and result.lower_bound_db == pytest.approx(-4.706126, abs=1e-6)


def test_a_version_two_certificate():
    result = crossval.check_certificate(FILES / "v2/certificate.json")
    assert result.valid and result.lower_bound_db == pytest.approx(-3.176649, abs=1e-6)


@pytest.mark.parametrize("kind", ["run", "study", "reproduce"])
@pytest.mark.parametrize("release", ["8fa3b86", "f580d46"])
def test_folders_of_later_releases(release, kind, tmp_path):
    shutil.unpack_archive(FILES / release / f"{kind}.zip", tmp_path)
    results = (
        crossval.Results(tmp_path) if kind == "reproduce" else crossval.rebuild_report(tmp_path)
    )
    rows = results.table[results.table["feasible"] & (results.table["problem"] != "comm")]
    assert not results.missing_cells and (rows["global_gap_db"] >= 0).all()
    for row in rows[-2:].itertuples():
        result = crossval.verify(results.design(row.key), results.instance(row.key))
        assert result.islr_db == pytest.approx(row.islr_db)
    assert all(crossval.check_certificate(p, jobs=1).valid for p in tmp_path.glob("cert*/*"))
    if kind == "reproduce":
        assert stored_settings(manifest_of(results)["settings"], kind).n_tx == [4, 5]


@pytest.mark.parametrize("release", ["8fa3b86", "f580d46"])
def test_baselines_of_later_releases(release):
    assert crossval.check_baseline(FILES / release / "baseline.json").passed


def test_reproduce_settings_without_a_version():
    assert load_settings(FILES / "settings.toml", False).detection_trials == 2000


@pytest.mark.parametrize("folder", ["8fa3b86", "v4"])
@pytest.mark.parametrize(("name", "bound_db"), [("any", 1.0499), ("fixed", 1.7398)])
def test_radar_certificates(folder, name, bound_db):
    result = crossval.check_certificate(FILES / folder / f"radar-{name}.json", jobs=1)
    assert result.valid and result.problem == "radar"
    assert result.lower_bound_db == pytest.approx(bound_db, abs=1e-4)


def test_a_list_of_written_files(tmp_path):
    shutil.copy(FILES / "v4/file-list.json", tmp_path / ".crossval-files.json")
    assert "figures/intervals.png" in written_files(tmp_path)


def test_pickled_objects():
    objects = pickle.loads((FILES / "8fa3b86/objects.pickle").read_bytes())
    instance = objects["instance"]
    assert dataclasses.replace(instance).fingerprint[:12] == "42b7324aedb3"
    for design in (objects["design"], objects["loaded_design"], objects["bound"].design):
        assert crossval.verify(design, instance).islr_db == pytest.approx(1.739851, abs=1e-6)


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_a_scenario_with_limits(suffix):
    instance = crossval.load_scenario(FILES / f"v5/instance{suffix}")
    assert (instance.antenna_w, instance.papr_db) == ((1.0, 0.7, 1.0), 4)


@pytest.mark.parametrize("name", ["weighted", "grid"])
def test_certificates_with_limits(name):
    result = crossval.check_certificate(
        FILES / f"v5/{name}.json", FILES / "v5/instance.json", jobs=1
    )
    assert result.valid and result.bound_ignores == ("papr_db",)


@pytest.mark.parametrize("suffix", ["json", "mat"])
@pytest.mark.parametrize(
    ("version", "fingerprint"), [(1, "42b7324aedb3"), (2, "8d91417e5b12"), (3, "2c909b7cee7f")]
)
def test_instances_of_the_third_release(version, fingerprint, suffix):
    instance = crossval.load_scenario(FILES / f"f580d46/instance-{version}.{suffix}")
    assert instance.fingerprint[:12] == fingerprint


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_designs_of_the_third_release(suffix):
    third = FILES / "f580d46"
    result = crossval.verify(third / f"design.{suffix}", third / "instance-3.mat", strict=True)
    assert result.feasible
    assert result.islr_db == pytest.approx(1.739851, abs=1e-6)


@pytest.mark.parametrize(
    ("version", "bound_db"), [*enumerate([1.739851, 0.851657, 1.049915, 1.049915, 1.189446], 1)]
)
def test_certificates_of_the_third_release(version, bound_db):
    result = crossval.check_certificate(FILES / f"f580d46/certificate-{version}.json", jobs=1)
    assert result.valid
    assert result.lower_bound_db == pytest.approx(bound_db, abs=1e-6)


def test_settings_and_pickles_of_the_third_release():
    assert load_settings(FILES / "f580d46/settings.toml", False).first_seed == 7
    objects = pickle.loads((FILES / "f580d46/objects.pickle").read_bytes())
    for holder in (objects["result"], objects["bound"]):
        result = crossval.verify(holder, objects["instance"])
        assert result.islr_db == pytest.approx(1.739851, abs=1e-4)


def test_a_kept_audit_of_the_third_release(tmp_path):
    shutil.unpack_archive(FILES / "f580d46/witness.zip", tmp_path)
    subprocess.run([sys.executable, "check.py"], cwd=tmp_path, capture_output=True, check=True)


def test_a_certified_folder_with_a_swept_option(tmp_path):
    shutil.unpack_archive(FILES / "folder-2.zip", tmp_path)
    results = crossval.Results(tmp_path)
    assert results.table["options.steps"].tolist() == [1, 3]
    assert results.table["waveform_loss_db"].notna().all()
    assert results.iterates["iteration"].tolist() == [1, 2, 1, 2, 3, 4]
    assert all(crossval.check_certificate(p, jobs=1).valid for p in tmp_path.glob("cert*/*"))


def test_a_scenario_with_a_channel_seed():
    assert crossval.load_scenario(FILES / "scenario-4.toml").fingerprint[:12] == "a712357199f1"


def test_a_baseline_with_metrics():
    study = {"scenario": FILES / "f580d46/pair.toml", "solvers": ["zf"], "positions": ["dense"]}
    gate = crossval.check_baseline(FILES / "baseline-2.json", study=study, metrics=["papr_db"])
    assert [(c.kind, c.metric) for c in gate.changes] == [
        ("unchanged", ""),
        ("unchanged", "papr_db"),
    ]
