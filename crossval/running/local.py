"""Running cells on this machine."""

import queue
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from crossval.running.cell import Cell, CellResult
from crossval.running.code import SolverCode
from crossval.running.worker import Worker

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait


class Job(NamedTuple):
    """A cell with its solver's code, and the key that its result is stored under."""

    key: str
    cell: Cell
    code: SolverCode


def run_locally(jobs: Iterable[Job], count: int) -> Generator[tuple[str, CellResult], None, None]:
    """Each job's key and result as it finishes, from `count` worker processes."""
    workers = [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Job) -> tuple[str, CellResult]:
        worker = idle.get()
        try:
            return job.key, worker.run(job.cell, job.code)
        finally:
            idle.put(worker)

    waiting = iter(jobs)
    running: set[Future[tuple[str, CellResult]]] = set()
    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        try:
            # Only a few jobs are in flight, so finished designs never pile up in memory.
            while running := running | {
                pool.submit(run, job) for job in islice(waiting, 2 * count - len(running))
            }:
                finished, running = wait(running, _POLL_S, FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        finally:
            for future in running:
                future.cancel()
            for worker in workers:
                worker.close()
