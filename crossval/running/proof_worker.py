"""One worker of a proof over all positions, in a thread or in a process of its own."""

import threading
from importlib import import_module
from typing import TYPE_CHECKING, Any, Union

from crossval.running.process import Child, Failure, Receive, Send
from solvers.problem import Problem

if TYPE_CHECKING:
    from solvers.certificate.grid.batches import ArrayBatch
    from solvers.certificate.rail.batches import BoxBatch

Batch = Union["BoxBatch", "ArrayBatch"]
_WORTH_A_PROCESS_S = 1.0


class ProofWorker:
    """Proves one batch of boxes or arrays at a time.

    Radar's kernel runs without Python's lock, so a thread is enough. Much of an ISAC cut is Python,
    so a worker that `may_use_process` gives long batches to a child process.
    """

    def __init__(self, may_use_process: bool) -> None:
        self._may_use_process, self._closed = may_use_process, False
        self._child: Child | None = None

    def load_ahead(self, module: str) -> None:
        """Start the child process now, and let it import `module` while the caller works on."""
        if self._may_use_process:
            self._child = Child(__name__)
            self._child.send(module)

    def prove(self, batch: Batch) -> Any:
        is_long = self._child is not None or batch.seconds >= _WORTH_A_PROCESS_S
        if not (self._may_use_process and is_long and batch.problem is Problem.ISAC):
            return _proved(batch)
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
            reply(_proved(request))


def _proved(batch: Any) -> Any:
    """The imports wait until here, so that one proof never compiles the other's kernels."""
    if hasattr(batch, "arrays"):
        from solvers.certificate.grid.batches import prove_arrays

        return prove_arrays(batch)
    from solvers.certificate.rail.batches import prove_batch

    return prove_batch(batch)
