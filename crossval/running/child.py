"""The child process that solvers run in: pickled requests in, pickled solutions out."""

import traceback
from pathlib import Path

from crossval.running.code import SolverCode
from crossval.running.plugins import run_plugin
from crossval.running.process import open_pipes
from solvers.problem import Solution, Status
from solvers.registry import load_built_in, run_built_in

LOADED = "loaded"


def main() -> None:
    receive, reply = open_pipes()
    while True:
        code, task, options, scratch = receive()
        try:
            if code.kind == "built-in":
                load_built_in(code.target)
            reply(LOADED)
            if code.kind == "built-in":
                reply(run_built_in(code.target, task, options))
            else:
                reply(run_plugin(code, task, options, scratch))
        except (Exception, SystemExit) as error:
            reply(Solution(Status.CRASHED, message=_describe(error, code)))


def _describe(error: BaseException, code: SolverCode) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    names = {Path(name).name for name in code.files}
    frame = next((f for f in reversed(frames) if Path(f.filename).name in names), frames[-1])
    return (
        f"{type(error).__name__}: {error!s:.500} ({Path(frame.filename).name}, line {frame.lineno})"
    )
