"""Spreading a proof over all positions across threads, processes or a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from crossval.running.cluster import Cluster, connected
from crossval.running.machine import checked_jobs
from crossval.running.process import Child, Receive, Send
from solvers.certificate.rail.batches import Crew, Order, Reply, fulfil
from solvers.problem import InputError, Problem
from solvers.problem.clock import spend

_POLL_S = 0.2  # on Windows, Ctrl-C cannot interrupt a wait
_WORTH_A_PROCESS_S = 1.0


@contextmanager
def crew_of(jobs: int | None, scheduler: str | None) -> Iterator[Crew]:
    count = checked_jobs(jobs)
    if scheduler:
        with connected(scheduler, "what was proven is kept in --out, if given") as cluster:
            yield _ClusterCrew(cluster)
    else:
        with closing(_LocalCrew(count)) as crew:
            yield crew


class Hand:
    """Fulfils one order at a time.

    Radar's kernel runs without Python's lock, so a thread will do. Half of an ISAC cut is NumPy,
    so a hand that is `apart` gives long orders to a process of its own.
    """

    def __init__(self, apart: bool) -> None:
        self._apart, self._closed = apart, False
        self._child: Child | None = None

    def fulfil(self, order: Order) -> Reply:
        is_long = self._child is not None or order.seconds >= _WORTH_A_PROCESS_S
        if not (self._apart and is_long and order.problem is Problem.ISAC):
            return fulfil(order)
        for _ in range(2):  # a process that dies once may have been killed from outside
            child = self._child = self._child or Child("crossval.running.proof_pool")
            child.send(order)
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


class _LocalCrew:
    def __init__(self, count: int) -> None:
        self._hands = [Hand(apart=number > 0) for number in range(count)]

    def slots(self) -> int:
        return len(self._hands)

    def run(self, orders: Sequence[Order]) -> list[Reply]:
        pairs = zip(self._hands, orders, strict=False)
        futures = [_in_background(partial(hand.fulfil, order)) for hand, order in pairs]
        while wait(futures, _POLL_S).not_done:
            if orders[0].problem is Problem.ISAC:  # on a large frame, one cut takes seconds
                spend()
        return [future.result() for future in futures]

    def close(self) -> None:
        for hand in self._hands:
            hand.close()


def _in_background(work: Callable[[], Reply]) -> Future[Reply]:
    """Unlike a thread of an executor, this one does not delay the end of the program."""
    future: Future[Reply] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class _ClusterCrew:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def slots(self) -> int:
        return max(self._cluster.slots(), 1)

    def run(self, orders: Sequence[Order]) -> list[Reply]:
        replies: dict[int, Any] = dict(self._cluster.results(enumerate(orders)))
        if None in replies.values():
            raise InputError("every Dask worker that took a part of the proof died")
        return [replies[number] for number in range(len(orders))]


def main(receive: Receive, reply: Send) -> None:
    """The child process of a `Hand`."""
    while True:
        reply(fulfil(receive()))
