"""Explaining a clash with a user's own module called `solvers`."""

from importlib.util import find_spec
from pathlib import Path


def refuse_shadowing() -> None:
    spec = find_spec("solvers")
    if spec and spec.origin and not (Path(spec.origin).parent / "problem" / "scaled.py").is_file():
        raise ImportError(
            f"{spec.origin} shadows the `solvers` package of isac-crossval. Rename it, for example "
            "to my_solvers.py, or run from another folder."
        )
