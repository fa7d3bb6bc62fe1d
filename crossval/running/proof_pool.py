"""Spreading one proof, or many, across threads, processes or a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from crossval.running.cluster import Cluster, connected
from crossval.running.local import Label, as_finished
from crossval.running.machine import checked_jobs
from crossval.running.proof_worker import Batch, ProofWorker
from solvers.problem import InputError
from solvers.problem.clock import spend

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait
_Awaited = tuple[Batch, Future[Any]]


@contextmanager
def proof_pool(
    jobs: int | None, scheduler: str | None, *, load_ahead: str | None = None
) -> Iterator["Pool"]:
    """The workers of one proof. Local workers start at once if given a module to `load_ahead`."""
    count = checked_jobs(jobs)
    if scheduler:
        with connected(scheduler, "what was proven is kept in --out, if given") as cluster:
            yield _ClusterPool(cluster)
    else:
        with closing(LocalPool(count, load_ahead)) as pool:
            yield pool


def prove_each(
    proofs: Iterable[tuple[Label, Batch]], jobs: int | None, scheduler: str | None
) -> Generator[tuple[Label, Any], None, None]:
    """Each whole proof's label and answer as it finishes. It is None if its processes died."""
    if scheduler:
        with connected(scheduler, "finished proofs are stored, so run again to resume") as cluster:
            yield from cluster.results(proofs)
        return
    waiting = iter(proofs)

    def work_of(worker: ProofWorker) -> Iterator[tuple[Label, Callable[[], Any]]]:
        for label, proof in waiting:
            yield label, partial(_unless_it_dies, worker, proof)

    workers = [ProofWorker(may_use_process=True) for _ in range(checked_jobs(jobs))]
    yield from as_finished(workers, work_of)


def _unless_it_dies(worker: ProofWorker, proof: Batch) -> Any:
    with suppress(RuntimeError):
        return worker.prove(proof)
    return None


class LocalPool:
    def __init__(self, count: int, load_ahead: str | None = None) -> None:
        self._workers = [ProofWorker(may_use_process=number > 0) for number in range(count)]
        self._waiting = deque[_Awaited]()
        if load_ahead:
            for worker in self._workers:
                worker.load_ahead(load_ahead)

    def slots(self) -> int:
        return len(self._workers)

    def run(self, batches: Sequence[Batch]) -> list[Any]:
        return list(self.each(batches))

    def each(self, batches: Sequence[Batch]) -> Iterator[Any]:
        """The replies in order. There may be more batches than workers."""
        awaited = deque[_Awaited]((batch, Future()) for batch in batches)
        self._waiting = deque(islice(awaited, len(self._workers), None))
        for worker, first in zip(self._workers, awaited, strict=False):
            # Unlike a thread of an executor, a daemon does not delay the end of the program.
            threading.Thread(target=_work, args=(worker, first, self._waiting), daemon=True).start()
        while awaited:
            batch, future = awaited.popleft()
            while wait([future], _POLL_S).not_done:
                if batch.python_seconds > 0:  # on a large frame, one cut takes seconds
                    spend()
            yield future.result()

    def close(self) -> None:
        self._waiting.clear()
        for worker in self._workers:
            worker.close()


def _work(worker: ProofWorker, first: _Awaited, waiting: deque[_Awaited]) -> None:
    batch, future = first
    with suppress(IndexError):  # nothing is left
        while True:
            try:
                future.set_result(worker.prove(batch))
            except BaseException as error:
                future.set_exception(error)
            batch, future = waiting.popleft()


class _ClusterPool:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def slots(self) -> int:
        return max(self._cluster.slots(), 1)

    def run(self, batches: Sequence[Batch]) -> list[Any]:
        replies: dict[int, Any] = dict(self._cluster.results(enumerate(batches)))
        if None in replies.values():
            raise InputError("every Dask worker that took a part of the proof died")
        return [replies[number] for number in range(len(batches))]


Pool = LocalPool | _ClusterPool
