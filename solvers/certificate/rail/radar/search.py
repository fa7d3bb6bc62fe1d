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
    Probe,
    aim,
    costliest_gap,
    form,
    line_in_light,
    new_probe,
    ratio_at,
    weaken,
)
from solvers.certificate.rail.space import SIDELOBES, Space, tighten
from solvers.certificate.rail.tree import BoxOutcome
from solvers.certificate.record import LEAF
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

FINISHED, UNFINISHED, BLOCKED = map(int, BoxOutcome)
# A box's hints: the illumination multiplier m, the taper, the level sought, and the price on the
# array's length that last passed.
LIGHT, FUNCTION, LEVEL, PRICE = range(4)
_DARK, _BRIGHT, _TRIAL = range(3)  # its weak beams: below the illumination floor, above it, and new
_LAST_TURN = 3  # after the three tapers, the best of them is linearised again
_DEPTH = 400
_NODES = 2**13  # of one search's tree, in which settled siblings are merged
_THINNEST = 1e-7  # wavelengths
_RESOLUTION = 0.06  # wavelengths: a box this narrow may survive...
_NEAR = 1.01  # ...if its centre's ISLR is within this factor of the level that would clear it
_NEAR_STEPS = 2  # of inverse iteration, for the beam that judges that
_TRIES = 3  # values of m, for each taper
_FIRST_TAPER = 3
_FIRST_LIGHT, _MOST_LIGHT = 0.02, 1e9  # the best m is seldom far above its lower limit
_INSIDE = 0.3  # of the range left for m: how far from its ends m stays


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
    beams: Array  # (depth, 3, n): the weak beams of each
    hints: Array  # (depth, 4): the choices that each inherits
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
        np.zeros((_DEPTH, 3, size), complex),
        np.zeros((_DEPTH, 4)),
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
def _search_light(
    space: Space, top: int, spare: float, work: SearchScratch
) -> tuple[bool, float, float]:
    """Look for an m with which the pencil passes at every corner (step 6).

    A dark beam limits m from below, and a bright one from above. Each failed test gives a new beam.
    Returns whether an m passed, that m or a guess, and the width of the range left, which is
    negative if it is empty.
    """
    pencil, probe, beams, hints = work.pencil, work.probe, work.beams[top], work.hints[top]
    low, high, light, price, failed = 0.0, _MOST_LIGHT, hints[LIGHT], 0.0, 0
    for turn in range(_TRIAL + _TRIES):
        beam = beams[min(turn, _TRIAL)]
        if turn >= _TRIAL:
            if not low < high:
                break
            reach = min(high, 2 * low + _FIRST_LIGHT) - low
            light = min(max(light, low + _INSIDE * reach), high - _INSIDE * (high - low))
            failed = failing_corner(space, pencil, light, price, spare, work.corners)
            if not failed:
                hints[PRICE] = price
                return True, light, high - low
            for i in range(beam.size):
                beam[i] = beams[_DARK, i] + beams[_BRIGHT, i]
            aim(pencil, failed, probe)
            for _ in range(turn - _TRIAL + 1):  # a close call needs a more exact beam
                weaken(space, pencil, light, beam, probe)
        value, slope, own_price = line_in_light(space, pencil, spare, beam, probe)
        limit, is_dark = -value / (slope or -1e-300), slope > 0
        if failed and value + slope * light > 0:  # this beam is not what failed; the price may be
            limit, price = light, 0.0 if price or is_dark else own_price
        elif turn == _BRIGHT or not is_dark:
            price = own_price
        if failed:
            _copy(beam, beams[_DARK if is_dark else _BRIGHT])
        low, high = (max(low, limit), high) if is_dark else (low, min(high, limit))
    return False, max(min((low + high) / 2, 2 * low + _FIRST_LIGHT), 0.0), high - low


@helper
def _holds(space: Space, top: int, work: SearchScratch) -> bool:
    """Whether the box in hand is proven to the level in its hints, with the parent's taper or a
    neighbouring one. If not, the probe is left with the weak beam of the most hopeful taper."""
    hints, beams = work.hints[top], work.beams[top]
    spare = work.positions[1, -1] - work.positions[0, 0]
    for k in range(work.gaps.shape[1]):
        spare -= (work.gaps[0, k] + work.gaps[1, k]) / 2
    own, most_room = int(hints[FUNCTION]), -math.inf
    for turn, function in enumerate((own, own + 1, own - 1, own)):
        function = int(hints[FUNCTION]) if turn == _LAST_TURN else function
        if not SIDELOBES <= function < space.diagonals.size:
            continue
        linearise(space, function, hints[LEVEL], work.gaps, work.positions, work.pencil)
        if turn == _LAST_TURN:
            break
        found, light, room = _search_light(space, top, spare, work)
        if found or turn == 0:
            hints[LIGHT] = light
        if found or room > most_room:
            hints[FUNCTION], most_room = function, room
        if found:
            return True
    form(space, work.pencil, hints[LIGHT], beams[_BRIGHT], work.probe)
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
    if _holds(space, top, work):
        return LEAF, False
    axis = 0 if is_point else costliest_gap(work.pencil, work.probe)
    beam = work.beams[top, _TRIAL]
    _copy(work.beams[top, _BRIGHT], beam)
    aim(work.pencil, 0, work.probe)
    for _ in range(_NEAR_STEPS if widest < _RESOLUTION else 0):
        weaken(space, work.pencil, work.hints[top, LIGHT], beam, work.probe)
    ratio = _look(space, beam, work)
    if ratio < _NEAR * goal.clear and widest < _RESOLUTION:
        work.hints[top, LEVEL] = goal.enough
    hopeless = ratio < goal.blocking or widest < _THINNEST or top + 1 == _DEPTH
    return axis, hopeless


@helper
def _halve(top: int, axis: int, work: SearchScratch) -> None:
    """Leave the upper half at `top` and put the lower half above it."""
    upper, lower = work.boxes[top], work.boxes[top + 1]
    for side in range(2):
        _copy(upper[side], lower[side])
        _copy(work.beams[top, side], work.beams[top + 1, side])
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
        work.beams[0, _BRIGHT, k] = 1 / math.sqrt(limits.shape[1])
        work.beams[0, _DARK, k] = (1 - k % 2 * 2) / math.sqrt(limits.shape[1])
    hints[0, LIGHT], hints[0, FUNCTION], hints[0, LEVEL] = 0.0, SIDELOBES + _FIRST_TAPER, goal.clear
    work.best_array[-1] = math.inf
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
        for column, hint in enumerate((FUNCTION, LIGHT, PRICE)):
            work.choices[leaves, column] = hints[top, hint]
        levels[leaves], leaves, top = level, leaves + 1, top - 1
        while goal.merge and nodes > 2 and splits[nodes - 3] != LEAF == splits[nodes - 2]:
            if levels[leaves - 2] != level:
                break
            splits[nodes - 3], nodes, leaves = LEAF, nodes - 2, leaves - 1
    return outcome, nodes, leaves, tested
