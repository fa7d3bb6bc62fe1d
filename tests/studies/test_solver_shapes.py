"""However a Python solver is written, it gives what a direct call gives.

The solvers are in tests/data/shapes. Each reads a taper that the user's script sets.
"""

import json
import multiprocessing
import os
import subprocess
import sys

import pytest
from cases import ROOT

SCRIPT = ROOT / "tests/data/shapes/script.py"
METHODS = multiprocessing.get_all_start_methods()


def _run(folder, start_method, names, taper):
    ended = subprocess.run(
        [sys.executable, SCRIPT, start_method, folder, *names],
        env=os.environ | {"SHAPES_TAPER": taper},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    assert ended.returncode == 0, ended.stderr
    return json.loads((folder / "found.json").read_text())


@pytest.mark.long
@pytest.mark.parametrize("start_method", METHODS)
def test_each_shape_in_solve_a_study_and_the_gate(start_method, tmp_path):
    first = _run(tmp_path, start_method, (), "0")
    assert first["computed"] == len(first["direct"]) == 29
    assert first["study"] == pytest.approx(first["direct"], abs=1e-9)
    assert first["gate"] == pytest.approx(first["direct"], abs=1e-6)

    assert _run(tmp_path, start_method, (), "0")["computed"] == 0

    tapered = _run(tmp_path, start_method, (), "0.5")
    assert tapered["direct"]["plain"] == pytest.approx(1.8947434, abs=1e-7)
    assert tapered["study"] == pytest.approx(tapered["direct"], abs=1e-9)
    for name, direct_db in tapered["direct"].items():
        loss_db = pytest.approx(direct_db - first["direct"][name], abs=2e-6)
        assert tapered["solve"][name][0] == pytest.approx(direct_db, abs=1e-9), name
        assert tapered["gate"][name] == ["worse", loss_db], name
    assert "algo.LOG was not sent" in tapered["solve"]["logged"][1]
    assert all("algo.LOG" in text or "algo.LOCK" in text for text in tapered["warnings"])
