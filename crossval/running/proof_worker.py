"""One worker of a proof over all positions, in a thread or in a process of its own."""

import threading
from importlib import import_module
from typing import Any, Protocol

from crossval.running.process import Child, Failure, Receive, Send

_WORTH_A_PROCESS_S = 1.0


class Batch(Protocol):
    """A piece of a proof or of a witness. It holds Python's lock for about `python_seconds`."""

    @property
    def python_seconds(self) -> float: ...

    def prove(self) -> Any: ...


class ProofWorker:
    """Proves one batch at a time. With `may_use_process`, a child does the long ones in Python."""

    def __init__(self, may_use_process: bool) -> None:
        self._may_use_process, self._closed = may_use_process, False
        self._child: Child | None = None

    def load_ahead(self, module: str) -> None:
        """Start the child process now, and let it import `module` while the caller works on."""
        if self._may_use_process:
            self._child = Child(__name__)
            self._child.send(module)

    def prove(self, batch: Batch) -> Any:
        is_long = self._child is not None or batch.python_seconds >= _WORTH_A_PROCESS_S
        if not (self._may_use_process and is_long and batch.python_seconds > 0):
            return batch.prove()
        for _ in range(2):  # a process that dies once may have been killed from outside
            child = self._child = self._child or Child(__name__)
            child.send(batch)
            reply = None if self._closed else child.receive(threading.TIMEOUT_MAX)
            if not (reply is None or isinstance(reply, Failure)):
                return reply
            child.kill()
            self._child = None
            if reply or self._closed:
                break
        raise RuntimeError(f"a proof's process {reply.cause if reply else child.fate()}")

    def close(self) -> None:
        self._closed = True
        if child := self._child:
            child.kill()


def main(receive: Receive, reply: Send) -> None:
    """The child process of a `ProofWorker`."""
    while True:
        if isinstance(request := receive(), str):
            import_module(request)
        else:
            reply(request.prove())
