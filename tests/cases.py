"""The fixed cases, their best known designs, and small scenarios for quick tests."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from crossval.files.scenario import load_scenario
from solvers.problem import Design

SHARED = Path(__file__).parents[2] / "shared"
CASES = Path(__file__).parent / "data" / "cases"
REFERENCE = json.loads((CASES / "reference.json").read_text())
if (SHARED / "cases").is_dir():
    REFERENCE["raytraced"] = json.loads((SHARED / "cases/reference.json").read_text())["raytraced"]

FIXED = [(name, array) for name in REFERENCE for array in ("dense", "sparse", "virtual")]
EVERY = FIXED + [(name, "movable") for name in REFERENCE]


def _folder(name):
    return SHARED / "cases" if name == "raytraced" else CASES


def case_path(name):
    return _folder(name) / f"{name}.json"


def design_path(name, array):
    return _folder(name) / "designs" / f"{name}.{array}.npz"


@cache
def case(name):
    return load_scenario(case_path(name))


def best_known(name, array):
    with np.load(design_path(name, array)) as file:
        return Design(file["x"], file["positions"])


def tiny_keys(seed=0, **sections):
    """Scenario keys for a 4 x 2 frame on four antennas, with sections overridden key by key."""
    keys = {
        "array": {"n_tx": 4, "n_rx": 4, "aperture_wavelengths": 10},
        "ofdm": {"n_subcarriers": 4, "n_symbols": 2},
        "power": {"budget_w": 1, "illumination_w": 0.8},
    }
    for name, values in sections.items():
        keys[name] = keys.get(name, {}) | values
    return {"seed": seed, **keys}


def tiny(seed=0, **sections):
    return load_scenario(tiny_keys(seed, **sections))
