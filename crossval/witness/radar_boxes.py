"""The radar test's part of a witness: boxes of gaps, each with the choices that prove it."""

from typing import NamedTuple

import numpy as np

from crossval.checker.radar import RadarTest, all_gaps, lag_limits, without_mirror_images
from crossval.witness.splits import Arrays, Splits, halving
from solvers.certificate.rail.lags import line_ranges
from solvers.certificate.rail.radar import search
from solvers.certificate.rail.space import SIDELOBES, Space
from solvers.certificate.rail.tree import BoxOutcome
from solvers.certificate.record import LEAF
from solvers.problem import Array

_MOST_ROUNDS = 60  # of halving the boxes that pass our test but not yet the checker's
_MOST_FAILURES = 20_000


class RadarTree(NamedTuple):
    """One search of the box `root`."""

    root: Array  # (2, n_tx - 1)
    splits: Array  # as `Tree.splits`
    is_open: Array  # (leaves,)
    choices: (
        Array  # (leaves, 3): the table's function, and the multipliers of illumination and length
    )

    @staticmethod
    def untouched(root: Array) -> "RadarTree":
        return RadarTree(root, np.full(1, LEAF, np.int8), np.ones(1, bool), np.zeros((1, 3)))


def with_checkers_lines(space: Space, test: RadarTest) -> Space:
    """`space` with the lines that the checker will fit, for a search at the ratio of `test`.

    On a wide range two good lines can differ much. A box that passes with ours then often fails
    with the checker's, and must be halved many times.
    """
    (low, high), lines = line_ranges(space.table), np.zeros_like(space.table.lines)
    ends = np.clip([low, high], 0, np.ptp(test.problem.rail))
    for rows, function in zip(lines[SIDELOBES:], test.functions, strict=True):
        value, slope, error = function.lines(*ends)
        first = value + slope * low
        rows[:] = np.column_stack([first.real, first.imag, slope.real, slope.imag, error.real])
    return space._replace(table=space.table._replace(lines=lines))


def recorded_search(
    space: Space, root: Array, positions: Array, goal: search.Goal, work: search.SearchScratch
) -> tuple[BoxOutcome, RadarTree, int]:
    """Run the prover's search, and keep every leaf. Also returns the number of boxes tested."""
    outcome, nodes, leaves, tested = search.search(
        space, root, positions, goal._replace(merge=False), work
    )
    kept = work.splits[:nodes].copy(), work.levels[:leaves] == 0, work.choices[:leaves].copy()
    return BoxOutcome(outcome), RadarTree(root, *kept), tested


def radar_arrays(
    test: RadarTest, trees: list[RadarTree], roots: Array, positions: Array | None
) -> tuple[Arrays, Array, Array]:
    """Join `trees`, and halve boxes until the checker's test passes on each that is not open.

    `roots` are the trees' roots as the checker has them. `positions` has a box for each, or is None
    for the proof of radar alone. Also returns all the boxes, and which of them are open.
    """
    trees = trees or [
        RadarTree(all_gaps(test.problem), np.zeros(0, np.int8), np.zeros(0, bool), np.zeros((0, 3)))
    ]
    own_roots, tree, openings, recorded = zip(*trees, strict=True)
    splits, leaves = halving(np.concatenate(tree), np.array(own_roots)[: len(roots)])
    is_open, choices = np.concatenate(openings)[leaves], np.concatenate(recorded)[leaves]
    splits, parents = _refined(test, splits, roots, positions, is_open, choices)
    is_open = is_open[parents]
    tapers, prices = _choices(choices[parents][~is_open])
    return splits.arrays() | {"tapers": tapers, "prices": prices}, splits.applied(roots)[0], is_open


def _refined(
    test: RadarTest,
    splits: Splits,
    roots: Array,
    positions: Array | None,
    is_open: Array,
    choices: Array,
) -> tuple[Splits, Array]:
    """Also returns the leaf that each box came from. Our test proved that leaf with its choices,
    so with the same choices the checker's lines get there once they are short enough."""
    parents, doubtful = np.arange(splits.count), np.flatnonzero(~is_open)
    for _ in range(_MOST_ROUNDS if roots.size else 0):
        gaps, owners = (found[doubtful] for found in splits.applied(roots))
        if positions is None:
            gaps, own = without_mirror_images(test.problem, gaps)
        else:
            own = positions[owners]
        fails = ~test.holds(gaps, own, *_choices(choices[parents[doubtful]]))
        if not 0 < fails.sum() <= max(_MOST_FAILURES, 2 * is_open.size):
            break
        limits = lag_limits(test.problem, gaps[fails], own if own.ndim == 2 else own[fails])
        low, high = -limits.diagonal(-1), limits.diagonal(1)
        axes, doubtful = (high - low).argmax(axis=1), doubtful[fails]
        points = ((low + high) / 2)[np.arange(axes.size), axes]
        halves = splits.count + np.arange(doubtful.size)
        splits, parents = splits.then(doubtful, axes, points), np.append(parents, parents[doubtful])
        doubtful = np.append(doubtful, halves)
    return splits, parents


def _choices(recorded: Array) -> tuple[Array, Array]:
    tapers = np.maximum(recorded[:, 0] - SIDELOBES, 0).astype(np.int8)
    return tapers, np.maximum(recorded[:, 1:], 0).astype(np.float32)
