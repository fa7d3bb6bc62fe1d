import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import forked
import numpy as np
import pytest
from cases import ROOT, counting_time
from threadpoolctl import threadpool_limits

from crossval.cli.main import main
from crossval.running.worker import Worker
from solvers.problem import clock

KERNELS = (
    (
        "solvers.certificate.rail.prover",
        "solvers.certificate.prover",
        "solvers.methods.pdd_ao.solver",
        "solvers.certificate.numbering",
        "solvers.problem.envelope",
    ),
    (
        "solvers.certificate.rail.isac.propose_cut",
        "solvers.certificate.rail.isac.search",
        "solvers.element.listing",
    ),
)
# `import crossval` leaves the name solvers alone, but monkeypatch follows its attributes.
for _name in ("certificate", "methods"):
    setattr(importlib.import_module("solvers"), _name, sys.modules[f"solvers.{_name}"])


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="run every case of the long sweeps")


def pytest_configure(config):
    config.option.loadscopereorder = False  # it would start a file with few, slow tests last


def pytest_collection_modifyitems(config, items):
    """Without --sweeps, a test marked `sweep(n)` runs n of its cases, evenly spread."""
    sweeps = defaultdict(list)
    for item in [] if config.getoption("--sweeps") else items:
        if mark := item.get_closest_marker("sweep"):
            sweeps[item.function, mark.args[0]].append(item)
    dropped = []
    for (_, count), cases in sweeps.items():
        kept = {round(place) for place in np.linspace(0, len(cases) - 1, count)}
        dropped += [item for place, item in enumerate(cases) if place not in kept]
    config.hook.pytest_deselected(items=dropped)
    items[:] = [item for item in items if item not in dropped]
    items.sort(key=lambda item: not item.get_closest_marker("first"))


def pytest_sessionstart(session):
    """On a first run, compile half of the kernels on each of two cores, before any worker does."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(
        session.config, "workerinput"
    ):
        for process in [_importing(modules) for modules in KERNELS]:
            process.wait()


def _importing(modules):
    return subprocess.Popen([sys.executable, "-c", f"import {', '.join(modules)}"], cwd=ROOT)


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def _time_limits_count_work():
    """In this process each look at the clock is one tick, so no result depends on the machine."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "time", counting_time())
        yield


@pytest.fixture(autouse=True, scope="session")
def _children_keep_bytecode():
    """Hundreds of child processes would otherwise each compile the package anew."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


@pytest.fixture(autouse=True, scope="session")
def _built_in_solvers_stay_loaded(_children_keep_bytecode):
    """An idle child for built-in solvers serves later tests too, as loading takes a second."""
    idle, run, close, usual = [], Worker.run, Worker.close, _surroundings()

    def run_in_an_idle_child(worker, cell, code):
        if code.kind == "built-in" and not worker._built_in_child and _surroundings() == usual:
            with suppress(IndexError):
                worker._built_in_child = idle.pop()
        worker.is_idle = False
        result = run(worker, cell, code)
        worker.is_idle = _surroundings() == usual
        return result

    def close_but_keep_the_child(worker):
        if getattr(worker, "is_idle", False) and worker._built_in_child:
            idle.append(worker._built_in_child)
            worker._built_in_child = None
        close(worker)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Worker, "run", run_in_an_idle_child)
        patch.setattr(Worker, "close", close_but_keep_the_child)
        yield
    for child in idle:
        child.kill()


@pytest.fixture(autouse=True, scope="module")
def _children_start_as_forks(request):
    with pytest.MonkeyPatch.context() as patch:
        if forked.IS_AVAILABLE and request.node.get_closest_marker("forking"):
            stand_in = SimpleNamespace(**vars(subprocess) | {"Popen": forked.ForkedChild})
            patch.setattr("crossval.running.process.subprocess", stand_in)
        yield


def _surroundings():
    """What a child inherits, and a test may have changed."""
    return list(sys.path), dict(os.environ, PYTEST_CURRENT_TEST="")


@pytest.fixture(autouse=True, scope="module")
def _only_tests_of_figures_render_them(request):
    """Elsewhere a figure is still built, but not laid out and rendered, which takes a second."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("renders"):
            patch.setattr("matplotlib.figure.Figure.savefig", _save_a_dash)
        yield


def _save_a_dash(_, file, **__):
    return Path(file).write_bytes(b"-") if isinstance(file, str) else file.write(b"-")


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process. Returns its exit code, JSON or text, and stderr."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["crossval", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return ended.value.code, json.loads(out) if "--json" in arguments else out, err

    return run


@pytest.fixture
def fault(cli, tmp_path, monkeypatch):
    """Enter a copy of a folder of tests/data/faults. Returns a command's exit code and JSON."""

    def run(folder, line=None):
        if not (tmp_path / folder).exists():
            shutil.copytree(ROOT / "tests/data/faults" / folder, tmp_path / folder)
        monkeypatch.chdir(tmp_path / folder)
        return line and cli(*shlex.split(line), "--json")[:2]

    return run


@pytest.fixture
def users_module(tmp_path, monkeypatch):
    """Write a module and import it. The test's own modules are forgotten afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    earlier = set(sys.modules)

    def imported(source, name="mine"):
        (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield imported
    for name in set(sys.modules) - earlier:
        if Path(getattr(sys.modules[name], "__file__", None) or "").is_relative_to(tmp_path):
            del sys.modules[name]
