"""Running cells on this machine."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from crossval.running.cell import Cell, CellResult
from crossval.running.code import SolverCode
from crossval.running.proof_worker import ProofWorker
from crossval.running.worker import Worker
from solvers.methods.registry import built_on

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait
Label = TypeVar("Label")
Answer = TypeVar("Answer")
AnyWorker = TypeVar("AnyWorker", Worker, ProofWorker)


class Job(NamedTuple):
    """A cell with its solver's code, and the key that its result is stored under."""

    key: str
    cell: Cell
    code: SolverCode


def run_locally(jobs: Iterable[Job], count: int) -> Generator[tuple[str, CellResult], None, None]:
    """Each job's key and result as it finishes, from `count` worker processes."""
    chains = iter(_chains(jobs))

    def work_of(worker: Worker) -> Iterator[tuple[str, Callable[[], CellResult]]]:
        for key, cell, code in chain.from_iterable(chains):
            yield key, partial(worker.run, cell, code)

    return as_finished([Worker() for _ in range(count)], work_of)


def as_finished(
    workers: Sequence[AnyWorker],
    work_of: Callable[[AnyWorker], Iterator[tuple[Label, Callable[[], Answer]]]],
) -> Generator[tuple[Label, Answer], None, None]:
    """Each worker makes its calls one at a time, in a thread. At the end, it is closed."""
    running: dict[Future[Answer], tuple[Label, Any]] = {}
    pool = ThreadPoolExecutor(len(workers))

    def start_next(work: Iterator[tuple[Label, Callable[[], Answer]]]) -> None:
        if piece := next(work, None):
            running[pool.submit(piece[1])] = piece[0], work

    with threadpool_limits(1), pool:
        try:
            for worker in workers:
                start_next(work_of(worker))
            while running:
                for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                    (label, work), answer = running.pop(future), future.result()
                    start_next(work)
                    yield label, answer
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
