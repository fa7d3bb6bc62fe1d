"""Running cells, and parts of proofs, on a Dask cluster. All that they need travels with them."""

import logging
import pickle
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import PurePath
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from crossval.running.cell import Cell, CellResult, judge
from crossval.running.code import SolverCode
from crossval.running.dependencies import VARIABLE, is_users_file, state_here
from crossval.running.dependency_log import content_digest
from crossval.running.local import Job, Label
from crossval.running.own_code import version_digest
from crossval.running.worker import Worker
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
    with connected(address, "finished cells are stored, so run again to resume") as cluster:
        for (key, cell, code), result in cluster.results((job, job) for job in _with_helpers(jobs)):
            message = "Every Dask worker that ran this cell died."
            yield key, _from_our_code(cell, code, result) if result else _crashed(cell, message)


def _with_helpers(jobs: Iterable[Job]) -> Iterator[Job]:
    """Import each Python plug-in here once, to learn which files must travel with it."""
    complete: dict[SolverCode, SolverCode] = {}
    for key, cell, code in jobs:
        if code.kind in ("file", "module", "function") and code not in complete:
            with closing(Worker()) as worker:
                complete[code] = worker.with_helpers(code, cell.time_limit_s)
        yield Job(key, cell, complete.get(code, code))


def _from_our_code(cell: Cell, code: SolverCode, result: CellResult) -> CellResult:
    """The result, unless the worker lacked a helper file or used another version of one."""
    if result.dependencies is None:
        advice = (
            "That code is missing on the Dask worker. Install it there, or import it at the top "
            "of a Python plug-in, so that it is sent with the cell."
        )
        return replace(result, row=result.row | {"message": f"{result.row['message']} {advice}"})
    sent = {content_digest(content): name for name, content in code.helpers.items()}
    sent_names, dependencies = {PurePath(name).name for name in code.helpers}, {}
    warnings = list(result.warnings)
    for name, digest in result.dependencies.items():
        here = state_here(name, code)
        is_known = is_users_file(name) and (here or PurePath(name).name in sent_names)
        if is_known and digest not in (here, *sent):
            message = f"A Dask worker imported its own {name}, which differs from the file here."
            return _crashed(cell, message)
        if name.startswith(VARIABLE) and digest != here:
            warnings.append(
                f"The solver read the environment variable {name.removeprefix(VARIABLE)}, which "
                "has another value on a Dask worker than here. The worker's value was used, so "
                "that cell will not be reused."
            )
        is_renamed = is_users_file(name) and digest != here
        dependencies[sent.get(digest, name) if is_renamed else name] = digest
    return replace(result, dependencies=dependencies, warnings=tuple(warnings))


def _crashed(cell: Cell, message: str) -> CellResult:
    """The cluster caused this failure, so it is never reused."""
    return replace(judge(cell, Solution(Status.CRASHED, message=message)), dependencies=None)


@contextmanager
def connected(address: str, consolation: str) -> Iterator["Cluster"]:
    """`consolation` tells the user what is left if the scheduler is lost."""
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
        yield Cluster(client, address, consolation)
    finally:
        with suppress(Exception):
            client.close(timeout=_POLL_S)


class Cluster:
    def __init__(self, client: Any, address: str, consolation: str) -> None:
        self._client, self._address, self._consolation = client, address, consolation
        self._staffed_at = time.monotonic()
        self._checked: set[str] | None = None  # the workers whose Python is known

    def slots(self) -> int:
        """How many requests can run at once."""
        with self._losses_named():
            if self._client.status != "running":
                raise ConnectionError
            threads = self._client.nthreads()
            if self._checked is None or threads.keys() - self._checked:
                self._refuse_another_python()
                self._checked = set(threads)
        slots = sum(threads.values())
        self._staffed_at = time.monotonic() if slots else self._staffed_at
        if time.monotonic() - self._staffed_at > _NO_WORKERS_S:
            raise InputError(
                f"the Dask scheduler at {self._address} has had no workers for {_NO_WORKERS_S} s"
            )
        return int(slots)

    def results(self, requests: Iterable[tuple[Label, Any]]) -> Iterator[tuple[Label, Any]]:
        """Each label with the answer to its job or batch, or None if its workers all died."""
        import distributed

        running: dict[Any, Label] = {}
        waiting, news = iter(requests), threading.Event()
        with self._losses_named():
            while True:
                room = max(2 * max(self.slots(), 1) - len(running), 0)
                for label, request in islice(waiting, room):
                    future = self._client.submit(
                        _courier(), cloudpickle.dumps(request), version_digest(), pure=False
                    )
                    future.add_done_callback(lambda _: news.set())
                    running[future] = label
                if not running:
                    return
                news.wait(_POLL_S)
                news.clear()
                for future in [future for future in running if future.done()]:
                    try:
                        answer = _unpacked(future.result())
                    except distributed.KilledWorker:
                        answer = None
                    yield running.pop(future), answer

    def _refuse_another_python(self) -> None:
        """Compiled code travels with every request, and would kill another version of Python."""
        versions, own = self._client.get_versions(), "{}.{}".format(*sys.version_info)
        machines = {f"worker at {address}": v for address, v in versions["workers"].items()}
        machines[f"scheduler at {self._address}"] = versions["scheduler"]
        for machine, found in machines.items():
            other = ".".join(found.get("host", {}).get("python", own).split(".")[:2])
            if other != own:
                raise InputError(
                    f"the Dask {machine} runs Python {other}, but this is Python {own}. Use the "
                    "same version on the scheduler, on every worker and here"
                )

    @contextmanager
    def _losses_named(self) -> Iterator[None]:
        try:
            yield
        except InstallationError:
            raise
        except (OSError, CancelledError, RuntimeError) as error:
            raise InputError(
                f"lost the Dask scheduler at {self._address} ({type(error).__name__}); "
                f"{self._consolation}"
            ) from None


def _courier() -> Callable[[bytes, str], bytes | str]:
    """A nested function travels by value, so a cluster that lacks our package can still say so."""

    def run_cell(job: bytes, version: str) -> bytes | str:
        try:
            from crossval.running.cluster import run_remotely

            return run_remotely(job, version)
        except Exception:
            import traceback

            return traceback.format_exc()

    return run_cell


def run_remotely(job: bytes, version: str) -> bytes | str:
    """The pickled answer to a pickled job or batch. Dask would take anything else apart."""
    if version != version_digest():
        return _OTHER_VERSION
    request = pickle.loads(job)
    with threadpool_limits(1):
        if isinstance(request, Job):
            _own.worker = getattr(_own, "worker", None) or Worker()
            return pickle.dumps(_own.worker.run(request.cell, request.code))
        from crossval.running.proof_worker import ProofWorker

        _own.prover = getattr(_own, "prover", None) or ProofWorker(may_use_process=True)
        return pickle.dumps(_own.prover.prove(request))


def _unpacked(reply: bytes | str) -> Any:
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
