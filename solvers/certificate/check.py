"""Re-checking a certificate. Nothing here searches for centres, multipliers, weights or boxes."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from solvers.certificate.eigenvalue import is_eigenvalue_bound
from solvers.certificate.record import LEAF, Certificate, CertificateError, Cover
from solvers.certificate.reduction import Effort, Reduction, Shape
from solvers.certificate.shifts import Shifts, no_shifts
from solvers.certificate.weighted import model_of
from solvers.element.sweep import Sweep
from solvers.problem import Array
from solvers.problem.classes import merged_classes

_ROUNDING = 1e-12
_LEAVES_AT_ONCE = 10_000
_CUTS_AT_ONCE = 16  # neighbours in the file, so each starts from the sweep before it
# Shares of a cut's own tolerance, each with the cells that a class may use.
_ATTEMPTS = ((1 / 3, 4_000), (1 / 16, 40_000), (1 / 64, 400_000))


class Workers(Protocol):
    def slots(self) -> int: ...


def check_fixed(certificate: Certificate, pool: Workers, progress: Callable[[str], None]) -> None:
    check(certificate, pool.slots(), progress)


def check(certificate: Certificate, threads: int, progress: Callable[[str], None]) -> None:
    """Raise CertificateError unless every step of the proof holds."""
    instance, cover = certificate.instance, certificate.cover
    model = model_of(certificate, merged_classes(instance))
    if cover is None:
        if not is_eigenvalue_bound(model, certificate.islr, certificate.multiplier):
            raise CertificateError("the eigenvalue inequality does not hold")
        return
    try:
        reduction = Reduction(model, cover.directions, cover.jensen, cover.cap, cover.least_scale)
        check_boxes(cover, reduction, 1 + certificate.islr)
        count, pool = len(cover.offsets), ThreadPoolExecutor(threads)
        try:
            batches = [range(i, count)[:_CUTS_AT_ONCE] for i in range(0, count, _CUTS_AT_ONCE)]
            for done in pool.map(partial(_check_cuts, reduction, cover), batches):
                progress(f"Proved {done} of {count} cuts")
        finally:
            pool.shutdown(cancel_futures=True)
    except (ArithmeticError, ValueError) as error:
        raise CertificateError(str(error)) from None


def check_boxes(cover: Cover, reduction: Reduction, energy_ratio: float) -> None:
    """Raise CertificateError unless the leaves tile the root box and each holds (step 6)."""
    if not 1 <= energy_ratio <= cover.cap:
        raise CertificateError("the stated bound is outside the range that the proof was built for")
    boxes, claims = _leaf_boxes(cover.tree, reduction.reach), _inequalities(cover, reduction)
    cuts, weights = cover.leaf_cuts, cover.leaf_weights
    if not (len(boxes) == len(cuts) and cuts.shape == weights.shape and cuts.size):
        raise CertificateError("the boxes and their weights do not match")
    if cuts.min() < 0 or cuts.max() >= len(claims.offsets) or weights.min() < 0:
        raise CertificateError("a box names a missing cut or a negative weight")
    for first in range(0, len(boxes), _LEAVES_AT_ONCE):
        part = slice(first, first + _LEAVES_AT_ONCE)
        if not _leaves_hold(claims, energy_ratio, boxes[part], cuts[part], weights[part]):
            raise CertificateError("the cuts do not prove the stated bound on every box")


class _Inequalities(NamedTuple):
    """Row j is T' ≥ Σ drops·|s_i|² + 2·centres·s + offset."""

    drops: Array
    centres: Array
    offsets: Array


def _inequalities(cover: Cover, reduction: Reduction) -> _Inequalities:
    """List Jensen's inequality (step 2), the cuts (step 3) and their copies (step 4).

    A copy is its cut applied to the design scaled up to 1/scale times its power.
    """
    originals, scales = cover.originals, cover.scales
    if originals.shape != scales.shape or not (
        ((originals >= 0) & (originals < len(cover.offsets))).all()
        and ((scales >= reduction.least_scale) & (scales <= 1)).all()
    ):
        raise CertificateError("a copy names a missing cut or a scale that was not proven")
    limits = reduction.limits(cover.drops, cover.centres, cover.shift_units, cover.multipliers)[
        originals
    ]
    offsets = cover.offsets[originals]
    copied = scales * (scales * (offsets - limits) + limits)
    copied -= _ROUNDING * scales * (np.abs(offsets) + 2 * np.abs(limits))
    return _Inequalities(
        np.vstack([cover.jensen, cover.drops, cover.drops[originals]]),
        np.vstack([0 * reduction.reach, cover.centres, scales[:, None] * cover.centres[originals]]),
        np.concatenate([[0.0], cover.offsets, copied]),
    )


def _leaves_hold(
    claims: _Inequalities, energy_ratio: float, boxes: Array, cuts: Array, weights: Array
) -> bool:
    """Whether the weighted mean of its cuts gives the claim on each of `boxes` (leaves, 2, 2k)."""
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    drops, centres, offsets = (rows[cuts] for rows in claims)
    convex = np.repeat(np.einsum("lw,lwk->lk", weights, drops), 2, axis=1)
    # The claim is Σ square·t² + linear·t + constant ≥ 0, minimised exactly on each axis.
    square, linear = convex - energy_ratio, 2 * np.einsum("lw,lwa->la", weights, centres)
    low, high = boxes[:, 0], boxes[:, 1]
    vertex = np.clip(-linear / (2 * np.where(square > 0, square, 1.0)), low, high)
    least = np.min([t * (square * t + linear) for t in (low, high, vertex)], axis=0)
    extent = np.maximum(-low, high)
    slopes = 2 * np.einsum("lw,lwa->la", weights, np.abs(centres))
    # An axis that is clearly convex and has no slope is least at its point nearest to 0.
    is_bowl = (slopes == 0) & (square > _ROUNDING * (convex + energy_ratio))
    extent = np.where(is_bowl, np.abs(vertex), extent)
    magnitude = extent * ((convex + energy_ratio) * extent + slopes)
    constant = (weights * (offsets - _ROUNDING * np.abs(offsets))).sum(axis=1)
    return bool(((least - _ROUNDING * magnitude).sum(axis=1) + constant >= 0).all())


def _leaf_boxes(tree: Array, reach: Array) -> Array:
    """(leaves, 2, axes): the lower and upper corners. Halves share their face exactly."""
    boxes = np.empty((np.count_nonzero(tree == LEAF), 2, reach.size))
    pending, found = [np.array([-reach, reach])], 0
    for axis in tree.tolist():
        if not pending or not LEAF <= axis < reach.size:
            raise CertificateError("the tree of boxes is malformed")
        if axis == LEAF:
            boxes[found], found = pending.pop(), found + 1
        else:
            upper, lower = pending[-1], pending[-1].copy()
            upper[0, axis] = lower[1, axis] = (upper[0, axis] + upper[1, axis]) / 2
            pending.append(lower)
    if pending:
        raise CertificateError("the tree leaves a box uncovered")
    return boxes


def stored_shapes(reduction: Reduction, cover: Cover, batch: range) -> Iterator[Shape]:
    """The shape of each cut in `batch`, from the numbers that the certificate stores."""
    classes = len(reduction.model.weight)
    steps = cover.shift_steps.reshape(-1, classes, 2)
    firsts = np.append(0, np.count_nonzero(cover.shift_units, axis=1).cumsum())
    for index in batch:
        shifts = Shifts(no_shifts(cover.jensen.size, classes).steps, cover.shift_units[index])
        shifts.steps[shifts.units != 0] = steps[firsts[index] : firsts[index + 1]]
        yield reduction.shape(cover.drops[index], cover.centres[index], shifts)


def _check_cuts(reduction: Reduction, cover: Cover, batch: range) -> int:
    """Prove the offset D of each cut in `batch` again. Returns the batch's end."""
    guess: Array | Sweep = np.tile(reduction.model.beam, (len(reduction.model.weight), 1))
    for index, shape in zip(batch, stored_shapes(reduction, cover, batch), strict=True):
        for share, max_cells in _ATTEMPTS:
            effort = Effort(share * cover.tolerances[index], max_cells)
            cut = reduction.cut(shape, cover.multipliers[index], effort, guess)
            guess = cut.sweep
            if cut.offset >= cover.offsets[index]:
                break
        else:
            raise CertificateError(f"cut {index + 1} cannot be proven")
    return batch.stop
