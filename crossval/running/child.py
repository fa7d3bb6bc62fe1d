"""The child process that solvers run in: pickled requests in, pickled solutions out."""

from pathlib import Path

from crossval.running.plugins import run_plugin
from crossval.running.process import Receive, Send
from crossval.running.tracebacks import describe_error, format_traceback
from solvers.methods.registry import built_on, load_built_in, run_built_in
from solvers.problem import Solution, Status

LOADED = "loaded"


def main(receive: Receive, reply: Send) -> None:
    """Built-in solvers run one after another. After a plug-in, the process ends."""
    while True:
        code, task, options, scratch = receive()
        try:
            if code.kind == "built-in":
                for name in (code.target, *built_on(code.target, task, options)):
                    load_built_in(name)
                reply(LOADED)
                reply(run_built_in(code.target, task, options))
            else:
                reply(run_plugin(code, task, options, scratch, lambda: reply(LOADED)))
        except BaseException as error:
            message = describe_error(error, {Path(name).name for name in code.all_files})
            reply(Solution(Status.CRASHED, message=message, traceback=format_traceback(error)))
        if code.kind != "built-in":
            return
