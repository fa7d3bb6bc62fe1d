"""An audit passes for our own bounds, and ends cleanly however it ends."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from cases import ROOT, is_gone, wait_until
from odd_instances import examine_audit, examine_limited_audit

import crossval

RELEASED = ROOT / "tests/data/released"
FIXED = ROOT / "tests/data/faults/audit-constant-modulus/fixed.json"


def test_cells_on_which_ci_cannot_be_met():
    assert crossval.audit(FIXED, jobs=1).valid


@pytest.mark.long
@pytest.mark.parametrize("seed", [316, 490])
def test_multipliers_that_need_all_their_digits(seed, tmp_path):
    assert examine_audit(seed, 12, tmp_path / "proof.json").startswith("confirmed")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_combined_limits(seed, tmp_path):
    assert examine_limited_audit(seed, 12, tmp_path / "proof.json").startswith("confirmed")


@pytest.mark.long
def test_a_cut_on_an_array_that_cannot_meet_ci(tmp_path):
    assert examine_limited_audit(156, 12, tmp_path / "proof.json").startswith("confirmed")


def test_a_witness_that_gives_up_blames_no_lemma(monkeypatch):
    monkeypatch.setattr("crossval.witness.fixed_positions._SPENT", -1e9)
    audit = crossval.audit(FIXED, jobs=1)
    assert not audit.valid
    assert "the search for a witness gave up on cut 1" in audit.message
    assert "Lemma" not in audit.message


@pytest.mark.parametrize("method", ["write_bytes", "open"])
def test_a_full_disk(cli, tmp_path, monkeypatch, method):
    original = getattr(Path, method)

    def full(path, *given, **named):
        if path.is_relative_to(tmp_path) and path.suffix in (".npz", ".partial"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return original(path, *given, **named)

    monkeypatch.setattr(Path, method, full)
    code, _, error = cli("audit", FIXED, "--keep", tmp_path / "kept")
    assert code == 2
    assert f"cannot write {tmp_path / 'kept'}: {os.strerror(errno.ENOSPC)}" in error
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["file/kept", "x" * 300])
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(
    cli, tmp_path, monkeypatch, name
):
    (tmp_path / "file").touch()
    monkeypatch.setattr("crossval.auditing.write_folder", None)
    code, _, error = cli("audit", FIXED, "--keep", tmp_path / name)
    assert code == 2
    assert f"cannot write {tmp_path / name}" in error
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM that can be caught")
@pytest.mark.parametrize("stage", ["write_folder", "_run_checker"])
def test_sigterm_leaves_no_process_and_no_folder(stage, tmp_path):
    """The stage is repeated for ever, so the signal comes during it on any machine."""
    script = f"""
import pathlib, shutil, sys, crossval.auditing as auditing, crossval.witness.all_positions as rail
rail._WORK_PER_FILE = {{"radar": 8}}
once = auditing.{stage}
def for_ever(folder, *given):
    while True:
        once(folder, *given)
        pathlib.Path("began").touch()
        if "{stage}" == "write_folder":
            shutil.rmtree(folder / "witness")
auditing.{stage} = for_ever
auditing.audit(sys.argv[1], keep="kept", jobs=2)
"""
    command = [sys.executable, "-c", script, RELEASED / "v4/radar-any.json"]
    with subprocess.Popen(command, cwd=tmp_path) as audit:
        family = []

        def has_children():
            family[:] = psutil.Process(audit.pid).children(recursive=True)
            return (tmp_path / "began").exists() and family

        wait_until(has_children)
        audit.terminate()
        assert audit.wait() == -signal.SIGTERM
    wait_until(lambda: all(is_gone(process.pid) for process in family))
    assert [path.name for path in tmp_path.iterdir()] == ["began"]
