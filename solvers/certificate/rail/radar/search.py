"""Branch and bound over the gaps between neighbours, for the radar-only problem."""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail import space as spaces
from solvers.certificate.rail.radar.pencil import (
    Corners,
    Pencil,
    failing_corner,
    linearise,
    new_corners,
    new_pencil,
)
from solvers.certificate.rail.radar.propose_beam import (
    LIGHT,
    STEP,
    Probe,
    aim,
    costliest_gap,
    end_price,
    form,
    new_probe,
    ratio_at,
    relight,
    weaken,
)
from solvers.certificate.rail.space import SIDELOBES, Space, tighten
from solvers.certificate.rail.tree import BoxOutcome
from solvers.certificate.record import LEAF
from solvers.element.cells import square
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

FINISHED, UNFINISHED, BLOCKED = map(int, BoxOutcome)
# A box's other hints: the taper, whether to try a stronger (1) or a weaker (-1) one next, the level
# sought, and the price on the array's length that last passed.
FUNCTION, TURN, LEVEL, PRICE = range(2, 6)
_DEPTH = 400
_NODES = 2**13  # of one search's tree, in which settled siblings are merged
_THINNEST = 1e-7  # wavelengths
_RESOLUTION = 0.06  # wavelengths: a box this narrow may survive...
_NEAR = 1.01  # ...if its centre's ISLR is within this factor of the level that would clear it
_TRIES = 3  # choices of m and of a weak corner, for one box
_LEAST_STEP = 0.1  # of m, for each wavelength of the box's greatest half-width
_STEEP = 2.0  # an m that had to grow by this factor is passed on to the next box
_HOPE = 3  # another step of m is tried if so many like the last would do


class Goal(NamedTuple):
    """What a search must prove, and when it gives up. Levels are linear ISLRs."""

    clear: float  # each box is proven to this level
    enough: float  # or to this one, where arrays come close to `clear`
    blocking: float  # give up on meeting an array below this
    boxes: int  # give up after testing so many boxes
    mirror: bool  # skip arrays whose first gap is longer than their last
    merge: bool = True  # join sibling leaves that have the same level


class SearchScratch(NamedTuple):
    """Work space of one search, for n antennas."""

    boxes: Array  # (depth, 2, n - 1): the stack of boxes
    beams: Array  # (depth, n): a weak beam for each
    hints: Array  # (depth, 6): the choices that each inherits
    gaps: Array  # (2, n - 1): the box in hand
    positions: Array  # (2, n): where its antennas can be
    pencil: Pencil
    corners: Corners
    probe: Probe
    splits: Array  # the tree so far
    levels: Array
    choices: Array  # (leaves, 3): each leaf's taper, m and price; only without `merge`
    best_array: Array  # (n + 1,): the best positions seen, and then their linear ISLR


def new_work(size: int, nodes: int = _NODES) -> SearchScratch:
    return SearchScratch(
        np.zeros((_DEPTH, 2, size - 1)),
        np.zeros((_DEPTH, size), complex),
        np.zeros((_DEPTH, 6)),
        np.zeros((2, size - 1)),
        np.zeros((2, size)),
        new_pencil(size),
        new_corners(size),
        new_probe(size),
        np.zeros(nodes, np.int8),
        np.zeros(nodes),
        np.zeros((nodes, 3)),
        np.zeros(size + 1),
    )


@helper
def _copy(source: Array, target: Array) -> None:
    for k in range(source.size):
        target[k] = source[k]


@helper
def _take(box: Array, limits: Array, mirror: bool, work: SearchScratch) -> bool:
    """Make `box` the one in hand. False if no array in it needs a proof."""
    gaps = work.gaps
    for side in range(2):
        _copy(box[side], gaps[side])
        _copy(limits[side], work.positions[side])
    if mirror and gaps.size:
        gaps[1, 0], gaps[0, -1] = min(gaps[1, 0], gaps[1, -1]), max(gaps[0, -1], gaps[0, 0])
    return tighten(gaps, work.positions)


@helper
def _choose_taper(space: Space, top: int, spare: float, work: SearchScratch) -> tuple[float, float]:
    """Linearise with the parent's taper, or a neighbouring one. The form, and its greatest fall."""
    hints, pencil = work.hints[top], work.pencil
    own = int(hints[FUNCTION])
    rival, hints[TURN] = own + int(hints[TURN]), -hints[TURN]
    value = fall = margin = 0.0
    for turn, function in enumerate((own, rival, own)):
        linearise(space, function, hints[LEVEL], work.gaps, work.positions, pencil)
        value = form(space, pencil, hints[LIGHT], work.beams[top], work.probe)
        fall, hints[FUNCTION] = end_price(pencil, work.probe, spare)[1], function
        if value - fall > margin or not SIDELOBES <= rival < space.diagonals.size:
            break
        margin = margin if turn else value - fall
    return value, fall


@helper
def _holds(space: Space, top: int, widest: float, work: SearchScratch) -> bool:
    """Whether the box in hand is proven to the level in its hints."""
    pencil, probe, beam, hints = work.pencil, work.probe, work.beams[top], work.hints[top]
    spare = work.positions[1, -1] - work.positions[0, 0]
    for k in range(pencil.halves.size):
        spare -= (work.gaps[0, k] + work.gaps[1, k]) / 2
    value, fall = _choose_taper(space, top, spare, work)
    failed = 0
    for _ in range(_TRIES):
        aim(pencil, failed, probe)
        for _ in range(2 if failed else 1):
            weaken(space, pencil, hints[LIGHT], 0.0 if failed else value - fall, beam, probe)
        value = form(space, pencil, hints[LIGHT], beam, probe)
        price, fall = end_price(pencil, probe, spare)
        if value > fall:
            price /= square(beam[-1]) + 0.01
            failed = failing_corner(space, pencil, hints[LIGHT], price, spare, work.corners)
            if not failed:
                hints[PRICE] = price
                return True
        else:
            failed, gain = 0, relight(space, beam, hints[:FUNCTION], _LEAST_STEP * widest / 2)
            value += gain
            if not value + _HOPE * gain > fall:
                break
    return False


@helper
def _look(space: Space, beam: Array, work: SearchScratch) -> float:
    """The ISLR of `beam` near the centre of the box in hand, whose `positions` this spoils."""
    positions, point = work.positions, work.positions[0]
    point[0] = (positions[0, 0] + positions[1, 0]) / 2
    for k in range(point.size - 1):
        wanted = point[k] + (work.gaps[0, k] + work.gaps[1, k]) / 2
        point[k + 1] = min(max(wanted, positions[0, k + 1]), positions[1, k + 1])
    ratio = ratio_at(space, point, beam)
    if ratio < work.best_array[-1]:
        _copy(point, work.best_array)
        work.best_array[-1] = ratio
    return ratio


@helper
def _settle(space: Space, goal: Goal, top: int, work: SearchScratch) -> tuple[int, bool]:
    """The gap to halve, or LEAF if the box in hand is proven, and whether to give up instead."""
    widest = 0.0
    for k in range(work.gaps.shape[1]):
        widest = max(widest, work.gaps[1, k] - work.gaps[0, k])
    # Where only a corner of the box is left, halving its first gap still gives m more tries.
    is_point = work.gaps.size > 0 and widest < _THINNEST
    widest = work.boxes[top, 1, 0] - work.boxes[top, 0, 0] if is_point else widest
    if _holds(space, top, widest, work):
        return LEAF, False
    ratio = _look(space, work.beams[top], work)
    if ratio < _NEAR * goal.clear and widest < _RESOLUTION:
        work.hints[top, LEVEL] = goal.enough
    hopeless = ratio < goal.blocking or widest < _THINNEST or top + 1 == _DEPTH
    axis = 0 if is_point else costliest_gap(work.pencil, work.probe)
    return max(axis, 0), hopeless


@helper
def _halve(top: int, axis: int, work: SearchScratch) -> None:
    """Leave the upper half at `top` and put the lower half above it."""
    upper, lower = work.boxes[top], work.boxes[top + 1]
    _copy(upper[0], lower[0])
    _copy(upper[1], lower[1])
    _copy(work.beams[top], work.beams[top + 1])
    _copy(work.hints[top], work.hints[top + 1])
    upper[0, axis] = lower[1, axis] = (upper[0, axis] + upper[1, axis]) / 2


@kernel(
    (
        spaces.EXAMPLE,
        example(float, 2),
        example(float, 2),
        Goal(1.0, 1.0, 1.0, 1, True),
        new_work(2),
    )
)
def search(
    space: Space, box: Array, limits: Array, goal: Goal, work: SearchScratch
) -> tuple[int, int, int, int]:
    """Depth first over the arrays whose gaps are in `box` and whose positions are in `limits`.

    Returns the outcome, the numbers of nodes and leaves of the tree left in `work`, and the boxes
    tested. A leaf that was not settled has level 0.
    """
    splits, levels, hints = work.splits, work.levels, work.hints
    _copy(box[0], work.boxes[0, 0])
    _copy(box[1], work.boxes[0, 1])
    for k in range(limits.shape[1]):
        work.beams[0, k] = 1 / math.sqrt(limits.shape[1])
    hints[0, LIGHT], hints[0, STEP], hints[0, TURN] = 0.0, 0.0, 1.0
    hints[0, FUNCTION], hints[0, LEVEL], work.best_array[-1] = SIDELOBES + 1, goal.clear, math.inf
    outcome, top, nodes, leaves, tested = FINISHED, 0, 0, 0, 0
    while top >= 0:
        if outcome == FINISHED and (tested >= goal.boxes or nodes + 2 * _DEPTH > splits.size):
            outcome = UNFINISHED
        axis, level = LEAF, hints[top, LEVEL]
        if outcome == FINISHED and _take(work.boxes[top], limits, goal.mirror, work):
            tested += 1
            axis, hopeless = _settle(space, goal, top, work)
            outcome = BLOCKED if hopeless else outcome
        if outcome != FINISHED:
            axis, level = LEAF, 0.0
        splits[nodes], nodes = axis, nodes + 1
        if axis != LEAF:
            _halve(top, axis, work)
            top += 1
            continue
        choices = work.choices[leaves]
        choices[0], choices[1], choices[2] = (
            hints[top, FUNCTION],
            hints[top, LIGHT],
            hints[top, PRICE],
        )
        levels[leaves], leaves, top = level, leaves + 1, top - 1
        if top >= 0 and hints[top + 1, LIGHT] > _STEEP * max(hints[top, LIGHT], 1.0):
            hints[top, LIGHT], hints[top, STEP] = hints[top + 1, LIGHT], hints[top + 1, STEP]
        while goal.merge and nodes > 2 and splits[nodes - 3] != LEAF == splits[nodes - 2]:
            if levels[leaves - 2] != level:
                break
            splits[nodes - 3], nodes, leaves = LEAF, nodes - 2, leaves - 1
    return outcome, nodes, leaves, tested
