"""The tutorial. Its source is tutorial.md, from which docs/generate.py makes the notebook."""

from pathlib import Path

from crossval.files.atomic import write_bytes
from solvers.problem import InputError

_NAMES = "tutorial.md", "tutorial.ipynb"


def copy_tutorial(folder: Path) -> list[Path]:
    """Write the page and the notebook into `folder`. A copy that differs is never replaced."""
    copies = {folder / name: Path(__file__).with_name(name).read_bytes() for name in _NAMES}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} exists and may hold your own work; choose another folder with --out"
            )
    for path, content in copies.items():
        write_bytes(path, content)
    return list(copies)
