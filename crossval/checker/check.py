"""Run `python check.py [--jobs N]` to prove claim.json for instance.json from the witness."""

import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

if __name__ in ("__main__", "__mp_main__"):  # the second is a worker process on Windows or macOS
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    folder = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != folder]
    # The modules beside this file import each other as one package, whatever the folder is called.
    sys.modules["checker"] = package = ModuleType("checker")
    package.__path__ = [str(folder)]

if __name__ == "__main__":
    sys.exit(import_module("checker.command").main(folder))
