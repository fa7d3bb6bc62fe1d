"""Run `python check.py [FOLDER] [--jobs N]` to prove a folder's claim.json from its witness.

The default is the folder of this file. From any other folder, only data is read.
"""

import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

if __name__ in ("__main__", "__mp_main__"):  # the second is a worker process on Windows or macOS
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["PYTHONSAFEPATH"] = "1"  # or a new worker would import from the working folder
    home = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != home]
    # The modules beside this file import each other as one package, whatever the folder is called.
    sys.modules["checker"] = package = ModuleType("checker")
    package.__path__ = [str(home)]

if __name__ == "__main__":
    # If this file is a link, the folder that holds the link is checked, and not its target's.
    sys.exit(import_module("checker.command").main(Path(__file__).absolute().parent))
