"""The child process that solvers run in: pickled requests in, pickled solutions out."""

import pickle
import traceback
from pathlib import Path

from crossval.running.code import SolverCode
from crossval.running.plugins import run_plugin
from crossval.running.process import Receive, Send
from solvers.methods.registry import built_on, load_built_in, run_built_in
from solvers.problem import Solution, Status

LOADED = "loaded"


def main(receive: Receive, reply: Send) -> None:
    while True:
        code, task, options, scratch = receive()
        try:
            if code.kind == "built-in":
                for name in (code.target, *built_on(code.target, task, pickle.loads(options))):
                    load_built_in(name)
            reply(LOADED)
            if code.kind == "built-in":
                reply(run_built_in(code.target, task, pickle.loads(options)))
            else:
                reply(run_plugin(code, task, options, scratch))
        except BaseException as error:
            reply(Solution(Status.CRASHED, message=_describe(error, code)))


def _describe(error: BaseException, code: SolverCode) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    names = {Path(name).name for name in code.all_files}
    frame = next((f for f in reversed(frames) if Path(f.filename).name in names), frames[-1])
    return (
        f"{type(error).__name__}: {error!s:.500} ({Path(frame.filename).name}, line {frame.lineno})"
    )
