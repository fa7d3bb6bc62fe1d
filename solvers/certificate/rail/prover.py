"""Raising the bound over all positions, so that stopping at any time leaves a certificate."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from solvers.certificate.rail.batches import Levels, ProofPool
from solvers.certificate.rail.ladder import Ladder
from solvers.certificate.rail.record import RailCertificate, Tree
from solvers.certificate.rail.rounds import Round, advance
from solvers.certificate.rail.size import boxes_left, estimated_boxes, is_within_limits
from solvers.certificate.rail.space import DIMMEST, space_of
from solvers.certificate.record import Stall
from solvers.problem import Array, Problem, decibels
from solvers.problem.clock import Clock

MAX_NODES = 2**23  # bounds memory and the size of the saved certificate
_FINEST_DB, _WIDEST_DB = 1e-4, 30.0
_CLEAR = 1 + 1e-4  # times the best ISLR: boxes proven to this cannot hold the optimum
_SIZED_AFTER = 200_000  # radar boxes, with five antennas; fewer where each costs more
_SIZED_S, _SIZED_SHARE = 5.0, 0.05  # the time before progress shows what is left
# A wider radar-only gap is seldom cheaper. But where many arrays nearly tie it is, so after these
# shares of the time the aim becomes the gap asked for, and then these.
_RADAR_GAP_DB, _HASTE, _HASTY_GAPS_DB = 0.005, (0.25, 0.55, 0.8), (0.3, 1.5)
_ISAC_COST = 10  # at least so many times the radar-only proof's
_LOWERINGS = 0.25, 0.08  # of the time at a rung's start: with this much left, settle for less
_NEW_LEAD = 0.1  # wavelengths from every array tried
_WORTH_SOLVING = 0.995  # of the best ISLR
_LEAD_SHARE = 0.15  # of the time, for leads that block nothing


class Incumbent(Protocol):
    """The best design known: its linear ISLR and its array."""

    @property
    def ratio(self) -> float: ...

    @property
    def positions(self) -> Array: ...

    def try_near(self, positions: Array) -> None: ...


class RailProver:
    """`certificate` is always the best proof so far, and `keep` is told of each round.

    A proof is not begun if it seems to need more than `patience` times the time left. Then
    `estimated_seconds` says how much.
    """

    def __init__(
        self,
        certificate: RailCertificate,
        pool: ProofPool,
        clock: Clock,
        patience: float,
        keep: Callable[[RailCertificate, str], None],
    ) -> None:
        self.certificate, self.estimated_seconds = certificate, math.nan
        self._pool, self._clock, self._patience, self._keep = pool, clock, patience, keep
        self._rates = {Problem.RADAR: math.inf, Problem.ISAC: math.inf}  # work a second
        self._tried: list[Array] = []
        self._lead_seconds = 0.0

    def bound_radar(self, best: Incumbent, gap_db: float) -> Stall | None:
        """Work until the radar-only bound is within `gap_db` of `best` or time is up, or stall."""
        instance, gap, stall = self.certificate.instance, max(gap_db, _FINEST_DB), None
        if not is_within_limits(instance):
            return Stall.RAIL
        finest, began = min(gap, _RADAR_GAP_DB), self._clock.elapsed
        sized_at = self.certificate.radar.work + _SIZED_AFTER / 2 ** max(instance.n_tx - 6, 0)
        while (tree := self.certificate.radar).ratio < _below(best.ratio, gap):
            if self._clock.expired or tree.splits.size > MAX_NODES:
                return stall if self._clock.expired else Stall.SIZE
            if tree.work > sized_at:
                sized_at = math.inf
                if self._is_too_much(estimated_boxes(instance, best.ratio) - tree.work):
                    return Stall.RAIL
            spent = (self._clock.elapsed - began) / (self._clock.limit_s - began)
            is_sized = self._clock.elapsed - began > _SIZED_S and _SIZED_SHARE < spent < _HASTE[0]
            if is_sized and tree.ratio == 0 and self._is_too_much(boxes_left(instance, tree)):
                return Stall.RAIL
            aim = gap if tree.ratio > 0 else _radar_aim(finest, gap, spent)
            enough = _below(best.ratio, aim)
            clear = _CLEAR * best.ratio if aim <= _RADAR_GAP_DB else enough
            blocking = enough * min(math.sqrt(best.ratio / enough), 1.05)
            done = self._advance(
                Problem.RADAR, tree, Levels(enough=enough, clear=clear, blocking=blocking)
            )
            text = f"Radar alone: {done.tree.work:,.0f} boxes tested, {done.open_leaves:,} open"
            self._update(text, radar=done.tree)
            if done.blocked and not self._improves(best, done, blocking):
                finest = 4 * aim
                if finest > gap:
                    gap, stall = finest, Stall.ROUNDING
                if gap > _WIDEST_DB:
                    return stall
        cleared = tree.levels > best.ratio
        levels = np.where(cleared, tree.levels[cleared].min(initial=math.inf), tree.ratio)
        self._update("Radar alone is proven", radar=replace(tree, levels=levels))
        return stall or (Stall.ROUNDING if gap > gap_db else None)

    def bound_isac(self, best: Incumbent, target: Callable[[float], float]) -> Stall | None:
        """Work until the bound reaches `target(best linear ISLR)` or time is up, or stall."""
        ladder, ceiling = Ladder(), math.inf
        if not self.certificate.uses_users and self._is_too_much(
            _ISAC_COST * self.certificate.radar.work
        ):
            return Stall.RAIL
        while (proven := self.certificate.ratio(Problem.ISAC)) < target(best.ratio):
            if self._clock.expired:
                break
            top = min(best.ratio, ceiling)
            # Where the target is out of reach, the last tenth of the gap is not worth it.
            if _gap(proven, top) < max(10 * _FINEST_DB, 0.1 * _gap(top, best.ratio)):
                is_dim = space_of(self.certificate.instance).floor < DIMMEST
                return Stall.DIM if is_dim else Stall.ACCURACY
            affordable = self._rates[Problem.ISAC] * self._clock.remaining
            gap, wanted = _gap(proven, best.ratio), _gap(target(best.ratio), best.ratio)
            level = _below(best.ratio, ladder.next_gap(gap, wanted, affordable))
            if not level < top / _CLEAR:
                level = math.sqrt(proven * top)
            ceiling = min(ceiling, self._climb(best, level, ladder))
            if self._growing.splits.size > MAX_NODES:
                return Stall.SIZE
        return None

    @property
    def _growing(self) -> Tree:
        """The ISAC tree to work on. Only a certificate of an earlier release has a draft."""
        draft = self.certificate.draft
        return draft if draft.levels.any() else self.certificate.isac

    def _climb(self, best: Incumbent, level: float, ladder: Ladder) -> float:
        """Work on one rung. Returns its level if that is out of reach, and otherwise infinity."""
        proven, clock, known = self.certificate.ratio(Problem.ISAC), self._clock, best.ratio
        lowerings, stubborn = [share * clock.remaining for share in _LOWERINGS], False
        while (tree := self._growing).ratio < level:
            if clock.expired or tree.splits.size > MAX_NODES or best.ratio < known / _CLEAR:
                return math.inf
            if lowerings and clock.remaining < lowerings[0]:
                level, lowerings = math.sqrt(level * proven), lowerings[1:]
                continue
            done = self._advance(Problem.ISAC, tree, Levels(level, level, level, stubborn))
            is_behind = done.tree.ratio < self.certificate.isac.ratio
            self._update(
                f"Gap {_gap(proven, best.ratio):.3f} dB over all positions; proving "
                f"{_gap(level, best.ratio):.3f} dB: {done.tree.levels.size:,} boxes, "
                f"{done.open_leaves:,} open",
                **({"draft": done.tree} if is_behind else {"isac": done.tree, "draft": Tree()}),
            )
            if done.blocked:
                if self._improves(best, done, known / _CLEAR):
                    return math.inf
                if stubborn:
                    return level
                stubborn = True
            elif self._is_worth_following(best, done):
                self._improves(best, done, known)
        ladder.climbed(_gap(level, best.ratio), tree.work)
        self._update(f"Gap {_gap(tree.ratio, best.ratio):.3f} dB over all positions")
        return math.inf

    def _advance(self, problem: Problem, tree: Tree, levels: Levels) -> Round:
        began = self._clock.elapsed
        done = advance(self.certificate.instance, problem, tree, levels, self._pool, self._clock)
        rate, old = (
            (done.tree.work - tree.work) / (self._clock.elapsed - began + 1e-9),
            self._rates[problem],
        )
        self._rates[problem] = rate if old == math.inf else max(rate, (3 * old + rate) / 4)
        return done

    def _update(self, text: str, **trees: Tree) -> None:
        self.certificate = replace(self.certificate, **trees)  # type: ignore[arg-type]
        self._keep(self.certificate, text)

    def _is_too_much(self, radar_boxes: float) -> bool:
        self.estimated_seconds = radar_boxes / (self._rates[Problem.RADAR] + 1e-9)
        return self.estimated_seconds > self._patience * self._clock.remaining

    def _is_worth_following(self, best: Incumbent, done: Round) -> bool:
        nearest = np.abs([best.positions, *self._tried] - done.lead.positions).max(axis=1).min()
        has_time = self._lead_seconds <= _LEAD_SHARE * self._clock.elapsed
        return has_time and nearest > _NEW_LEAD and done.lead.ratio < _WORTH_SOLVING * best.ratio

    def _improves(self, best: Incumbent, done: Round, needed: float) -> bool:
        """Whether solving at the round's lead gives an ISLR below `needed`."""
        if math.isfinite(done.lead.ratio):
            began = self._clock.elapsed
            self._tried.append(done.lead.positions)
            best.try_near(done.lead.positions)
            self._lead_seconds += self._clock.elapsed - began
        return best.ratio < needed


def _radar_aim(finest: float, asked: float, spent: float) -> float:
    """The gap to aim at, once the share `spent` of the time has gone with no bound."""
    haste = sum(spent >= share for share in _HASTE)
    return (finest, asked, *(max(asked, gap) for gap in _HASTY_GAPS_DB))[haste]


def _gap(lower: float, upper: float) -> float:
    return decibels(upper) - decibels(lower)


def _below(ratio: float, gap_db: float) -> float:
    """A hair less than `gap_db` below, so that the gap still holds after rounding."""
    return ratio * 10 ** (-(gap_db - 1e-9) / 10)
