"""Spreading a proof over all positions across threads, processes or a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from crossval.running.cluster import Cluster, connected
from crossval.running.machine import checked_jobs
from crossval.running.proof_worker import Batch, ProofWorker
from solvers.problem import InputError, Problem
from solvers.problem.clock import spend

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait


@contextmanager
def proof_pool(
    jobs: int | None, scheduler: str | None, *, load_ahead: str | None = None
) -> Iterator["_LocalPool | _ClusterPool"]:
    """The workers of one proof. Local workers start at once if given a module to `load_ahead`."""
    count = checked_jobs(jobs)
    if scheduler:
        with connected(scheduler, "what was proven is kept in --out, if given") as cluster:
            yield _ClusterPool(cluster)
    else:
        with closing(_LocalPool(count, load_ahead)) as pool:
            yield pool


class _LocalPool:
    def __init__(self, count: int, load_ahead: str | None) -> None:
        self._workers = [ProofWorker(may_use_process=number > 0) for number in range(count)]
        if load_ahead:
            for worker in self._workers:
                worker.load_ahead(load_ahead)

    def slots(self) -> int:
        return len(self._workers)

    def run(self, batches: Sequence[Batch]) -> list[Any]:
        pairs = zip(self._workers, batches, strict=False)
        futures = [_in_background(partial(worker.prove, batch)) for worker, batch in pairs]
        while wait(futures, _POLL_S).not_done:
            if batches[0].problem is Problem.ISAC:  # on a large frame, one cut takes seconds
                spend()
        return [future.result() for future in futures]

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    """Unlike a thread of an executor, this one does not delay the end of the program."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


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
