"""Files as each format was first released. They are never regenerated."""

import shutil

import pytest
from cases import ROOT

import crossval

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
