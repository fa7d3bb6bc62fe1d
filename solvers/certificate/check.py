"""Re-checking a certificate. Nothing here searches for centres, multipliers, weights or boxes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from solvers.certificate.record import JENSEN, LEAF, Certificate, CertificateError, Cover
from solvers.certificate.reduction import Reduction
from solvers.eigen import is_eigenvalue_bound
from solvers.problem import Array
from solvers.problem.classes import merged_classes
from solvers.problem.scaled import Scaled

_ROUNDING = 1e-12
_LEAVES_AT_ONCE = 50_000


def check(certificate: Certificate, threads: int, progress: Callable[[str], None]) -> None:
    """Raise CertificateError unless every step of the proof holds."""
    instance, cover = certificate.instance, certificate.cover
    model = Scaled(instance, certificate.positions, merged_classes(instance))
    if cover is None:
        if not is_eigenvalue_bound(model, certificate.islr, certificate.multiplier):
            raise CertificateError("the eigenvalue inequality does not hold")
        return
    try:
        reduction = Reduction(model, cover.directions, cover.jensen, cover.cap)
        check_boxes(cover, reduction.reach, 1 + certificate.islr)
        count, pool = len(cover.offsets), ThreadPoolExecutor(threads)
        try:
            for done, _ in enumerate(pool.map(partial(_check_cut, reduction, cover), range(count))):
                progress(f"Proved {done + 1} of {count} cuts")
        finally:
            pool.shutdown(cancel_futures=True)
    except (ArithmeticError, ValueError) as error:
        raise CertificateError(str(error)) from None


def check_boxes(cover: Cover, reach: Array, level: float) -> None:
    """The leaves tile the root box, and on each a mean of proven inequalities gives the claim."""
    if not 1 <= level <= cover.cap:
        raise CertificateError("the stated bound is outside the range that the proof was built for")
    boxes = _leaf_boxes(cover.tree, reach)
    cuts, weights = cover.leaf_cuts, cover.leaf_weights
    if not (len(boxes) == len(cuts) and cuts.shape == weights.shape and cuts.size):
        raise CertificateError("the boxes and their weights do not match")
    if cuts.min() < 0 or cuts.max() > len(cover.offsets) or weights.min() < 0:
        raise CertificateError("a box names a missing cut or a negative weight")
    for first in range(0, len(boxes), _LEAVES_AT_ONCE):
        part = slice(first, first + _LEAVES_AT_ONCE)
        if not _leaves_hold(cover, level, boxes[part], cuts[part], weights[part]):
            raise CertificateError("the cuts do not prove the stated bound on every box")


def _leaves_hold(cover: Cover, level: float, boxes: Array, cuts: Array, weights: Array) -> bool:
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    centres = np.vstack([np.zeros(boxes.shape[2]), cover.centres])[cuts]
    offsets = np.append(0.0, cover.offsets)[cuts]
    convex = np.outer((weights * (cuts == JENSEN)).sum(axis=1), np.repeat(cover.jensen, 2))
    # The claim is Σ square·t² + linear·t + constant ≥ 0, minimised exactly on each axis.
    square, linear = convex - level, 2 * np.einsum("lw,lwa->la", weights, centres)
    low, high = boxes[:, 0], boxes[:, 1]
    vertex = np.clip(-linear / (2 * np.where(square > 0, square, 1.0)), low, high)
    least = np.min([t * (square * t + linear) for t in (low, high, vertex)], axis=0)
    extent = np.maximum(-low, high)
    magnitude = extent * (
        (convex + level) * extent + 2 * np.einsum("lw,lwa->la", weights, np.abs(centres))
    )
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


def _check_cut(reduction: Reduction, cover: Cover, index: int) -> None:
    guess = np.tile(reduction.model.beam, (len(reduction.model.weight), 1))
    for share, max_cells in ((1 / 2, 4_000), (1 / 16, 40_000), (1 / 64, 400_000)):
        tolerance = share * cover.tolerances[index]
        cut = reduction.cut(
            cover.centres[index], cover.multipliers[index], tolerance, guess, max_cells
        )
        if cut.offset >= cover.offsets[index]:
            return
        guess = cut.sweep.x
    raise CertificateError(f"cut {index + 1} cannot be proven")
