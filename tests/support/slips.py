"""The slips of tests/data/stress, planted in its correct solver."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "data/stress"
CORRECT = (FOLDER / "lagrangian.py").read_text("utf-8")
SLIPS = tomllib.loads((FOLDER / "slips.toml").read_text("utf-8"))["slip"]


def planted(slip):
    source = CORRECT
    for old, new in slip["edits"]:
        assert source.count(old) == 1
        source = source.replace(old, new)
    return source
