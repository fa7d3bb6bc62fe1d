"""The child processes that solvers run in: pickled requests in, pickled solutions out."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from crossval.running.built_in import call_built_in, load_solvers
from crossval.running.code import SolverCode
from crossval.running.iterates import scored_iterates
from crossval.running.plugins import run_plugin
from crossval.running.process import Receive, Send
from crossval.running.tracebacks import describe_error, format_traceback
from solvers.problem import Solution, Status, Task
from solvers.problem.solution import Iterate

LOADED = "loaded"


class Request(NamedTuple):
    """Without a `task`, a plug-in is only imported. `records` asks for iterates."""

    code: SolverCode
    task: Task | None
    options: dict[str, Any]
    records: bool = False
    scratch: Path = Path()


def main(receive: Receive, reply: Send) -> None:
    """Built-in solvers, one after another. The scores of its iterates follow each solution."""
    while True:
        code, task, options, records, _ = receive()
        try:
            seconds = load_solvers(code.target, task, options)
            reply(LOADED)
            found = call_built_in(code.target, task, options, load_seconds=seconds, records=records)
        except BaseException as error:
            found = _crash(error, code)
        reply(replace(found, iterates=()))
        reply(scored_iterates(task, found.iterates))


def answer_plugin(request: Request, reply: Send) -> None:
    """A generator's iterates are sent as they come. The process must end after this."""
    code, task, options, _, scratch = request

    def offer(iterate: Iterate) -> None:
        reply(tuple(iterate))  # to pickle our own class would import a user's `solvers`

    try:
        reply(run_plugin(code, task, options, scratch, lambda: reply(LOADED), offer))
    except BaseException as error:
        reply(_crash(error, code))


def _crash(error: BaseException, code: SolverCode) -> Solution:
    message = describe_error(error, {Path(name).name for name in code.all_files})
    return Solution(Status.CRASHED, message=message, traceback=format_traceback(error))
