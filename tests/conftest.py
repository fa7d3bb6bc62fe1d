import importlib
import json
import subprocess
import sys

import pytest
from cases import ROOT, counting_time
from threadpoolctl import threadpool_limits

from crossval.cli.main import main
from solvers.problem import clock

KERNELS = (
    ("solvers.certificate.prover", "solvers.methods.pdd_ao.solver", "solvers.element.listing"),
    ("solvers.certificate.rail.isac.search", "solvers.certificate.rail.prover"),
)
# `import crossval` leaves the name solvers alone, but monkeypatch follows its attributes.
for _name in ("certificate", "methods"):
    setattr(importlib.import_module("solvers"), _name, sys.modules[f"solvers.{_name}"])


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
