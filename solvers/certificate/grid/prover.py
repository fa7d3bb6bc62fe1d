"""Raising the bound over a grid, always at the arrays whose own bound is lowest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from solvers.certificate.grid.batches import ArrayBatch, Outcome
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.record import Certificate, Stall
from solvers.positions.grid import GridScreen, all_arrays, count_arrays
from solvers.problem import Array, Design, decibels
from solvers.problem.clock import Clock

_OFF_STEP_DB = 1e-3  # the bound stays this far below a design, which may be 1e-6 off the steps
_FIRST_ROUND_S, _LONGEST_ROUND_S = 0.3, 4.0
_ARRAYS_PER_BATCH = 400
_EASY_SHARE, _NEARLY_DONE_DB = 0.3, 0.5  # while much is left, no array is proven near its optimum
_MOST_BYTES = 2**26  # of the stored proofs, so that their file can be read again


class ArrayPool(Protocol):
    """Proves batches side by side."""

    def slots(self) -> int: ...

    def run(self, batches: Sequence[ArrayBatch]) -> list[list[Outcome]]: ...


class GridProver:
    """`certificate` is always the best proof so far. `keep` is told of each step.

    `record_db` is the least ISLR known for the relaxed problem of any array. No proof can pass it.
    """

    def __init__(
        self,
        certificate: GridCertificate,
        record_db: float,
        pool: ArrayPool,
        keep: Callable[[GridCertificate, str], None],
    ) -> None:
        self.certificate, self.record_db, self._pool, self._keep = (
            certificate,
            record_db,
            pool,
            keep,
        )
        instance = certificate.instance
        survivors = GridScreen(instance).below(self._blocks(), self._ceiling)
        self._steps, self._ratios = survivors.steps, survivors.ratios
        for number, steps in enumerate(map(tuple, self._steps.tolist())):
            if own := certificate.arrays.get(steps):
                self._ratios[number] = max(self._ratios[number], own.islr)
        self._bytes = sum(map(_size, certificate.arrays.values()))
        self._publish(self._ceiling)

    def climb(
        self, target_db: Callable[[float], float], offer: Callable[[Design], None], clock: Clock
    ) -> Stall | None:
        """Work until the bound reaches `target_db(record_db)` or time is up, or stall.

        Each relaxed design that lowers the record goes to `offer`.
        """
        stall, reachable, seconds = None, np.inf, _FIRST_ROUND_S
        while not clock.expired:
            wanted = 10 ** ((target_db(self.record_db) + 1e-9) / 10)
            level = min(wanted, reachable, self._ceiling)
            left = np.flatnonzero(self._ratios < level)
            if not left.size:
                return None if level == wanted else stall or Stall.ROUNDING
            if self._bytes > _MOST_BYTES:
                return Stall.SIZE
            left, slots = left[np.argsort(self._ratios[left], kind="stable")], self._pool.slots()
            shares = [left[k::slots][:_ARRAYS_PER_BATCH] for k in range(min(slots, left.size))]
            batches = [self._batch(share, level, seconds, clock) for share in shares]
            for share, outcomes in zip(shares, self._pool.run(batches), strict=True):
                for number, outcome in zip(share, outcomes, strict=False):
                    self._store(number, outcome.certificate)
                    if outcome.record:
                        offer(outcome.record[0])
                        self.record_db = min(self.record_db, outcome.record[1])
                    elif outcome.stall and self._ratios[number] < reachable:
                        stall, reachable = outcome.stall, self._ratios[number]
            self._publish(level)
            seconds = min(2 * seconds, _LONGEST_ROUND_S)
        return None

    @property
    def _ceiling(self) -> float:
        return float(10 ** ((self.record_db - _OFF_STEP_DB) / 10))

    def _blocks(self) -> Iterator[Array]:
        instance, done = self.certificate.instance, 0
        for block in all_arrays(instance):
            yield block
            done += len(block)
            self._keep(self.certificate, f"Screened {done:,} of {count_arrays(instance):,} arrays")

    def _batch(self, numbers: Array, level: float, seconds: float, clock: Clock) -> ArrayBatch:
        rise_db = min(decibels(level) - decibels(self._ratios.min()), 10.0)
        return ArrayBatch(
            self.certificate.instance,
            self.certificate.problem,
            self._steps[numbers],
            decibels(level) + 1e-9,
            _EASY_SHARE * rise_db if rise_db > _NEARLY_DONE_DB else 0.0,
            self.record_db,
            min(seconds, clock.remaining),
            clock.remaining,
        )

    def _store(self, number: int, own: Certificate) -> None:
        if own.islr > self._ratios[number]:
            steps = tuple(self._steps[number].tolist())
            arrays = {
                **self.certificate.arrays,
                steps: replace(own, instance=self.certificate.instance),
            }
            self._bytes += _size(own) - _size(self.certificate.arrays.get(steps))
            self.certificate, self._ratios[number] = (
                replace(self.certificate, arrays=arrays),
                own.islr,
            )

    def _publish(self, level: float) -> None:
        proven = float(self._ratios.min(initial=self._ceiling))
        self.certificate = replace(self.certificate, islr=max(proven, self.certificate.islr))
        left = np.count_nonzero(self._ratios < level)
        gap_db = self.record_db - self.certificate.islr_db
        self._keep(self.certificate, f"Gap {gap_db:.3f} dB; {left:,} arrays are left to certify")


def _size(certificate: Certificate | None) -> int:
    """In bytes."""
    cover = certificate.cover if certificate else None
    return sum(np.asarray(value).nbytes for value in vars(cover).values()) if cover else 0
