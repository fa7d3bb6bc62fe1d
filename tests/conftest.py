import json
import sys

import pytest
from threadpoolctl import threadpool_limits

from crossval.cli.main import main


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    with threadpool_limits(1):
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
