"""Raising the proven bound rung by rung, so that stopping at any time leaves a certificate.

This is step 7 of the covering bound in docs/prover.md. A rung is one level to prove.

A level is always an ISLR: linear, or in dB if its name says so. The `energy_ratio` L = T/ML that a
proof works with is 1 + level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError

from solvers.certificate.check import check_boxes
from solvers.certificate.covering import cover_level
from solvers.certificate.cuts import CutPool
from solvers.certificate.deepening import CutFinder, Obstacle
from solvers.certificate.record import Certificate, Cover, Stall
from solvers.certificate.reduction import leading_reduction, mainlobe_shares
from solvers.certificate.weighted import model_of
from solvers.methods.decomposition.polish import Iterate, polish
from solvers.methods.decomposition.waveform import Waveform, feasible_waveform, improve
from solvers.problem import Design, decibels
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.islr import correlations, islr

_MOST_DIRECTIONS = 12
_UNDROPPABLE, _NEGLIGIBLE = 0.99, 1e-4  # a direction's share of the mainlobe, times the cap
_FIRST_GAP_DB = 30.0  # where the ladder starts if the eigenvalue bound is lower still
_CLIMB = 0.8  # each rung closes this share of the gap that could still be closed
_LAST_CLIMB = 0.93
_PATIENCE = 0.5  # of the time left: a rung that takes longer waits for an easier one
_FINAL_STRETCH = 0.1  # of the time limit, in which a rung is not given up
_KEPT_ROOM = 0.4  # of a rung's room below the best design, the share that dropping must leave
_WORTHWHILE = 0.3  # of the gap that could still be closed
_EXPLAINED = 0.3  # a design or mixture within this share of a rung's room explains its failure
_LAST_SHARE = 0.03
_FINEST_DB = 1e-4


@dataclass(frozen=True)
class ProverState:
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
    """`certificate` is always the best proof so far, and `design` any better design met.

    `mixed_db` is the least ISLR found for a mixture of waveforms, which no proof of this kind can
    pass. `upper_db` is the least for one waveform. The designs ignore the transmitter's limits.
    """

    def __init__(
        self, certificate: Certificate, incumbent: Design, incumbent_db: float, threads: int
    ) -> None:
        self.certificate, self.mixed_db = certificate, np.inf
        self.design: Design | None = None
        self.upper_db, self._threads = incumbent_db, threads
        self._model = model_of(certificate, merged_classes(certificate.instance))
        self._guess = self._model.from_design(incumbent)
        self._cap = 1 + 10 ** (incumbent_db / 10)
        self._pool: CutPool | None = None
        self._branched, self._boldness = 1, 1.0
        self._failed_db, self._failure = np.inf, Stall.ACCURACY

    def climb(
        self,
        target_db: Callable[[float], float],
        clock: Clock,
        report: Callable[[ProverState], None],
    ) -> Stall | None:
        """Work until the bound reaches `target_db(best known ISLR)` or time is up, or stall."""
        while not clock.expired:
            proven, target = self.certificate.islr_db, target_db(self.upper_db)
            if proven >= target:
                return None
            base = max(proven, self.upper_db - _FIRST_GAP_DB)
            top = min(self.upper_db, self.mixed_db, self._failed_db)
            # Where the target is out of reach, the last hundredths of the gap are not worth it.
            worthwhile = _LAST_SHARE * (self.upper_db - top) if target >= top else 0.0
            if top - base < max(_FINEST_DB, worthwhile):
                return Stall.MIXING if top == self.mixed_db else self._failure
            within_reach = target - base <= self._boldness * _LAST_CLIMB * (top - base)
            level_db = base + self._boldness * _CLIMB * (top - base)
            level_db = max(target + 1e-9, base) if within_reach else level_db
            if self._pool is None:
                self._begin()
            if self._pool is None:
                return Stall.ROUNDING
            self._try(self._afford(base, level_db, top, clock), top, clock, report)
        return None

    def _try(
        self, level_db: float, top_db: float, clock: Clock, report: Callable[[ProverState], None]
    ) -> None:
        """Attempt one rung. If that fails, lower the top of the ladder or branch on more."""
        pool, finder = self._pool, self._finder(level_db, top_db)
        assert pool is not None

        def tick() -> None:
            proven = self.certificate.islr_db
            report(ProverState(proven, self.upper_db, level_db, self._branched, len(pool)))

        may_wait = clock.remaining > _FINAL_STRETCH * clock.limit_s
        seconds = _PATIENCE * clock.remaining if may_wait else clock.remaining
        outcome = cover_level(pool, finder, Clock(seconds), tick)
        self._boldness = self._boldness / 2 if outcome is None else min(1.5 * self._boldness, 1.0)
        if isinstance(outcome, Cover):
            check_boxes(outcome, pool.reduction, finder.energy_ratio)
            ratio = 10 ** (level_db / 10)
            self.certificate = replace(self.certificate, islr=ratio, multiplier=0.0, cover=outcome)
        elif isinstance(outcome, Obstacle):
            self._look_for_better_design(outcome, clock)
            if outcome.shares is not None:
                self.mixed_db = min(self.mixed_db, self._mixture_db(outcome))
            if min(self.upper_db, self.mixed_db) < level_db + _EXPLAINED * (top_db - level_db):
                return
            if outcome.is_dim:  # which no lower rung would change
                self._failed_db, self._failure = -np.inf, Stall.DIM
            elif outcome.shares is not None and self._branched < pool.reduction.jensen.size:
                self._branched += 1
            else:
                self._failed_db, self._failure = level_db, Stall.ACCURACY
        elif outcome is not None:
            self._failed_db, self._failure = level_db, outcome

    def _finder(self, level_db: float, top_db: float) -> CutFinder:
        assert self._pool is not None
        ratio = 10 ** (level_db / 10)
        room = 10 ** (top_db / 10) - ratio
        reduction = self._pool.reduction
        return CutFinder(reduction, self._branched, 1 + ratio, room, self._guess, self._threads)

    def _afford(self, base: float, wanted: float, top: float, clock: Clock) -> float:
        """The level to attempt, after branching on as many directions as that needs.

        One more direction costs several times as much, so a lower rung comes first if it is worth
        having.
        """
        assert self._pool is not None
        reduction, model = self._pool.reduction, self._model
        mean = model.weight @ correlations(model, self._guess)
        while self._branched < reduction.jensen.size:
            point = (mean @ reduction.directions[:, : self._branched].conj()).view(float)
            shortfall = self._finder(wanted, self.upper_db).shortfall(point, clock)
            ceiling = decibels(10 ** (self.upper_db / 10) - shortfall)
            if ceiling >= wanted + _KEPT_ROOM * (top - wanted):
                break
            rise = _CLIMB * (ceiling - base)
            if rise >= _WORTHWHILE * (top - base):
                return min(wanted, base + rise)
            self._branched += 1
        return wanted

    def _begin(self) -> None:
        """Keep every direction that could matter, and branch on those that cannot be dropped."""
        try:
            shares = self._cap * mainlobe_shares(self._model)[0]
        except LinAlgError:
            return
        self._branched = max(int((shares >= _UNDROPPABLE).sum()), 1)
        most = min(max(int((shares > _NEGLIGIBLE).sum()), self._branched), _MOST_DIRECTIONS)
        for count in range(most, self._branched - 1, -1):
            if reduction := leading_reduction(self._model, count, self._cap):
                self._pool = CutPool(reduction)
                # Room for rounding can leave a direction too little curvature to drop it whole.
                self._branched = max(self._branched, int((reduction.jensen < self._cap).sum()))
                return

    def _mixture_db(self, obstacle: Obstacle) -> float:
        """The ISLR if each class could share its resource elements among the trials' waveforms."""
        assert obstacle.shares is not None
        model = self._model
        z = np.array([correlations(model, trial.cut.sweep.x) for trial in obstacle.trials])
        weights = np.outer(obstacle.shares / obstacle.shares.sum(), model.weight)
        mean = np.tensordot(weights, z, 2)
        total = (weights * (z.conj() * (z @ model.gram.T)).real.sum(axis=2)).sum()
        mainlobe = np.vdot(mean, model.mainlobe_gram @ mean).real
        return decibels(total / mainlobe - 1) if total > mainlobe > 0 else np.inf

    def _look_for_better_design(self, obstacle: Obstacle, clock: Clock) -> None:
        best = max(obstacle.trials, key=lambda trial: trial.cut.estimate)
        start = Iterate(best.cut.sweep.x, best.cut.sweep.multipliers, *best.multipliers)
        found = improve(
            Waveform(self._model, polish(self._model, start, clock, barrier=1e-3, accuracy=1e-6)),
            clock,
        )
        if decibels(found.islr) < self.upper_db - _FINEST_DB:
            x = feasible_waveform(found, clock)
            if x is not None and (value := decibels(islr(found.model, x).value)) < self.upper_db:
                self.design, self.upper_db = found.model.to_design(x), value
