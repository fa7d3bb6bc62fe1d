"""The covering bound at fixed positions (Lemmas 8, 9 and 11). There are k directions."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .balls import Array, Ball, stack
from .element import ElementCost, cell_bounds, element_cost
from .matrices import is_definite
from .one_array import OneArray
from .witness import Part, Run, cover, divide, least_by_owner, portions, require


class Reduction(NamedTuple):
    """What all cuts share."""

    array: OneArray
    channels: Ball  # (K, subcarriers, n_tx)
    directions: Ball  # (n_tx, k): F
    form: Ball  # (n_tx, n_tx): B′


class Inequalities(NamedTuple):
    """Each row is a proven T′ ≥ Σ squares·s² + 2·Σ slopes·s + constant, over the parts of s."""

    squares: Array  # (rows, 2k)
    slopes: Ball  # (rows, 2k)
    constants: Array  # (rows,)


def prove_by_covering(array: OneArray, ratio: float, head: Part, run: Run) -> None:
    """Prove ISLR ≥ `ratio` from the cuts and the boxes of a witness."""
    energy_ratio = float((1 + Ball(ratio)).upper)
    reduction = reduce_to_directions(array, energy_ratio, head)
    reach = reduction.directions.abs2().sum(0).sqrt().upper.repeat(2)
    settle = partial(_check_boxes, _inequalities(reduction, head, run), energy_ratio)
    cover(np.array([-reach, reach]), settle, head.path.parent, run)


def reduce_to_directions(array: OneArray, energy_ratio: float, head: Part) -> Reduction:
    """Lemma 8: after this, T′ ≥ L·‖s‖² is enough."""
    size, (gram, mainlobe) = array.problem.n_tx, array.grams()
    directions = Ball(head.get("directions", size, -1, kind=complex))
    rest = mainlobe - directions @ directions.H + head.nonnegative("ridge") * np.eye(size)
    require(is_definite(rest), "Lemma 8: the directions hold more than the mainlobe does")
    require(head.get("cap") >= energy_ratio, "Lemma 8: the claim is above the witness's cap")
    return Reduction(array, array.channels(), directions, gram - rest * head.get("cap"))


def cut_cost(reduction: Reduction, cut: Part) -> tuple[ElementCost, Ball]:
    """Lemma 9: the cost that each class minimises, and Σ δ_i·mean|σ_i|²."""
    array, channels, directions, form = reduction
    problem = array.problem
    count, classes = directions.mid.shape[1], problem.subcarrier.size
    drops, (price, light) = cut.nonnegative("drops", count), cut.nonnegative("prices", 2)
    steps = cut.get("shift_steps", count, classes, 2)
    shifts = (Ball(steps[..., 0]) + Ball(steps[..., 1]) * 1j) * cut.get("shift_units", count)[
        :, None
    ]
    shifts -= (shifts * problem.share).sum()[:, None]
    y = directions @ (cut.get("centre", count, kind=complex)[:, None] - shifts * drops[:, None])
    y += array.beam[:, None] * light / 2
    cost = element_cost(array, channels, form - (directions * drops) @ directions.H, y, price)
    return cost, ((shifts.abs2() * problem.share).sum() * drops).sum()


def _prove_cut(reduction: Reduction, cut: Part, least_scale: float) -> tuple[Array, Array, Array]:
    """Lemma 9: the drops (k,), the centre (k,), and bounds below E and P."""
    problem, (cost, forgone) = reduction.array.problem, cut_cost(reduction, cut)
    radius = (Ball(problem.n_elements) / least_scale).sqrt().upper
    roots = np.tile([[0, 0], [radius, 1]], (problem.subcarrier.size, 1, 1))
    cells, classes = divide(roots, cut)
    multipliers = cut.nonnegative("multipliers", cost.rows.mid.shape[1], 2, len(cells))
    bounds = [
        cell_bounds(cost, cells[some], classes[some], multipliers[..., some])
        for some in portions(len(cells), 3 * problem.n_tx)
    ]
    least = least_by_owner(np.concatenate(bounds), classes)
    price, light = cut.nonnegative("prices", 2)
    offsets = stack(
        [(problem.share * least).sum() - forgone, reduction.array.floor * light - price]
    ).lower
    require(np.isfinite(offsets), f"Lemma 10: a cell of {cut.name} has no bound")
    return cut.nonnegative("drops", -1), cut.get("centre", -1, kind=complex), offsets


def _prove_cuts(reduction: Reduction, job: tuple[Path, Array]) -> list[tuple[Array, Array, Array]]:
    part = Part(job[0])
    return [_prove_cut(reduction, part.section(f"cut{n}"), u) for n, u in enumerate(job[1])]


def _inequalities(reduction: Reduction, head: Part, run: Run) -> Inequalities:
    """Jensen's inequality (Lemma 8), and then each copy of a cut (Lemma 9)."""
    directions = reduction.directions
    jensen = head.nonnegative("jensen", directions.mid.shape[1])
    is_below = is_definite(reduction.form - (directions * jensen) @ directions.H)
    require(is_below, "Lemma 8: Jensen's inequality does not hold")
    sizes, originals = (
        head.nonnegative("cuts", -1, kind=int),
        head.nonnegative("copies", -1, kind=int),
    )
    scales, least_scales = head.get("scales", originals.size), np.ones(sizes.sum())
    require((scales > 0) & (scales <= 1), "Lemma 9: a copy's scale is not between 0 and 1")
    np.minimum.at(least_scales, originals, scales)
    groups = np.split(least_scales, sizes.cumsum())[:-1]
    jobs = [(head.path.parent / f"cuts-{n}.npz", group) for n, group in enumerate(groups)]
    proven = [cut for cuts in run(partial(_prove_cuts, reduction), jobs) for cut in cuts]
    rows = [(jensen, 0j * jensen, np.zeros(2)), *(proven[number] for number in originals)]
    drops, centres, offsets = map(np.array, zip(*rows, strict=True))
    scale = Ball(np.append(1, scales))
    constants = (scale * (scale * offsets[:, 0] + offsets[:, 1])).lower
    return Inequalities(drops.repeat(2, axis=1), scale[:, None] * centres.view(float), constants)


def _check_boxes(proven: Inequalities, energy_ratio: float, part: Part, boxes: Array) -> None:
    """Lemma 11: on each box, a weighted sum of the inequalities gives T′ ≥ L·‖s‖²."""
    all_rows = part.nonnegative("rows", len(boxes), -1, kind=int)
    all_weights = part.nonnegative("weights", *all_rows.shape)
    require(all_weights.sum(axis=1) > 0, f"Lemma 11: a box of {part.name} has no weights")
    for some in portions(len(boxes), all_rows.shape[1] * boxes.shape[2]):
        rows, weights, ends = all_rows[some], all_weights[some], boxes[some].swapaxes(0, 1)
        square = ((Ball(proven.squares[rows]) - energy_ratio) * weights[..., None]).sum(1).lower
        slope = (proven.slopes[rows] * weights[..., None]).sum(1)
        # A convex square is replaced by a tangent, so the least value is at an end of the range.
        touch = np.clip(-slope.mid / np.where(square > 0, square, 1), *ends)
        below = Ball(ends).abs2() - (Ball(ends) - touch).abs2() * (square > 0)
        least = (below * square + 2 * slope * ends).lower.min(axis=0)
        total = Ball(least).sum() + (Ball(proven.constants[rows]) * weights).sum()
        require(total.lower >= 0, f"Lemma 11: the cuts do not prove a box of {part.name}")
