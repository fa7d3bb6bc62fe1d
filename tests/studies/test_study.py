import errno
import json
import os
import pickle
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import pandas as pd
import psutil
import pytest
from cases import ROOT, is_gone, wait_until, write_study
from processes import command, dask_cluster, free_port

import crossval
from crossval import InputError
from crossval.files.atomic import write_bytes
from crossval.running import cluster
from crossval.study import pipeline
from crossval.study.results import manifest_of
from crossval.study.spec import load_study
from crossval.study.store import Store

pytestmark = pytest.mark.forking

GRID = {
    "solvers": ["decomposition", "pdd-ao", "mine.py:solve"],
    "seeds": [0, 1],
    "sweep": {"comm.qos_db": [0, 6]},
}
CELLS = 12
# While the file that HOLD names exists, the study cannot finish, however fast the machine is.
HELD = """
import os, time
import beside

def solve(instance, positions, seed):
    while seed == 1 and instance.qos_db == 6 and os.path.exists(os.environ.get("HOLD", "")):
        time.sleep(0.01)
    return beside.solve(instance, positions, seed, steps=10)
"""


@pytest.fixture
def hold(tmp_path, monkeypatch):
    (path := tmp_path / "hold").touch()
    monkeypatch.setenv("HOLD", str(path))
    return path


def _project(folder):
    shutil.copy(ROOT / "examples/my_solver.py", folder / "beside.py")
    (folder / "mine.py").write_text(HELD)
    return write_study(folder, **GRID)


def _numbers(folder):
    table = crossval.Results(folder).table
    return table.drop(columns=table.filter(like="seconds").columns)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    crossval.run_study(_project(folder), folder / "out", jobs=1)
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def _wait_for_cells(out, count, process):
    wait_until(lambda: len(list(out.glob("cells/*.json"))) >= count or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    return {path: path.read_bytes() for path in out.glob("cells/*.json")}


def test_all_solvers_in_a_cell_share_the_instance(finished):
    table = _numbers(finished / "out")
    assert len(table) == CELLS and table["feasible"].all()
    assert table.groupby(["seed", "comm.qos_db"])["scenario_file"].nunique().eq(1).all()
    assert table["scenario_file"].nunique() == 4


def test_a_rerun_computes_only_what_changed(project, monkeypatch):
    monkeypatch.setattr("crossval.report.write.write_report", lambda *_: None)

    def computed(**changes):
        study = write_study(project, **GRID | changes)
        return manifest_of(crossval.run_study(study, project / "out"))["computed"]

    assert computed(solvers=GRID["solvers"][::-1]) == 0
    assert (
        computed(solvers=[{"name": "pdd-ao", "label": "renamed", "options": {"penalty": 1.0}}]) == 0
    )
    assert computed(solvers=["decomposition"], seeds=[0, 1, 2]) == 2
    assert computed(solvers=[{"name": "pdd-ao", "options": {"max_outer": 2}}], seeds=[0]) == 2
    with (project / "beside.py").open("a") as file:
        file.write("# edited\n")
    table = crossval.Results(project / "out").table
    (project / "out/cells" / f"{table['key'][0]}.json").write_text("{")
    (project / "out" / table["design_file"][1]).unlink()
    assert (
        computed(
            solvers=[{"name": "pdd-ao", "options": {"max_outer": 2}}, "mine.py:solve"], seeds=[0]
        )
        == 4
    )


def test_report_rebuilds_without_solving(cli, project, monkeypatch):
    monkeypatch.setattr(pipeline, "run_jobs", None)
    page = project / "out/report.md"
    before = page.read_bytes()
    page.unlink()
    assert cli("report", project / "out")[0] == 0
    assert page.read_bytes() == before
    assert cli("report", project)[0] == 2


@pytest.mark.long
def test_killing_a_worker_and_then_the_study_loses_nothing(cli, finished, tmp_path, hold):
    out, arguments = (
        tmp_path / "out",
        ("crossval", "study", _project(tmp_path), "--jobs", 2, "--out", tmp_path / "out"),
    )
    with command(*arguments) as study:
        _wait_for_cells(out, 1, study)
        _kill_a_worker(study)
        stored = _wait_for_cells(out, 5, study)
        children = psutil.Process(study.pid).children()
        study.kill()
    assert len(list(out.glob("cells/*.json"))) < CELLS
    wait_until(lambda: all(is_gone(child.pid) for child in children), 120)
    hold.unlink()
    assert cli("study", tmp_path / "study.toml", "--out", out, "--jobs", 2)[0] == 0
    assert all(path.read_bytes() == content for path, content in stored.items())
    pd.testing.assert_frame_equal(_numbers(out), _numbers(finished / "out"), check_exact=True)


def _kill_a_worker(study):
    def killed():  # a plug-in's process may end by itself first
        with suppress(psutil.NoSuchProcess, IndexError):
            return psutil.Process(study.pid).children()[0].kill() is None

    wait_until(killed)


@pytest.mark.long
def test_dask_gives_the_same_results_though_a_worker_is_killed(finished, tmp_path, hold):
    pytest.importorskip("distributed")
    (source := tmp_path / "source").mkdir()
    out = tmp_path / "out"
    with (
        dask_cluster(tmp_path) as (address, processes),
        command(
            "crossval", "study", _project(source), "--out", out, "--scheduler", address
        ) as study,
    ):
        _wait_for_cells(out, 1, study)
        shutil.rmtree(source)  # the workers must not need the driver's files
        _wait_for_cells(out, 3, study)
        processes[1].kill()
        hold.unlink()
        assert study.wait(900) == 0, study.stderr.read()
    pd.testing.assert_frame_equal(_numbers(out), _numbers(finished / "out"), check_exact=True)


LACKING = """
import asyncio, sys, distributed
sys.modules["crossval"] = sys.modules["solvers"] = None

async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(port=0, **local) as scheduler:
        async with distributed.Worker(scheduler.address, nthreads=1, **local):
            print(scheduler.address, flush=True)
            await scheduler.finished()

asyncio.run(serve())
"""


def test_a_cluster_that_lacks_the_package_says_so(cli, tmp_path):
    pytest.importorskip("distributed")
    with subprocess.Popen([sys.executable, "-c", LACKING], stdout=subprocess.PIPE) as lacking:
        address, study = lacking.stdout.readline().decode().strip(), _project(tmp_path)
        try:
            code, _, err = cli("study", study, "--out", tmp_path / "out", "--scheduler", address)
        finally:
            lacking.kill()
    assert code == 3 and "cannot run isac-crossval (ModuleNotFoundError" in err


@pytest.mark.parametrize("machine", ["scheduler", "worker"])
def test_a_cluster_with_another_python_gets_nothing(machine):
    pytest.importorskip("distributed")
    own, other = ({"host": {"python": f"3.{n}.0.final.0"}} for n in (sys.version_info[1], 99))
    scheduler, worker = (other, own) if machine == "scheduler" else (own, other)
    client = mock.Mock(status="running")
    client.nthreads.return_value = {"a": 1, "b": 1}
    client.get_versions.return_value = {"scheduler": scheduler, "workers": {"a": own, "b": worker}}
    with pytest.raises(InputError, match=rf"Dask {machine} at \w+ runs Python 3\.99, but this is"):
        next(cluster.Cluster(client, "here", "").results([("label", "request")]))
    client.submit.assert_not_called()


def test_a_job_holds_nothing_that_another_system_cannot_unpickle(tmp_path):
    solvers = ["zf", "mine.py:solve", "beside:solve", {"command": [sys.executable, "mine.py"]}]
    _project(tmp_path)
    jobs = pipeline.plan(load_study(write_study(tmp_path, solvers=solvers))[0])
    assert len(jobs) == 4 and b"pathlib" not in pickle.dumps(jobs)


@contextmanager
def _open_in_excel(path, monkeypatch):
    """Windows itself refuses to replace an open file; elsewhere that is imitated."""
    replace = Path.replace

    def refuse(source, target):
        if target == path:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    with path.open(), monkeypatch.context() as patch:
        if os.name != "nt":
            patch.setattr(Path, "replace", refuse)
        yield


def test_a_table_that_is_open_in_excel_costs_nothing_else(cli, project, monkeypatch):
    table, beside = project / "out/results.csv", project / "out/results.crossval-new.csv"
    content = table.read_bytes()
    table.write_text("old")
    with _open_in_excel(table, monkeypatch):
        code, _, err = cli("report", project / "out")
    assert code == 0 and beside.name in err and beside.read_bytes() == content
    assert "out of date" in (project / "out/report.md").read_text(encoding="utf-8")
    write_bytes(table, content)
    assert not beside.exists()


def test_an_unreachable_scheduler(cli, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.5)
    code, _, err = cli(
        "study",
        _project(tmp_path),
        "--out",
        tmp_path / "out",
        "--scheduler",
        f"tcp://127.0.0.1:{free_port()}",
    )
    assert code == 2 and "cannot reach the Dask scheduler" in err


def test_a_second_process_on_the_same_folder(project):
    with (
        Store(project / "out").locked(),
        command("crossval", "study", project / "study.toml", "--out", project / "out") as second,
    ):
        assert "in use by another" in second.stderr.read()
        assert second.wait() == 2


def test_someone_elses_folder_is_left_alone(cli, tmp_path):
    study = _project(tmp_path)
    before = sorted(tmp_path.iterdir())
    code, _, err = cli("study", study, "--out", tmp_path)
    assert code == 2 and "did not write" in err and sorted(tmp_path.iterdir()) == before


def test_a_full_disk_is_named_and_spoils_nothing(cli, project, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = {path: path.read_bytes() for path in (project / "out").rglob("*.*")}
    monkeypatch.setattr(os, "fsync", full)
    code, _, err = cli(
        "study", write_study(project, **GRID | {"seeds": [5]}), "--out", project / "out"
    )
    assert code == 2 and "No space left" in err
    assert {path: path.read_bytes() for path in (project / "out").rglob("*.*")} == before


def test_a_newer_folder_is_refused_untouched(cli, project):
    manifest = project / "out/crossval.json"
    manifest.write_text(text := json.dumps(json.loads(manifest.read_text()) | {"version": 3}))
    code, _, err = cli("study", project / "study.toml", "--out", project / "out")
    assert code == 2 and "newer" in err and manifest.read_text() == text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"solver": "zf"}, "unknown key solver"),
        ({"sweep": {"comm.qos": [1]}}, "unknown key comm.qos"),
        ({"sweep": {"array.n_tx": [4, 40]}}, "do not fit"),
        ({"seeds": [1, 1]}, "appears twice"),
        (
            {"seeds": list(range(1000)), "sweep": {"comm.qos_db": list(range(1000))}},
            "above the limit",
        ),
        ({"scenario": "absent.toml"}, "cannot read"),
        ({"positions": [[0, 1]]}, "2 values for 4"),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        crossval.run_study(write_study(tmp_path, solvers=["zf"], **keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_name_in_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "s.toml").write_bytes('solvers = ["zf"]\ntitle = "опыт"'.encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_study(tmp_path / "s.toml")


def test_study_files_as_people_type_them(tmp_path):
    text = 'Solvers = ["eigen"]\npositions = ["Dense", [0, 1, 2, 3, 4, 5.5]]\n'
    text += "[sweep]\ncomm.qos_db = [0, 3]\n"
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    cells, _ = load_study(tmp_path / "s.toml")
    assert [(c.array, c.instance.qos_db, c.problem) for c in cells[1:3]] == [
        ("0,1,2,3,4,5.5", 0, "radar"),
        ("dense", 3, "radar"),
    ]
