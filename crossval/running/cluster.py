"""Running cells on a Dask cluster. Everything a cell needs travels with it."""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from crossval.running.code import built_in_digest, referee_digest
from crossval.running.local import Job
from crossval.running.worker import Worker
from crossval.study.cell import CellResult, judge
from solvers.problem import InputError, InstallationError, Solution, Status

_CONNECT_S = 10
_NO_WORKERS_S = 120
_POLL_S = 2
_OTHER_VERSION = "a Dask worker has a different version of isac-crossval; install the same one"
_own = threading.local()


def run_on_cluster(
    jobs: Iterable[Job], address: str
) -> Generator[tuple[str, CellResult], None, None]:
    """Each job's key and result as it finishes. Dask reruns the cells of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: run pip install ".[dask]" in the isac-crossval checkout'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    try:
        yield from _drive(client, iter(jobs), address)
    except InstallationError:
        raise
    except (OSError, CancelledError, RuntimeError) as error:
        raise InputError(
            f"lost the Dask scheduler at {address} ({type(error).__name__}); "
            "finished cells are stored, so run again to resume"
        ) from None
    finally:
        with suppress(Exception):
            client.close(timeout=_POLL_S)


def _drive(
    client: Any, waiting: Iterable[Job], address: str
) -> Generator[tuple[str, CellResult], None, None]:
    import distributed

    running: dict[Any, Job] = {}
    news = threading.Event()
    staffed_at, digests = time.monotonic(), (built_in_digest(), referee_digest())
    while True:
        if client.status != "running":
            raise ConnectionError
        slots = sum(client.nthreads().values())
        staffed_at = time.monotonic() if slots else staffed_at
        if time.monotonic() - staffed_at > _NO_WORKERS_S:
            raise InputError(
                f"the Dask scheduler at {address} has had no workers for {_NO_WORKERS_S} s"
            )
        for job in islice(waiting, max(2 * max(slots, 1) - len(running), 0)):
            submitted = client.submit(_courier(), pickle.dumps(job), digests, pure=False)
            submitted.add_done_callback(lambda _: news.set())
            running[submitted] = job
        if not running:
            return
        news.wait(_POLL_S)
        news.clear()
        for future in [future for future in running if future.done()]:
            key, cell, _ = running.pop(future)
            try:
                yield key, _unpacked(future.result())
            except distributed.KilledWorker:
                message = "Every Dask worker that ran this cell died."
                yield key, judge(cell, Solution(Status.CRASHED, message=message))


def _courier() -> Callable[[bytes, tuple[str, str]], bytes | str]:
    """A nested function travels by value, so a cluster that lacks our package can still say so."""

    def run_cell(job: bytes, digests: tuple[str, str]) -> bytes | str:
        try:
            from crossval.running.cluster import run_remotely

            return run_remotely(job, digests)
        except Exception:
            import traceback

            return traceback.format_exc()

    return run_cell


def run_remotely(job: bytes, digests: tuple[str, str]) -> bytes | str:
    """A pickled job's pickled result. Dask would take anything else apart to look for tasks."""
    if tuple(digests) != (built_in_digest(), referee_digest()):
        return _OTHER_VERSION
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    with threadpool_limits(1):
        return pickle.dumps(_own.worker.run(*pickle.loads(job)[1:]))


def _unpacked(reply: bytes | str) -> CellResult:
    if isinstance(reply, bytes):
        return pickle.loads(reply)
    if reply == _OTHER_VERSION:
        raise InputError(reply)
    error = InstallationError(
        f"a Dask worker cannot run isac-crossval ({reply.splitlines()[-1]}); install the same "
        "version on every worker"
    )
    error.add_note(reply)
    raise error
