"""Raising the proven bound rung by rung, so that stopping at any time leaves a certificate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError

from solvers.certificate.check import check_boxes
from solvers.certificate.covering import Obstacle, cover_level
from solvers.certificate.cuts import CutPool
from solvers.certificate.multipliers import Start, best_cut, fresh_start
from solvers.certificate.record import Certificate, Cover
from solvers.certificate.reduction import Reduction, leading_reduction, mainlobe_shares
from solvers.decomposition.polish import Iterate, polish
from solvers.decomposition.solver import feasible_waveform
from solvers.decomposition.waveform import Waveform, improve
from solvers.problem import Array, Design
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.islr import correlations, islr
from solvers.problem.scaled import Scaled
from solvers.problem.units import decibels

_MOST_DIRECTIONS = 7
_CLIMB = 0.55  # each rung closes this share of the gap that could still be closed
_LAST_CLIMB = 0.75
_KEPT_ROOM = 0.5  # of a rung's room below the best design, the share that dropping must leave
_WORTHWHILE = 0.15  # of the gap that could still be closed
_FINEST_DB = 1e-4


@dataclass(frozen=True)
class Progress:
    """The bound so far, the best feasible ISLR known, and the rung being worked on."""

    lower_bound_db: float
    upper_db: float
    level_db: float
    directions: int
    cuts: int

    def __str__(self) -> str:
        return (
            f"Gap {self.upper_db - self.lower_bound_db:.3f} dB; proving "
            f"{self.upper_db - self.level_db:.3f} dB with {self.directions} directions, "
            f"{self.cuts} cuts"
        )


class Prover:
    """`certificate` is always the best proof so far, and `design` any better design met."""

    def __init__(
        self, certificate: Certificate, incumbent: Design, incumbent_db: float, threads: int
    ) -> None:
        self.certificate = certificate
        self.design: Design | None = None
        self._upper_db, self._threads = incumbent_db, threads
        instance = certificate.instance
        self._model = Scaled(instance, certificate.positions, merged_classes(instance))
        self._guess = self._model.from_design(incumbent)
        self._cap = 1 + 10 ** (incumbent_db / 10)
        self._pool = CutPool()
        self._reductions: dict[int, Reduction | None] = {}
        self._ceilings: dict[int, float] = {}

    def climb(
        self, target_db: Callable[[float], float], clock: Clock, report: Callable[[Progress], None]
    ) -> None:
        """Work until the bound reaches `target_db(best known ISLR)`, or can rise no further."""
        counts = self._direction_counts()
        while counts and not clock.expired:
            proven, target = decibels(self.certificate.islr), target_db(self._upper_db)
            base = max(proven, self._upper_db - 30)
            top = min(self._upper_db, self._ceilings.get(counts[-1], np.inf))
            if proven >= target or top - base < _FINEST_DB:
                return
            within_reach = target - base <= _LAST_CLIMB * (top - base)
            level_db = max(target + 1e-9, base) if within_reach else base + _CLIMB * (top - base)
            level_db = self._afford(counts, base, level_db, top, clock)
            if not self._try(counts[0], level_db, clock, report):
                return

    def _afford(
        self, counts: list[int], base: float, wanted: float, top: float, clock: Clock
    ) -> float:
        """The level to attempt with `counts[0]` directions, after dropping counts that are spent.

        One more direction costs several times as much, so a lower rung comes first if it is worth
        having. Counts only rise, because a cut does not hold for fewer directions than it has.
        """
        while len(counts) > 1:
            ceiling = self._ceiling(counts[0], clock)
            if ceiling >= wanted + _KEPT_ROOM * (top - wanted):
                break
            rise = _LAST_CLIMB * (ceiling - base)
            if rise >= _WORTHWHILE * (top - base):
                return min(wanted, base + rise)
            counts.pop(0)
        return wanted

    def _try(
        self, count: int, level_db: float, clock: Clock, report: Callable[[Progress], None]
    ) -> bool:
        """Attempt one rung, and say whether there is a point in going on."""
        reduction, ratio = self._reduction(count), 10 ** (level_db / 10)
        if reduction is None:
            return False

        def tick() -> None:
            proven = decibels(self.certificate.islr)
            report(Progress(proven, self._upper_db, level_db, count, len(self._pool)))

        finest = max(0.02 * (10 ** (self._upper_db / 10) - ratio), 1e-8)
        outcome = cover_level(
            reduction, self._pool, 1 + ratio, finest, self._guess, self._threads, clock, tick
        )
        if isinstance(outcome, Cover):
            check_boxes(outcome, reduction.reach, 1 + ratio)
            old = self.certificate
            self.certificate = Certificate(old.instance, old.positions, ratio, cover=outcome)
        elif isinstance(outcome, Obstacle):
            limit = _limit_db(outcome.centre, outcome.attempt.offset)
            self._ceilings[count] = min(self._ceilings.get(count, np.inf), limit, level_db)
            self._look_for_better_design(outcome, clock)
        return outcome is not None

    def _direction_counts(self) -> list[int]:
        """From the fewest that can be kept to the most that could matter."""
        try:
            shares = self._cap * mainlobe_shares(self._model)[0]
        except LinAlgError:
            return []
        fewest = max(int((shares >= 0.999).sum()), 1)
        most = min(max(int((shares > 1e-4).sum()), fewest), _MOST_DIRECTIONS)
        return list(range(fewest, most + 1))

    def _reduction(self, count: int) -> Reduction | None:
        if count not in self._reductions:
            self._reductions[count] = leading_reduction(self._model, count, self._cap)
        return self._reductions[count]

    def _ceiling(self, count: int, clock: Clock) -> float:
        """An estimate of the most that `count` directions can prove, from near the incumbent."""
        if count in self._ceilings:
            return self._ceilings[count]
        reduction, model = self._reduction(count), self._model
        if reduction is None:
            return -np.inf
        ceiling, start = self._upper_db, fresh_start(reduction, self._guess)
        finest = 3e-4 * (self._cap - 1)
        for _ in clock.while_running(range(5)):
            level = 1 + 10 ** (ceiling / 10)
            mean = model.weight @ correlations(model, start.x) / model.power(start.x)
            centre = (level * reduction.directions.conj().T @ mean).view(float)
            attempt = best_cut(reduction, centre, level, start, finest, self._threads, clock)
            start = Start(finest, attempt.hint, attempt.curvature, attempt.cut.sweep.x)
            ceiling = min(ceiling, _limit_db(centre, attempt.cut.estimate))
        self._ceilings[count] = ceiling
        return ceiling

    def _look_for_better_design(self, obstacle: Obstacle, clock: Clock) -> None:
        sweep, (price, light) = obstacle.attempt.cut.sweep, obstacle.attempt.multipliers
        start = Iterate(sweep.x, sweep.multipliers, price, light)
        found = improve(Waveform(self._model, polish(self._model, start, 1e-3, 1e-6, clock)), clock)
        if decibels(found.islr) < self._upper_db - _FINEST_DB:
            x = feasible_waveform(found, clock)
            if x is not None and (value := decibels(islr(found.model, x).value)) < self._upper_db:
                self.design, self._upper_db = found.model.to_design(x), value


def _limit_db(centre: Array, offset: float) -> float:
    """The ISLR at which the ball of this centre vanishes."""
    return decibels(centre @ centre / -offset - 1) if offset < 0 else np.inf
