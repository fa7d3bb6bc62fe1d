"""Whether a module's kernels are compiled already. This does not load Numba."""

import os
from importlib.util import find_spec
from pathlib import Path


def is_cached(module: str) -> bool:
    """Whether Numba's cache of this module is newer than its source.

    The answer decides only whether to compile ahead, so a wrong one costs only time.
    """
    spec = find_spec(module)
    assert spec is not None and spec.origin is not None
    source = Path(spec.origin)
    name = f"{source.stem}.*.nbi"
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        indexes = Path(folder).glob(f"{source.parent.name}_*/{name}")
    else:
        indexes = (source.parent / "__pycache__").glob(name)
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)
