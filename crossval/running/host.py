"""The parent's end of a plug-in's fork server."""

import queue
from contextlib import suppress

from crossval.running.dependencies import Dependencies, of_imports
from crossval.running.fork_server import ENDED, Modules, Started, Used
from crossval.running.process import LOADING_LIMIT_S, Child

_TIDYING_S = 2.0  # for a plug-in's process to close its files and its pools of workers


class Host:
    """Gives one plug-in a fresh process for each call, and learns which libraries it uses."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._libraries: Modules | None = {}  # None once loading ahead has proved unsafe
        self._imports: Dependencies = {}

    def start(self) -> Child:
        """A process that waits for one request."""
        if self._child is None or self._child.is_killed:
            self._child = Child("crossval.running.fork_server")
        child, started = self._child, None
        child.send({k: v for k, v in (self._libraries or {}).items() if k not in child.loaded})
        child.loaded.update(self._libraries or ())
        with suppress(queue.Empty):
            started = child.receive(LOADING_LIMIT_S)
        if isinstance(started, Started):
            child.fork = started.fork
        if self._libraries and child.fork is None:
            self._libraries = None
            child.kill()
            return self.start()
        if not isinstance(started, Started):
            child.put_back(started)
        return child

    def finish(self) -> None:
        """Let a process that has answered end by itself. Its server stays for the next call."""
        child = self._child
        assert child is not None
        if child.fork is None:
            child.kill(_TIDYING_S)
            return
        with suppress(queue.Empty):
            if isinstance(used := child.receive(_TIDYING_S), Used):
                if used.modules is None:
                    self._libraries = None
                elif self._libraries is not None:
                    self._libraries |= used.modules
                has_ended = child.receive(_TIDYING_S) == ENDED
                if has_ended and not (self._libraries is None and child.loaded):
                    child.fork = None
                    return
        child.kill()

    def completed(self, dependencies: Dependencies) -> Dependencies:
        """A module that is loaded ahead is not in a call's log, so take it from earlier calls."""
        self._imports |= of_imports(dependencies)
        return self._imports | dependencies

    def close(self) -> None:
        if self._child:
            self._child.kill()
