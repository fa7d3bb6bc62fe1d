"""Trees of boxes in the form that the checker reads, and the files that hold them."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crossval.checker.witness import NotProven, Part, divide
from crossval.referee.rounding import floor_db
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.numbering import number_boxes
from solvers.certificate.record import LEAF
from solvers.problem import Array, decibels

Arrays = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Splits:
    """Splits in the order that they are made. Split i makes the box numbered `roots` + i."""

    roots: int
    boxes: Array
    axes: Array
    points: Array
    rounds: Array  # how many splits each round has; no box is split twice in a round

    @property
    def count(self) -> int:
        """The number of boxes after all splits."""
        return self.roots + self.boxes.size

    def arrays(self) -> Arrays:
        return {
            "split_boxes": self.boxes.astype(np.int32),
            "split_axes": self.axes.astype(np.int8),
            "split_points": self.points,
            "rounds": self.rounds.astype(np.int32),
        }

    def applied(self, roots: Array) -> tuple[Array, Array]:
        """The boxes that the checker will get from `roots`, and the number of each one's root."""
        return divide(roots, in_memory(self.arrays()))

    def then(self, boxes: Array, axes: Array, points: Array) -> "Splits":
        """With one more round, which splits the `boxes`, in ascending order."""
        pairs = (self.boxes, boxes), (self.axes, axes), (self.points, points)
        joined = (np.concatenate(pair) for pair in (*pairs, (self.rounds, [boxes.size])))
        return Splits(self.roots, *joined)


def from_depth_first(tree: Array, roots: int, points: Array | None = None) -> tuple[Splits, Array]:
    """Convert trees that are listed one after another, as `Tree.splits` lists one.

    `points` has an entry for each node. Also returns the place of each box's leaf in the list.
    """
    is_split = tree != LEAF
    numbers, depths = number_boxes(np.ascontiguousarray(tree, np.int8), roots)
    rounds = np.bincount(depths[is_split])
    renumbered, order = np.arange(roots + is_split.sum()), []
    made, targets = roots, numbers[is_split]
    for nodes in np.split(np.argsort(depths[is_split], kind="stable"), rounds.cumsum())[:-1]:
        order.append(nodes[np.argsort(renumbered[targets[nodes]])])
        renumbered[roots + order[-1]] = made + np.arange(nodes.size)
        made += nodes.size
    chosen = np.flatnonzero(is_split)[np.concatenate([np.zeros(0, int), *order])]
    where = np.zeros(chosen.size) if points is None else points[chosen]
    splits = Splits(roots, renumbered[numbers[chosen]], tree[chosen], where, rounds)
    return splits, np.argsort(renumbered[numbers[~is_split]])


class GaveUp(NotProven):
    """No witness was found for some part of the proof."""

    def __init__(self, part: str) -> None:
        super().__init__(
            f"the search for a witness gave up on {part}. That does not show that the bound is "
            "false. A certificate with a larger --gap-db is easier to audit"
        )


def halving(tree: Array, roots: Array) -> tuple[Splits, Array]:
    """The same, for trees that halve the boxes `roots` (count, 2, axes)."""
    splits, leaves = from_depth_first(tree, len(roots))
    boxes, done = np.empty((splits.count, *roots.shape[1:])), 0
    boxes[: len(roots)] = roots
    for length in splits.rounds:
        now, new = slice(done, done + length), len(roots) + done + np.arange(length)
        old, axis = splits.boxes[now], splits.axes[now]
        splits.points[now] = (boxes[old, 0, axis] + boxes[old, 1, axis]) / 2
        boxes[new], done = boxes[old], done + length
        boxes[old, 1, axis] = boxes[new, 0, axis] = splits.points[now]
    return splits, leaves


def in_memory(arrays: Mapping[str, Any]) -> Part:
    """Arrays as the checker will read them from a file."""
    return Part(Path("draft"), arrays={name: np.asarray(value) for name, value in arrays.items()})


def in_section(name: str, arrays: Arrays) -> Arrays:
    return {f"{name}.{key}": value for key, value in arrays.items()}


def shortened(values: Array, bits: int) -> Array:
    """Single-precision numbers with only so many significant bits, which compress well."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas * 2**bits), exponents - bits).astype(np.float32)


def write_part(path: Path, arrays: Arrays) -> None:
    path.write_bytes(packed(arrays))


def packed(arrays: Arrays) -> bytes:
    """As `numpy.savez_compressed`, but several times faster, and with the same bytes each time."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, values in arrays.items():
            np.save(content := io.BytesIO(), values, allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED, compresslevel=1)
    return file.getvalue()


def claimed_db(certificate: AnyCertificate) -> float:
    """The bound that an audit proves."""
    return float(floor_db(decibels(certificate.ratio(certificate.problem))))
