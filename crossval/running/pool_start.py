"""The main module of a worker that a plug-in starts with `multiprocessing`, unless it is a fork.

Such a worker begins as it would after a direct call: it runs the caller's script. Where that does
not give the solver's definitions, as with a notebook, it takes them from the parcel.
"""

import os
import pickle
import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec
from multiprocessing import set_start_method
from pathlib import Path
from types import ModuleType
from typing import Any

from crossval.running.parcel.contents import ROOT, Contents, Module
from crossval.running.parcel.unpacking import repeating, unpack

_PARCEL_VARIABLE = "CROSSVAL_PARCEL"
_STARTER = "crossval_pool_start"
# The user's folder is first on a worker's path, and it may hold a file called crossval.py.
_START = """import sys
sys.path.insert(0, {home!a})
__import__("crossval")
sys.path.remove({home!a})
from crossval.running.pool_start import main_variables
globals().update(main_variables())
"""


def new_main_module(site: Path) -> None:
    """Give a plug-in's process an empty main module. Its workers start from a file in `site`."""
    start = _START.format(home=str(Path(__file__).parents[2]))
    (site / f"{_STARTER}.py").write_text(start, encoding="ascii")
    sys.path.append(str(site))
    main = sys.modules["__main__"] = sys.modules["__mp_main__"] = ModuleType("__main__")
    main.__spec__ = ModuleSpec(_STARTER, None)
    os.environ.pop(_PARCEL_VARIABLE, None)  # this process may be a plug-in's plug-in


def pass_on(contents: Contents, scratch: Path) -> None:
    """Let this process start its workers as the caller's would."""
    (path := scratch / "parcel.pickle").write_bytes(pickle.dumps(contents))
    os.environ[_PARCEL_VARIABLE] = str(path)
    if contents.start_method:
        set_start_method(contents.start_method, force=True)


def main_variables() -> dict[str, Any]:
    if _PARCEL_VARIABLE not in os.environ:
        return {}
    contents: Contents = pickle.loads(Path(os.environ[_PARCEL_VARIABLE]).read_bytes())
    sent = {n.variable for g in contents.groups for n in g.digests if n.module == ROOT.module}

    def from_parcel(name: str) -> Any:
        if name not in sent:
            raise AttributeError(name)
        unpack(contents)
        return vars(sys.modules[ROOT.module])[name]

    variables = _run(contents.script, contents.arguments) if contents.script else {}
    if variables is None:
        sys.modules[ROOT.module] = ModuleType(ROOT.module)
        unpack(contents)
        variables = dict(vars(sys.modules[ROOT.module]))
    return {k: v for k, v in variables.items() if k != "__spec__"} | {"__getattr__": from_parcel}


def _run(script: Module, arguments: list[str]) -> dict[str, Any] | None:
    """The script's variables. None if it solves or fails, so that no direct call could do this."""
    variables = {"__name__": "__mp_main__", "__file__": script.file, "__package__": script.package}
    sys.argv[1:] = arguments
    with suppress(Exception, SystemExit), repeating(script.name):
        exec(compile(Path(script.file).read_bytes(), script.file, "exec"), variables)
        return variables
    return None
