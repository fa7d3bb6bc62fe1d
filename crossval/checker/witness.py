"""Reading a witness, and dividing a box as it says (Lemma 6). Nothing in a witness is trusted.

A box is an array (2, axes) with its lower corner and its upper corner.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .balls import Array

Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]  # like `map`, side by side
LARGEST_INTEGER = 2**31  # so that no sum of a witness's integers overflows
_ENTRIES_AT_ONCE = 2**15  # so that the arrays of one step fit the processor's cache


class NotProven(Exception):
    """A step of the proof does not hold. The message names it."""


def require(condition: Any, failure: str) -> None:
    """Raise NotProven unless all of `condition` is true."""
    if not np.all(condition):
        raise NotProven(failure)


class Part:
    """One file of a witness, or a section of it whose arrays' names share a prefix."""

    def __init__(self, path: Path, prefix: str = "", arrays: Any = None) -> None:
        self.path, self._prefix = path, prefix
        self._arrays = _load(path) if arrays is None else arrays
        self.name = f"{path.name} {prefix}".strip(" .")

    def section(self, name: str) -> "Part":
        return Part(self.path, f"{self._prefix}{name}.", self._arrays)

    def has(self, name: str) -> bool:
        return self._prefix + name in self._arrays

    def text(self, name: str) -> str:
        return str(self._arrays[self._prefix + name])

    def get(self, name: str, *shape: int, kind: type = float) -> Array:
        """An array of this shape and kind, without NaN. A length of -1 allows any length."""
        values: Array = self._arrays[self._prefix + name].astype(kind, casting="same_kind")
        fits = [wanted in (-1, length) for wanted, length in zip(shape, values.shape, strict=False)]
        is_usable = values.ndim == len(shape) and all(fits) and not np.isnan(values).any()
        require(is_usable, f"{self.name}: {name} has the wrong shape, or holds NaN")
        is_small = (
            kind is not int or ((values > -LARGEST_INTEGER) & (values < LARGEST_INTEGER)).all()
        )
        require(is_small, f"{self.name}: {name} holds an integer that is too large")
        return values

    def nonnegative(self, name: str, *shape: int, kind: type = float) -> Array:
        values = self.get(name, *shape, kind=kind)
        require(values >= 0, f"{self.name}: {name} must not be negative")
        return values


def _load(path: Path, *names: str) -> dict[str, Array]:
    """These arrays, or else all. Each is read once, so it cannot change between two uses."""
    lacking = f"the witness lacks {path.parent.name}/{path.name}, so a part of the proof is open"
    require(path.is_file(), lacking)
    with np.load(path, allow_pickle=False) as file:
        return {name: file[name] for name in names or file.files}


def divide(roots: Array, part: Part) -> tuple[Array, Array]:
    """Boxes that together cover `roots` (count, 2, axes), and the number of each one's root.

    Each split keeps the lower part of a box in its place, and appends the upper part.
    """
    targets = part.nonnegative("split_boxes", -1, kind=int)
    axes = part.nonnegative("split_axes", targets.size, kind=int)
    points, rounds = part.get("split_points", targets.size), part.get("rounds", -1, kind=int)
    require((rounds > 0).all() and rounds.sum() == targets.size, f"{part.name}: a split is missing")
    boxes = np.concatenate([roots, np.empty((targets.size, *roots.shape[1:]))])
    owners, count = np.arange(len(boxes)), len(roots)
    for length in rounds:
        now = slice(count - len(roots), count - len(roots) + length)
        old, new, axis = targets[now], count + np.arange(length), axes[now]
        require((old < count).all() and (np.diff(old) > 0).all(), f"{part.name}: a split is wrong")
        boxes[new], owners[new], count = boxes[old], owners[old], count + length
        point = np.clip(points[now], boxes[old, 0, axis], boxes[old, 1, axis])
        boxes[old, 1, axis] = boxes[new, 0, axis] = point
    return boxes, owners


def cover(root: Array, settle: Callable[[Part, Array], None], folder: Path, run: Run) -> None:
    """Divide `root` into boxes, and pass every one to `settle`, which raises unless they hold.

    Each file takes some boxes from the front of a queue and divides them. The boxes that it defers
    go to the back of the queue.
    """
    queue, number = root[None], 0
    while len(queue):
        jobs = []
        while len(queue):
            path = folder / f"boxes-{number}.npz"
            part = Part(path, arrays=_load(path, "roots"))  # a worker reads the rest
            count = int(part.get("roots", kind=int))
            require(0 < count <= len(queue), f"{part.name} takes boxes that do not exist")
            jobs.append((part.path, queue[:count]))
            queue, number = queue[count:], number + 1
        queue = np.concatenate(run(partial(_cover_some, settle), jobs))


def _cover_some(settle: Callable[[Part, Array], None], job: tuple[Path, Array]) -> Array:
    part = Part(job[0])
    boxes = divide(job[1], part)[0]
    is_deferred = part.get("deferred", len(boxes), kind=bool)
    settle(part, boxes[~is_deferred])
    return boxes[is_deferred]


def portions(count: int, entries_each: int) -> Iterator[slice]:
    """Slices that together take each of `count` items once."""
    step = max(_ENTRIES_AT_ONCE // max(entries_each, 1), 16)
    return (slice(first, first + step) for first in range(0, count, step))


def least_by_owner(values: Array, owners: Array) -> Array:
    """The least of `values` (..., boxes) for each root. Every root owns a box."""
    order = np.argsort(owners, kind="stable")
    firsts = np.flatnonzero(np.diff(owners[order], prepend=-1))
    return np.minimum.reduceat(values[..., order], firsts, axis=-1)
