"""One worker of a proof over all positions, in a thread or in a process of its own."""

import threading

from crossval.running.process import Child, Receive, Send
from solvers.certificate.rail.batches import BoxBatch, Reply, prove_batch
from solvers.problem import Problem

_WORTH_A_PROCESS_S = 1.0


class ProofWorker:
    """Proves one batch of boxes at a time.

    Radar's kernel runs without Python's lock, so a thread is enough. Half of an ISAC cut is NumPy,
    so a worker that `may_use_process` gives long batches to a child process.
    """

    def __init__(self, may_use_process: bool) -> None:
        self._may_use_process, self._closed = may_use_process, False
        self._child: Child | None = None

    def prove(self, batch: BoxBatch) -> Reply:
        is_long = self._child is not None or batch.seconds >= _WORTH_A_PROCESS_S
        if not (self._may_use_process and is_long and batch.problem is Problem.ISAC):
            return prove_batch(batch)
        for _ in range(2):  # a process that dies once may have been killed from outside
            child = self._child = self._child or Child(__name__)
            child.send(batch)
            reply = None if self._closed else child.receive(threading.TIMEOUT_MAX)
            if isinstance(reply, Reply):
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
        reply(prove_batch(receive()))
