"""The function that calls `verify` from MATLAB or Octave."""

import sys
from pathlib import Path

from crossval.files.atomic import write_text
from solvers.problem import InputError

_SOURCE = Path(__file__).with_name("crossval_verify.m")


def install_function(folder: Path) -> Path:
    """A copy that starts this very Python, since MATLAB's search path rarely has it."""
    source, target = _SOURCE.read_text(encoding="utf-8"), folder / _SOURCE.name
    if target.exists() and b"% CROSSVAL_VERIFY" not in target.read_bytes():
        raise InputError(f"{target} is not ours; it is left as it is")
    python = sys.executable.replace("'", "''")
    write_text(target, source.replace("{'crossval'}", f"{{'{python}', '-P', '-m', 'crossval'}}"))
    return target
