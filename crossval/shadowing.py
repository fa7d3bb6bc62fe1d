"""Imported first, to explain a clash with a user's own module called `solvers`."""

from importlib.util import find_spec
from pathlib import Path

_spec = find_spec("solvers")
if _spec and _spec.origin and not (Path(_spec.origin).parent / "problem" / "scaled.py").is_file():
    raise ImportError(
        f"{_spec.origin} shadows the `solvers` package of isac-crossval. Rename it, for example "
        "to my_solvers.py, or run from another folder."
    )
