"""Branch and bound over positions, illumination and the mean beam, for the ISAC problem.

A box has n_tx axes for the positions, one for the share of full power that illuminates the target,
and 2·(n_tx - 1) in [-1, 1] for the real parts of s, which are stretched over the whole line.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.isac.cell_log import (
    new_log,
)
from solvers.certificate.rail.isac.cut import (
    FARTHEST,
    Choice,
    CutTest,
    Region,
    RegionCut,
    clipped,
    least_value,
    prove,
)
from solvers.certificate.rail.isac.propose_arcs import Samples, SweepSettings
from solvers.certificate.rail.isac.propose_cut import (
    Diagnosis,
    Guide,
    at_lower_end,
    blended,
    first_guide,
    learn,
    placed,
    stiffened,
)
from solvers.certificate.rail.isac.series import WIDEST, SeriesModel
from solvers.certificate.rail.radar import search as radar
from solvers.certificate.rail.space import DIMMEST, Space, gaps_between
from solvers.certificate.rail.tree import BoxOutcome, Lead, Subtree
from solvers.certificate.record import LEAF
from solvers.problem import Array

QUARTILE = 0.25  # the value of s at which a half-line is halved; part of the file format
_WIDE_RADAR_BOXES, _RADAR_BOXES = 20_000, 300  # to spend on a box too wide for a cut, or another
_RADAR_ROOM = 1.02  # an array within this factor of the level is left to the cuts
_RADAR_BOXES_PER_CUT = 500  # in time
_WARM = 0.25  # wavelengths within which the last guide is a good start
_COLD_PASSES, _MOST_PASSES = 3, 10
_FINEST = 2e-5  # the least tolerance of a class
_DOUBTS, _STUBBORN_DOUBTS = 4, 20  # boxes in a row that no split seems able to save
_DEEPEST, _THINNEST = 300, 1e-9
_TOLERANCE = 0.12  # of the loss expected in a box: what its classes may lose
_SPREAD, _SHORTFALL = 2.0, 8.0  # see `SweepSettings`; the second is in tolerances
# Another pass is made if the bound is short by at most so many times what better choices could
# win: with an inherited guide, and with a new one.
_RETRY, _FIRST_RETRY = 0.35, 1.5
_SLOW, _SLOW_IN_DOUBT = 0.6, 0.98  # no more passes once one leaves this share of the shortfall
_MIXING_WON = 0.05  # the share of the mixing loss that counts as such
_ASTRAY = 3.0  # T is about 1, so choices that lose this much are dropped
_STIFF_PRICE, _SHORT_STEP = 0.3, 0.5  # above this price of power, full steps overshoot
_HOPE = 6.0  # times the positions' loss: what exact positions might add to a bound
_SKIPS = 1  # splits after which a cut is tried, however hopeless it seems
# What halving wins of a loss, beside a position's: for t, for s, and for the first split of s. That
# gains nothing by itself, so it waits until the room left is small beside the mixing loss.
_THRESHOLD_WORTH, _BEAM_WORTH = 0.5, 0.8
_EARLY_WORTH, _NEEDED_WORTH, _SMALL_ROOM = 0.04, 0.7, 0.3


class _Lesson(NamedTuple):
    """A cut that failed. Halving each axis should win its entry in `losses` back.

    `hope` is how much the bound would rise if the positions were known exactly, and `doubts` counts
    the failures in a row that even so would not have been saved.
    """

    cut: RegionCut
    losses: Array
    hope: float
    position_loss: float
    doubts: int


class Node(NamedTuple):
    """`best_array` is an array that radar alone cannot rule out. The lesson is `age` splits old."""

    box: Array
    depth: int = 0
    best_array: Array | None = None
    guide: Guide | None = None
    lesson: _Lesson | None = None
    age: int = 0


def region_of(box: Array, size: int) -> Region | None:
    """The region that a box of the tree stands for (step 1). None if the budget leaves it empty."""
    lit = box[:, size]
    limit = math.sqrt(1 / lit[0] - 1) + 1e-9 if lit[0] >= DIMMEST else math.inf
    beams = QUARTILE * np.tan(np.pi / 2 * box[:, size + 1 :])
    nearest = np.maximum(np.maximum(beams[0], -beams[1]), 0)
    if nearest @ nearest > limit**2 * (1 + 1e-9):
        return None
    limit = min(limit * (1 + 1e-9), FARTHEST)
    return Region(np.ascontiguousarray(box[:, :size]), lit, clipped(beams, -limit, limit))


def _widths(box: Array) -> Array:
    return box[1] - box[0]


class IsacSearch:
    """Proves the linear ISLR `ratio` on boxes. `lead` is the most promising array met so far."""

    def __init__(self, model: SeriesModel, space: Space, ratio: float, stubborn: bool) -> None:
        self._most_doubts = _STUBBORN_DOUBTS if stubborn else _DOUBTS
        self._is_stubborn = stubborn
        self._model, self._space, self._ratio = model, space, ratio
        self._size = model.instance.n_tx
        self._radar_work = radar.new_work(self._size, 4 * _WIDE_RADAR_BOXES)
        self._last: Guide | None = None
        self.work, self.lead = 0.0, Lead(math.inf, np.zeros(self._size))

    def cover(self, box: Array, is_spent: Callable[[], bool]) -> Subtree:
        """Prove the level on `box`, depth first, until `is_spent`. An open leaf has level 0."""
        splits, levels, stack = list[int](), list[float](), [Node(box)]
        outcome = BoxOutcome.FINISHED
        while stack:
            node, axis = stack.pop(), LEAF
            if outcome is BoxOutcome.FINISHED and splits and is_spent():
                outcome = BoxOutcome.UNFINISHED
            if outcome is BoxOutcome.FINISHED and (failed := self._attempt(node)):
                axis, doubts = self._axis(failed), failed.lesson.doubts if failed.lesson else 0
                is_thin = _widths(failed.box)[axis] < _THINNEST
                if failed.depth >= _DEEPEST or doubts >= self._most_doubts or is_thin:
                    outcome, axis = BoxOutcome.BLOCKED, LEAF
                else:
                    stack += [self._half(failed, axis, side) for side in (1, 0)]
            splits.append(axis)
            if axis == LEAF:
                levels.append(self._ratio if outcome is BoxOutcome.FINISHED else 0.0)
        return Subtree(outcome, np.array(splits, np.int8), np.array(levels))

    def _attempt(self, node: Node) -> Node | None:
        """Try the parent's cut, then radar alone, then new cuts. None if one proves the box.

        Otherwise the result is the node with what was learnt.
        """
        region, lesson = region_of(node.box, self._size), node.lesson
        if region is None:
            return None
        hopeful = True
        if lesson:
            value = self._tested(lesson.cut, node.box).value
            if value >= 0:
                return None
            won = 1 - lesson.losses[: self._size].sum() / lesson.position_loss
            hopeful = node.age > _SKIPS or value + won * lesson.hope >= 0
        is_wide = _widths(region.positions).max() > WIDEST
        low, high = region.positions
        if (
            node.best_array is None
            or not ((low <= node.best_array) & (node.best_array <= high)).all()
        ):
            outcome = self._try_radar(
                region.positions, _WIDE_RADAR_BOXES if is_wide else _RADAR_BOXES
            )
            if outcome == BoxOutcome.FINISHED:
                return None
            found = outcome == BoxOutcome.BLOCKED
            node = node._replace(
                best_array=self._radar_work.best_array[:-1].copy() if found else None
            )
        return self._try_cuts(node, region) if hopeful and not is_wide else node

    def _try_radar(self, positions: Array, boxes: int) -> int:
        gaps = gaps_between(self._space, positions)
        goal = radar.Goal(self._ratio, self._ratio, self._ratio * _RADAR_ROOM, boxes, mirror=False)
        outcome, tested = self._search_radar(gaps, positions, goal)
        self.work += (tested + 50) / _RADAR_BOXES_PER_CUT
        return outcome

    # A search that makes a witness overrides the next three steps, to record them.
    def _search_radar(self, gaps: Array, positions: Array, goal: radar.Goal) -> tuple[int, int]:
        outcome, _, _, tested = radar.search(self._space, gaps, positions, goal, self._radar_work)
        return outcome, tested

    def _cut(
        self, box: Array, region: Region, choice: Choice, settings: SweepSettings, *, corners: bool
    ) -> RegionCut | None:
        return prove(self._model, region, 1 + self._ratio, choice, settings, corners)

    def _tested(self, cut: RegionCut, box: Array) -> CutTest:
        positions = np.ascontiguousarray(box[:, : self._size])
        return least_value(self._model, cut, positions, self._space.least_gap)

    def _try_cuts(self, node: Node, region: Region, afresh: bool = False) -> Node | None:
        """Build and test cuts, improving the choice each time. None if one holds (step 5)."""
        model, energy_ratio, lesson = self._model, 1 + self._ratio, node.lesson
        guide, cold = (node.guide, 0) if node.guide else self._start(region, afresh)
        patience = _RETRY if node.guide else _FIRST_RETRY
        expected = 1.25 * (_widths(region.positions) ** 2).sum() / self._size
        slow = _SLOW
        if lesson and lesson.doubts:  # before giving up, let the choices converge
            patience, slow = math.inf, _SLOW_IN_DOUBT
        if lesson:
            expected = lesson.losses[: self._size].sum() + 0.3 * lesson.losses[self._size :].sum()
        best = -math.inf
        for attempt in range(_MOST_PASSES):
            guide, corners = placed(model, guide, region), attempt >= cold
            samples = Samples.new(guide.phasors, guide.multipliers, self._size - 1)
            tolerance = _TOLERANCE * expected + _FINEST
            settings = SweepSettings(samples, tolerance, _SPREAD, _SHORTFALL * tolerance, new_log())
            cut = self._cut(node.box, region, guide.choice, settings, corners=corners)
            self.work += 1
            if cut is None or not np.isfinite(cut.values).all():
                stiffer = stiffened(model, guide, energy_ratio)
                if stiffer is None or attempt == _MOST_PASSES - 1:
                    return node._replace(guide=None, lesson=None)
                guide = stiffer
                continue
            value, values = -math.inf, None
            if corners:
                value, values, _ = self._tested(cut, node.box)
            if value >= 0:
                self._last = guide._replace(
                    phasors=samples.phasors, multipliers=samples.multipliers
                )
                return None
            if self._is_stubborn and corners and (held := at_lower_end(guide, region, cut)):
                guide = held
                continue
            if corners and cut.estimate < -_ASTRAY and node.guide:
                return self._try_cuts(node._replace(guide=None, lesson=None), region, afresh=True)
            learnt, diagnosis = learn(model, region, guide, cut, samples, values)
            is_stiff = guide.choice.price > _STIFF_PRICE
            guide = blended(guide, learnt, _SHORT_STEP) if is_stiff else learnt
            if not corners:
                continue
            lesson = self._lesson(node, region, cut, diagnosis, settings.tolerance)
            within = (
                diagnosis.positions.sum() + diagnosis.step + _MIXING_WON * diagnosis.mixing.sum()
            )
            is_slow = best > -math.inf and value < slow * best
            expected = min(expected, 2 * lesson.losses.sum())
            if is_slow or (
                -value > patience * within and (attempt or not guide.choice.box_prices.any())
            ):
                break
            best = value
        return node._replace(guide=guide, lesson=lesson, age=0)

    def _start(self, region: Region, afresh: bool) -> tuple[Guide, int]:
        """A guide for a box that inherits none, and how many passes it needs at the aim alone."""
        centre, last = region.positions.mean(axis=0), self._last
        if last and not afresh and np.abs(last.choice.aim - centre).max() < _WARM:
            return last, 0
        return first_guide(self._model, centre), _COLD_PASSES

    def _lesson(
        self, node: Node, region: Region, cut: RegionCut, diagnosis: Diagnosis, tolerance: float
    ) -> _Lesson:
        """Also follows up how good the array aimed at might be."""
        positions, threshold, chords, mixing, step = diagnosis
        room, squares = (
            cut.estimate + cut.errors.sum() / 2,
            _widths(region.beams) ** 2 + 1e-300,
        )
        shares = squares / (squares[::2] + squares[1::2]).repeat(2)
        is_whole = (np.abs(node.box[:, self._size + 1 :]) == 1).all(axis=0)
        reluctance = np.where(room < _SMALL_ROOM * mixing, _NEEDED_WORTH, _EARLY_WORTH).repeat(2)
        beams = np.where(is_whole[::2] & is_whole[1::2], 1, 0).repeat(2)
        beams = np.where(beams, reluctance, _BEAM_WORTH) * (mixing.repeat(2) * shares + chords)
        unknown = positions.sum() + threshold + chords.sum() + mixing.sum() + tolerance
        guess = self._ratio + (room + unknown) / cut.shared.curvature[0]
        self.lead = min(self.lead, Lead(guess, cut.aim), key=lambda lead: lead.ratio)
        doubts = node.lesson.doubts + 1 if node.lesson else 1
        return _Lesson(
            cut,
            np.concatenate([positions, [_THRESHOLD_WORTH * threshold], beams]),
            _HOPE * positions.sum() + step,
            positions.sum() + 1e-300,
            doubts if room + 2 * unknown < 0 or unknown < 2 * _FINEST else 0,
        )

    def _axis(self, node: Node) -> int:
        """Choose the axis to halve."""
        widths = _widths(node.box[:, : self._size])
        if not node.lesson:
            return int(widths.argmax())
        if node.lesson.doubts < 2:
            return int(node.lesson.losses.argmax())
        # The losses do not explain the failure, so take turns at the widest of either kind.
        region = region_of(node.box, self._size)
        if node.lesson.doubts % 2 or region is None:
            return int(widths.argmax())
        return self._size + int(np.append(np.ptp(region.lit), _widths(region.beams)).argmax())

    def _half(self, node: Node, axis: int, side: int) -> Node:
        box, lesson = node.box.copy(), node.lesson
        box[1 - side, axis] = (box[0, axis] + box[1, axis]) / 2
        if lesson:
            losses = lesson.losses.copy()
            losses[axis] /= 4
            lesson = lesson._replace(losses=losses)
        age = node.age + (1 if axis < self._size else _DEEPEST)
        return node._replace(box=box, depth=node.depth + 1, lesson=lesson, age=age)
