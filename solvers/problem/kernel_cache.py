"""Whether a module's kernels are compiled already. This does not load Numba."""

from importlib.util import find_spec
from pathlib import Path


def is_cached(module: str) -> bool:
    """Whether Numba's cache beside this module is newer than its source.

    The answer decides only whether to compile ahead, so a wrong one costs only time.
    """
    spec = find_spec(module)
    assert spec is not None and spec.origin is not None
    source = Path(spec.origin)
    indexes = (source.parent / "__pycache__").glob(f"{source.stem}.*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)
