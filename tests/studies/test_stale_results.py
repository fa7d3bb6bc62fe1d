"""An output folder never shows an old result as a current one."""

import json
import os
import shutil
import sys

import pytest
from cases import solved, study_table, tiny, tiny_keys, write_study
from processes import dask_cluster

import crossval
from crossval.running.dependency_log import is_library
from crossval.study.results import manifest_of

PAIR = tiny_keys(array={"n_tx": 2, "aperture_wavelengths": 3}, comm={"n_users": 1})
FAR_HELPER = """
import os, sys
sys.path.insert(0, os.path.join(os.path.dirname(__file__), "..", "lib"))
import numpy as np
from algorithm import core

def solve(instance, positions, seed):
    return core.SCALE * np.array(X), positions

if __name__ == "__main__":
    np.savez(sys.argv[2], x=solve(None, None, 0)[0])
"""
LATE_HELPER = """
def solve(instance, positions, seed):
    import late
"""


@pytest.fixture
def project(tmp_path):
    """A plug-in in project/study that imports a package from project/lib."""
    (package := tmp_path / "project/lib/algorithm").mkdir(parents=True)
    (package / "core.py").write_text("SCALE = 1\n")
    (folder := tmp_path / "project/study").mkdir()
    x = solved(tiny(), "zf", "sparse").design.x
    (folder / "mine.py").write_text(f"X = {x.tolist()}\n{FAR_HELPER}")
    return folder


@pytest.mark.parametrize("solver", ["mine.py:solve", {"command": [sys.executable, "mine.py"]}])
def test_a_changed_helper_in_another_folder(project, solver, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    study, out = write_study(project, solvers=[solver]), project / "out"
    assert study_table(study, out)["feasible"][0] and study_table(study, out)["feasible"][0]
    assert manifest_of(crossval.Results(out))["reused"] == 1
    helper = project / "../lib/algorithm/core.py"
    before = helper.stat()
    helper.write_text("SCALE = 3\n")
    os.utime(helper, ns=(before.st_atime_ns, before.st_mtime_ns))  # an edit in the same second
    assert not study_table(study, out)["feasible"][0]


@pytest.mark.long
def test_helpers_reach_dask_workers_or_are_named(project, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    from crossval.running import cluster

    (project / "../lib/late.py").touch()
    (project / "lazy.py").write_text(FAR_HELPER.partition("import numpy")[0] + LATE_HELPER)
    study = write_study(project, solvers=["mine.py:solve", "lazy.py:solve"], scenario=tiny_keys())
    results = cluster.Cluster.results

    def without_the_drivers_files(self, requests):
        requests = list(requests)
        shutil.rmtree(project.parent)
        return results(self, requests)

    monkeypatch.setattr(cluster.Cluster, "results", without_the_drivers_files)
    monkeypatch.setattr("crossval.comparing.bound_rails", lambda results, *_, **__: results)
    with dask_cluster(tmp_path) as (address, _):
        table = crossval.run_study(study, tmp_path / "out", scheduler=address).table
    assert table["feasible"].tolist() == [True, False]
    assert "'late'" in table["message"][1] and "missing on the Dask worker" in table["message"][1]


def _study(folder, **keys):
    study = write_study(folder, scenario=PAIR, solvers=["eigen"], positions=["movable"], **keys)
    return crossval.run_study(study, folder / "out", jobs=1)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    _study(folder, sweep={"array.aperture_wavelengths": [0.6, 3]})
    return folder


@pytest.fixture
def folder(swept, tmp_path):
    return shutil.copytree(swept, tmp_path / "copy")


@pytest.mark.parametrize("from_an_earlier_release", [False, True])
def test_outdated_figures_go_and_the_users_files_stay(folder, from_an_earlier_release):
    assert list(folder.glob("out/figures/*aperture*"))
    mine = [folder / "out" / name for name in ("figures/mine.png", "tables/mine.tex", "notes.txt")]
    for path in mine:
        path.write_text("mine")
    if from_an_earlier_release:
        (folder / "out/.crossval-files.json").unlink(missing_ok=True)
    _study(folder)
    assert not list(folder.glob("out/*/*aperture*"))
    assert all(path.read_text() == "mine" for path in mine)


def test_an_outdated_figure_that_was_edited_stays_and_is_named(folder):
    figure = next(folder.glob("out/figures/*aperture*.pdf"))
    figure.write_text("edited")
    with pytest.warns(crossval.InputWarning, match="was edited"):
        _study(folder)
    assert figure.read_text() == "edited"


def test_another_rails_proof_is_set_aside(folder):
    proofs = folder.glob("out/certificates/any-radar-*.json")
    long, short = sorted(proofs, key=lambda path: json.loads(path.read_text())["lower_bound_db"])
    right = crossval.Results(folder / "out").table["global_lower_bound_db"]
    shutil.copy(short, long)
    with pytest.warns(crossval.InputWarning, match="a different instance"):
        table = _study(folder, sweep={"array.aperture_wavelengths": [0.6, 3]}).table
    assert table["global_lower_bound_db"].tolist() == pytest.approx(right.tolist(), abs=0.01)
    assert long.with_suffix(".set-aside-1").read_bytes() == short.read_bytes()


def test_a_bound_above_a_feasible_design_is_not_published(folder):
    manifest = json.loads((folder / "out/crossval.json").read_text())
    manifest["global_bounds"][0]["lower_bound_db"] += 1
    (folder / "out/crossval.json").write_text(json.dumps(manifest))
    with pytest.warns(crossval.InputWarning, match="feasible design is below"):
        table = crossval.rebuild_report(folder / "out").table
    assert table["global_lower_bound_db"].isna().tolist() == [True, False]
    assert "is left out" in (folder / "out/report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "expected"), [("unicodedata.pyd", True), ("mine.py", False), ("mine/fast.pyd", False)]
)
def test_only_an_embedded_pythons_own_extensions_are_libraries(
    name, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert is_library(tmp_path.resolve() / name, []) == expected
