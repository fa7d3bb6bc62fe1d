"""Nothing hangs, and every stage of a proof looks at the clock."""

import subprocess
import sys

import numpy as np
import pytest
from cases import ROOT, tiny, tiny_keys

import crossval
from crossval.files.keys import read_keys
from solvers.positions.grid import GridScreen
from solvers.problem import clock
from solvers.problem.radar_beam import optimal_beam, radar_model

CALLER = """
import crossval

class Config:
    steps = 3

class Broken:
    def __reduce__(self):
        return int, ("no number",)

for cfg in (Config(), Broken()):
    print(crossval.solve({keys}, "mine.py:solve", "sparse", options={{"cfg": cfg}}).message)
"""
MANY_ANTENNAS = {
    "array": {"n_tx": 32, "aperture_wavelengths": 100},
    "comm": {"n_users": 8},
    "ofdm": {"n_subcarriers": 1024, "n_symbols": 14},
    "power": {"budget_w": 320, "illumination_w": 256},
}
LONG_FRAME = {
    "comm": {"n_users": 4},
    "ofdm": {"n_subcarriers": 3300, "n_symbols": 14},
    "power": {"budget_w": 1031, "illumination_w": 825},
}


def test_an_option_reaches_the_child_or_comes_back_with_the_cause(tmp_path):
    (tmp_path / "mine.py").write_text("def solve(instance, positions, seed, cfg): {}[cfg.steps]")
    (tmp_path / "caller.py").write_text(CALLER.format(keys=tiny_keys()))
    ended = subprocess.run(
        [sys.executable, "caller.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    arrived, broken = ended.stdout.splitlines()
    assert arrived.startswith("KeyError: 3") and "cannot be rebuilt" in broken, ended.stderr


def test_an_option_that_cannot_be_sent():
    with pytest.raises(crossval.InputError, match="cannot be sent"):
        crossval.solve(tiny(), "examples/my_solver.py:solve", options={"steps": sys.stdout})


@pytest.mark.parametrize(
    ("scenario", "positions"),
    [(MANY_ANTENNAS, "movable"), (MANY_ANTENNAS, "virtual"), (LONG_FRAME, "movable")],
    ids=["antennas-movable", "antennas-virtual", "frame-movable"],
)
def test_a_large_proof_ends_at_its_time_limit(scenario, positions):
    """Each look at the counted clock takes 5 ms. A stage that ignores it runs on to a design."""
    watch = clock.Clock()
    proof = crossval.bound(scenario, positions, time_limit_s=0.2, jobs=1)
    assert (proof.status, proof.design) == ("time_limit", None) and watch.elapsed < 0.4


@pytest.mark.parametrize("rail", [200, 1000])
def test_a_fine_grid_is_tabulated_only_where_it_is_needed(rail):
    """The first is tests/data/faults/fine-steps-time-limit, whose table has 2 million rows."""
    keys = read_keys(ROOT / "tests/data/faults/fine-steps-time-limit/s.toml")
    keys["array"]["aperture_wavelengths"] = rail
    instance, steps = crossval.load_scenario(keys), np.array([[0, 1_234_567]])
    with clock.Clock(0.1).enforced():
        screen = GridScreen(instance)
        (ratio,) = screen.screen(steps, 1e3).ratios
        with pytest.raises(clock.TimeUp):
            screen.screen(np.arange(5000, 2_000_000, 1000)[:, None] * [0, 1], 1e3)
    exact = optimal_beam(radar_model(instance, 1e-4 * steps[0])).islr
    assert ratio == pytest.approx(exact, rel=1e-5)
