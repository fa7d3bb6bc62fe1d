"""The witness of a certificate for one array.

The checker's units include the referee's tolerance. Its power is ours divided by `_BUDGET`.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crossval.checker import covering
from crossval.checker.balls import Ball
from crossval.checker.element import ElementCost
from crossval.checker.one_array import OneArray
from crossval.checker.problem import TOLERANCE, ScaledProblem
from crossval.witness.splits import (
    Arrays,
    GaveUp,
    from_depth_first,
    halving,
    in_memory,
    in_section,
    write_part,
)
from solvers.certificate.check import stored_shapes
from solvers.certificate.numbering import subtree_ends
from solvers.certificate.record import LEAF, Certificate, Cover
from solvers.certificate.reduction import Effort, Reduction, Shape
from solvers.certificate.weighted import model_of
from solvers.element.cells import Cost
from solvers.element.listing import listed_cells
from solvers.element.sweep import Sweep
from solvers.problem import Array
from solvers.problem.classes import merged_classes

_BUDGET = 1 + TOLERANCE
_CLASSES_PER_FILE, _NODES_PER_FILE = 2048, 2**17
# Shares of a cut's own tolerance, each with the cells that a class may use in our own search.
_ATTEMPTS = ((1 / 8, 4_000), (1 / 32, 40_000), (1 / 128, 400_000))
_SPENT = 0.99  # of the room above a cut's offset; the rest is left for rounding
_LOWERED = 1e-12  # of the cost's terms, so that a cell which passes here passes in the checker


def expand_fixed(
    certificate: Certificate,
    problem: ScaledProblem,
    folder: Path,
    jobs: int,
    progress: Callable[[str], None],
) -> None:
    """Write the witness into `folder`. Raises GaveUp if a cut cannot be expanded."""
    instance, cover = certificate.instance, certificate.cover
    prices = {} if certificate.power_prices is None else {"power_prices": certificate.power_prices}
    if cover is None:
        head: Arrays = {"method": "eigenvalue", "multiplier": certificate.multiplier, **prices}
        write_part(folder / "head.npz", head)
        return
    model = model_of(certificate, merged_classes(instance))
    count, per_file = len(cover.offsets), max(_CLASSES_PER_FILE // len(model.weight), 1)
    groups = [range(first, count)[:per_file] for first in range(0, count, per_file)]
    head = {
        "method": "covering",
        "directions": cover.directions * (model.beam.conj() / np.abs(model.beam))[:, None],
        "ridge": 4 * model.data_error * instance.n_tx,
        "cap": cover.cap,
        "jensen": cover.jensen,
        "cuts": np.array([len(group) for group in groups], int),
        "copies": np.append(np.arange(count), cover.originals),
        "scales": np.append(np.ones(count), cover.scales),
        **prices,
    }
    write_part(folder / "head.npz", head)
    least_scales = np.ones(count)
    np.minimum.at(least_scales, cover.originals, cover.scales)
    ours = Reduction(model, cover.directions, cover.jensen, cover.cap, cover.least_scale)
    array = OneArray(problem, Ball(certificate.positions), in_memory(head))
    theirs = covering.reduce_to_directions(array, 1.0, in_memory(head))
    expander = _CutExpander(cover, ours, theirs, least_scales)

    def write(number: int) -> int:
        write_part(folder / f"cuts-{number}.npz", expander.arrays(groups[number]))
        return groups[number].stop

    pool = ThreadPoolExecutor(jobs)
    try:
        for done in pool.map(write, range(len(groups))):
            progress(f"Expanded {done} of {count} cuts")
    finally:
        pool.shutdown(cancel_futures=True)
    for number, arrays in enumerate(_box_files(cover, ours.reach / _BUDGET)):
        write_part(folder / f"boxes-{number}.npz", arrays)


@dataclass
class _CutExpander:
    cover: Cover
    ours: Reduction
    theirs: covering.Reduction
    least_scales: Array

    def arrays(self, group: range) -> Arrays:
        """The file of these cuts. They are neighbours, so each starts from the sweep before it."""
        model, cover, found = self.ours.model, self.cover, Arrays()
        guess: Array | Sweep = np.tile(model.beam, (len(model.weight), 1))
        for index, shape in zip(group, stored_shapes(self.ours, cover, group), strict=True):
            cut = {
                "drops": shape.drops,
                "centre": np.ascontiguousarray(shape.centre).view(complex) / _BUDGET,
                "prices": cover.multipliers[index] / _BUDGET,
                "shift_steps": shape.shifts.steps,
                "shift_units": shape.shifts.units / _BUDGET,
            }
            guess, targets = self._targets(index, shape, guess)
            radius = np.sqrt(model.instance.n_elements / self.least_scales[index]) * (1 + 1e-6)
            cost = covering.cut_cost(self.theirs, in_memory(cut))[0]
            cells, gave_up = _cells(cost, targets, np.abs(guess.x @ model.beam.conj()), radius)
            if gave_up:
                raise GaveUp(f"cut {index + 1}")
            found |= in_section(f"cut{index - group.start}", cut | cells)
        return found

    def _targets(self, index: int, shape: Shape, guess: Array | Sweep) -> tuple[Sweep, Array]:
        """For each class, a bound that is true and that leaves the cut its stored offset."""
        for share, max_cells in _ATTEMPTS:
            effort = Effort(share * self.cover.tolerances[index], max_cells)
            cut = self.ours.cut(shape, self.cover.multipliers[index], effort, guess)
            guess, room = cut.sweep, cut.offset - self.cover.offsets[index]
            if room > effort.tolerance:
                break
        if not room > 0:
            raise GaveUp(f"cut {index + 1}")
        return cut.sweep, (cut.sweep.lower - _SPENT * room) / _BUDGET**2


def _cells(
    cost: ElementCost, targets: Array, best_radii: Array, radius: float
) -> tuple[Arrays, bool]:
    """Divide each class's (r, φ) until the checker's bound reaches its target, or give up."""
    rows = cost.rows.mid.transpose(3, 1, 2, 0).reshape(targets.size, -1, cost.diagonal.size)
    y = np.ascontiguousarray(cost.y.mid.T)
    diagonal = np.maximum(cost.diagonal - _LOWERED * np.abs(cost.diagonal).max(), 0)
    common = Cost(diagonal, cost.column.mid.copy(), y[0], float(cost.prices.min()), 1 - _LOWERED)
    tree, points, multipliers, gave_up = listed_cells(
        common, y, np.ascontiguousarray(rows), targets, best_radii, radius
    )
    splits, leaves = from_depth_first(tree, targets.size, points)
    multipliers = multipliers[leaves].T.reshape(-1, 2, leaves.size)
    return splits.arrays() | {"multipliers": multipliers}, gave_up


def _box_files(cover: Cover, reach: Array) -> Iterator[Arrays]:
    """The tree of boxes, in files of bounded size. A subtree that is too large is only halved."""
    ends, leaf_numbers = subtree_ends(cover.tree.copy()), np.cumsum(cover.tree == LEAF) - 1
    queue = deque([(0, np.array([-reach, reach]))])
    while queue:
        wave, queue = queue, deque()
        for node, root in wave:
            is_large = ends[node] - node > _NODES_PER_FILE
            nodes = (
                np.array([node, node + 1, ends[node + 1]])
                if is_large
                else np.arange(node, ends[node])
            )
            tree = np.array([cover.tree[node], LEAF, LEAF]) if is_large else cover.tree[nodes]
            splits, leaves = halving(tree, root[None])
            nodes = nodes[tree == LEAF][leaves]
            if is_large:
                queue += zip(nodes.tolist(), splits.applied(root[None])[0], strict=True)
            settled = leaf_numbers[nodes[:0] if is_large else nodes]
            yield splits.arrays() | {
                "roots": 1,
                "deferred": np.full(splits.count, is_large),
                "rows": cover.leaf_cuts[settled],
                "weights": cover.leaf_weights[settled],
            }
