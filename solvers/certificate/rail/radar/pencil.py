"""The radar-only test on one box of gaps: is B_SL - γ·B_ML - m·C positive on all of it?

Each entry is replaced by a line in its lag, and the lines' errors are taken off the diagonal. What
is left is affine in the gaps, so the box's corners decide.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.lags import enclose
from solvers.certificate.rail.space import MAINLOBE, Space
from solvers.problem import Array
from solvers.problem.compiled import helper

REAL, IMAGINARY = 0, 1


class Pencil(NamedTuple):
    """B_SL - γ·B_ML on a box, for n antennas. Only entries below the diagonal are set."""

    values: Array  # (n, n): the entries at the box's centre
    slopes: Array  # (n, n): their slopes in the lag
    errors: Array  # (n, n): how far they can be from that line
    diagonal: Array  # (n,), with the errors already taken off
    halves: Array  # (n - 1,): the box's half-widths, in wavelengths


class Corners(NamedTuple):
    """Work space, with the corners on the last axis: (2, n, n, corners) and (n, corners)."""

    factor: Array
    offsets: Array


def new_pencil(size: int) -> Pencil:
    square = (size, size)
    return Pencil(
        np.zeros(square, complex),
        np.zeros(square, complex),
        np.zeros(square),
        np.zeros(size),
        np.zeros(size - 1),
    )


def new_corners(size: int) -> Corners:
    count = 2 ** (size - 1)
    return Corners(np.zeros((2, size, size, count)), np.zeros((size, count)))


@helper
def linearise(
    space: Space, function: int, ratio: float, gaps: Array, positions: Array, pencil: Pencil
) -> None:
    """Fill in `pencil` for the arrays in both `gaps` and `positions` (steps 1 to 3).

    The table's `function` stands for the sidelobes.
    """
    values, slopes, errors, diagonal, halves = pencil
    for j in range(diagonal.size):
        diagonal[j] = space.diagonals[function] - ratio * space.diagonals[MAINLOBE]
        diagonal[j] -= space.rounding * (1 + ratio)
        least = most = 0.0
        for i in range(j - 1, -1, -1):
            least, most = least + gaps[0, i], most + gaps[1, i]
            high = min(most, positions[1, j] - positions[0, i])
            low = min(max(least, positions[0, j] - positions[1, i]), high)
            side = enclose(space.table, function, low, high, (least + most) / 2)
            main = enclose(space.table, MAINLOBE, low, high, (least + most) / 2)
            values[j, i], slopes[j, i] = side[0] - main[0] * ratio, side[1] - main[1] * ratio
            errors[j, i] = side[2] + main[2] * ratio
            diagonal[i] -= errors[j, i]
            diagonal[j] -= errors[j, i]
        if j:
            halves[j - 1] = (gaps[1, j - 1] - gaps[0, j - 1]) / 2


@helper
def failing_corner(
    space: Space, pencil: Pencil, light: float, end_price: float, spare: float, corners: Corners
) -> int:
    """Factorise the pencil at every corner, and return 0 if all succeed (steps 4 and 5).

    Otherwise bit k of the result says at which end of gap k it failed, for the gaps below the
    highest set bit. `light` ≥ 0 is m. `end_price` ≥ 0 rewards corners that are longer than any
    admissible array, which is `spare` longer than the centre. Row j depends on the first j gaps
    only, so it is computed 2ʲ times.
    """
    values, slopes, _, diagonal, halves = pencil
    factor, offsets = corners
    size, count = diagonal.size, 1
    light, end_price = max(light, 0.0), max(end_price, 0.0)
    raised = light * space.floor - light / size - space.rounding * (light + end_price)
    offsets[0, 0] = 0.0
    for j in range(size):
        if j:
            _double(corners, j, count, halves[j - 1])
            count *= 2
        pivot, here = factor[REAL, j, j], offsets[j]
        price = end_price if j == size - 1 else 0.0
        for c in range(count):
            pivot[c] = diagonal[j] + raised + price * (here[c] - spare)
        for i in range(j):
            real, imaginary, there = factor[REAL, j, i], factor[IMAGINARY, j, i], offsets[i]
            value, slope = values[j, i] - light / size, slopes[j, i]
            for c in range(count):
                real[c] = value.real + slope.real * (here[c] - there[c])
                imaginary[c] = value.imag + slope.imag * (here[c] - there[c])
            for k in range(i):
                a, b = factor[REAL, j, k], factor[IMAGINARY, j, k]
                x, y = factor[REAL, i, k], factor[IMAGINARY, i, k]
                for c in range(count):
                    first, second = a[c] * x[c] + b[c] * y[c], b[c] * x[c] - a[c] * y[c]
                    real[c] -= first
                    imaginary[c] -= second
            inverse = factor[REAL, i, i]
            for c in range(count):
                first, second = real[c] * inverse[c], imaginary[c] * inverse[c]
                real[c], imaginary[c] = first, second
                pivot[c] -= first * first + second * second
        positive = 0
        for c in range(count):
            positive += pivot[c] > 0
        if positive < count:
            weakest = 0
            for c in range(count):
                weakest = c if pivot[c] < pivot[weakest] else weakest
            return count + weakest
        for c in range(count if j < size - 1 else 0):
            pivot[c] = 1 / math.sqrt(pivot[c])
    return 0


@helper
def _double(corners: Corners, rows: int, count: int, half: float) -> None:
    """Give each of `count` corners a twin, and put the two at either end of the next gap."""
    factor, offsets = corners
    for i in range(rows):
        _repeat(offsets[i], count)
        for k in range(i + 1):
            _repeat(factor[REAL, i, k], count)
            _repeat(factor[IMAGINARY, i, k], count if k < i else 0)
    for c in range(count):
        offsets[rows, c] = offsets[rows - 1, c] - half
        offsets[rows, count + c] = offsets[rows - 1, c] + half


@helper
def _repeat(values: Array, count: int) -> None:
    twins = values[count:]
    for c in range(count):
        twins[c] = values[c]
