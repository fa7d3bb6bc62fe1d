"""Reading and writing designs."""

from pathlib import Path

import numpy as np

from crossval.files.atomic import atomic_file
from solvers.problem import Design, Instance


def load_design(path: str | Path, instance: Instance) -> Design:
    with np.load(path, allow_pickle=False) as file:
        return Design(file["x"], file["positions"])


def save_design(path: str | Path, design: Design) -> None:
    with atomic_file(Path(path)) as file:
        np.savez(file, x=design.x, positions=design.positions, version=1)
