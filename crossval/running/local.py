"""Running cells on this machine."""

from collections import defaultdict
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import chain
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from crossval.running.cell import Cell, CellResult
from crossval.running.code import SolverCode
from crossval.running.worker import Worker
from solvers.methods.registry import built_on

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait


class Job(NamedTuple):
    """A cell with its solver's code, and the key that its result is stored under."""

    key: str
    cell: Cell
    code: SolverCode


def run_locally(jobs: Iterable[Job], count: int) -> Generator[tuple[str, CellResult], None, None]:
    """Each job's key and result as it finishes, from `count` worker processes."""
    workers, chains = [Worker() for _ in range(count)], iter(_chains(jobs))
    queues = {worker: chain.from_iterable(chains) for worker in workers}
    running: dict[Future[CellResult], tuple[str, Worker]] = {}

    def start_next(worker: Worker) -> None:
        if job := next(queues[worker], None):
            running[pool.submit(worker.run, job.cell, job.code)] = job.key, worker

    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        try:
            for worker in workers:
                start_next(worker)
            while running:
                for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                    (key, worker), result = running.pop(future), future.result()
                    start_next(worker)
                    yield key, result
        finally:
            for worker in workers:
                worker.close()


def _chains(jobs: Iterable[Job]) -> list[list[Job]]:
    """Group the jobs that share a solver's movable design, so that one worker solves it once."""
    chains: dict[object, list[Job]] = defaultdict(list)
    for job in jobs:
        cell, task = job.cell, job.cell.task()
        if job.code.kind != "built-in" or task.positions is not None:
            chains[job.key].append(job)
        elif lenders := built_on(cell.solver, task, cell.options):
            chains[lenders[0], cell.instance.fingerprint, cell.problem, cell.seed].append(job)
        elif cell.options:
            chains[job.key].append(job)
        else:
            chains[cell.solver, cell.instance.fingerprint, cell.problem, cell.seed].insert(0, job)
    return list(chains.values())
