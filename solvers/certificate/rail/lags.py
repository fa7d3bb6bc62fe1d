"""Straight lines that enclose a Gram entry over a whole range of lags (radar proof, step 2).

With the beam's phases divided out, entry (j, i) of a Gram matrix is f(d_j - d_i), where
f(lag) = Σ weight·exp(slope·lag) over the angles. A table holds several such functions.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.element.cells import square
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

_ORIGIN = -0.25  # wavelengths; the referee lets antennas overlap by a hair
_STEP = 2.0**-7  # between nodes
_LENGTHS = 8  # a line spans from this many of its scale's units, plus one, to twice as many
_FINEST_UNIT = 2  # steps
_NARROW = _LENGTHS * _FINEST_UNIT * _STEP  # below this, Taylor's formula is used


class LagTable(NamedTuple):
    """Several functions f, tabulated over the lags."""

    nodes: Array  # (functions, nodes, 4): the first Taylor coefficients
    fourth: Array  # (functions,): a bound on the next coefficient
    lines: Array  # (functions, rows, 5): a line's first value, its slope and its greatest error
    firsts: Array  # (scales + 1,): the row at which each scale of lengths begins


EXAMPLE = LagTable(example(complex, 3), example(float, 1), example(float, 3), example(np.int64, 1))


def lag_table(slopes: Array, weights: Array, longest: float) -> LagTable:
    """For imaginary `slopes` (angles,), `weights` (functions, angles) ≥ 0, lags to `longest`."""
    lags = _ORIGIN + _STEP * np.arange(math.ceil((longest - 2 * _ORIGIN) / _STEP))
    series = np.stack([weights * slopes**k / math.factorial(k) for k in range(4)], axis=-1)
    blocks = np.array_split(lags, 1 + lags.size * slopes.size // 2**20)
    nodes = np.concatenate([np.exp(np.outer(block, slopes)) @ series for block in blocks], axis=1)
    units = _FINEST_UNIT << np.arange(max(lags.size // _LENGTHS, 1).bit_length())
    firsts = np.append(0, np.cumsum((lags.size // units + 1) * _LENGTHS))
    lines = np.zeros((len(weights), firsts[-1], 5))
    between_nodes = weights @ np.abs(slopes) ** 2 * _STEP**2 / 8
    for function, allowance in enumerate(between_nodes):
        _fit_lines(nodes[function, :, 0].copy(), firsts, allowance, lines[function])
    return LagTable(nodes, weights @ np.abs(slopes) ** 4 / 24, lines, firsts)


def line_ranges(table: LagTable) -> tuple[Array, Array]:
    """The least and the greatest lag of each row of `table.lines`."""
    scales = np.repeat(np.arange(table.firsts.size - 1), np.diff(table.firsts))
    starts, extra = np.divmod(np.arange(scales.size) - table.firsts[scales], _LENGTHS)
    units = (_FINEST_UNIT << scales) * _STEP
    return _ORIGIN + starts * units, _ORIGIN + (starts + _LENGTHS + 1 + extra) * units


@helper
def enclose(
    table: LagTable, function: int, low: float, high: float, at: float
) -> tuple[complex, complex, float]:
    """(value, slope, error) with |f(lag) - value - slope·(lag - at)| ≤ error on [low, high]."""
    if high - low < _NARROW:
        middle, half = (low + high) / 2, (high - low) / 2
        node = int((middle - _ORIGIN) / _STEP + 0.5)
        off = middle - (_ORIGIN + node * _STEP)
        second, third = table.nodes[function, node, 2], table.nodes[function, node, 3]
        first, reach, sag = table.nodes[function, node, 1], half + abs(off), half * half / 2
        slope = first + second * (2 * off)
        value = table.nodes[function, node, 0] + first * off + second * (off * off + sag)
        error = (
            math.sqrt(square(second)) * sag
            + (math.sqrt(square(third)) + table.fourth[function] * reach) * reach**3
        )
        return value + slope * (at - middle), slope, error
    scale, unit = 0, _FINEST_UNIT * _STEP
    start, end = int((low - _ORIGIN) / unit), math.ceil((high - _ORIGIN) / unit)
    while end - start > 2 * _LENGTHS:
        scale, unit, start, end = scale + 1, 2 * unit, start >> 1, (end + 1) >> 1
    row = table.firsts[scale] + start * _LENGTHS + max(end - start - _LENGTHS - 1, 0)
    line = table.lines[function, row]
    slope = complex(line[2], line[3])
    return complex(line[0], line[1]) + slope * (at - _ORIGIN - start * unit), slope, line[4]


@helper
def _line(values: Array, slope: complex) -> tuple[complex, float]:
    """For this slope per node: a good value at the first node, and the greatest error."""
    left = bottom = math.inf
    right = top = -math.inf
    for k in range(values.size):
        rest = values[k] - slope * k
        left, right = min(left, rest.real), max(right, rest.real)
        bottom, top = min(bottom, rest.imag), max(top, rest.imag)
    centre, error = complex(left + right, bottom + top) / 2, 0.0
    for k in range(values.size):
        rest = values[k] - slope * k - centre
        error = max(error, rest.real * rest.real + rest.imag * rest.imag)
    return centre, math.sqrt(error)


@kernel("(c16[::1], i8[::1], f8, f8[:, ::1])")
def _fit_lines(values: Array, firsts: Array, allowance: float, lines: Array) -> None:
    """The better of the chord's slope and the least-squares one, for every row."""
    for scale in range(firsts.size - 1):
        unit = _FINEST_UNIT << scale
        for row in range(firsts[scale + 1] - firsts[scale]):
            start = row // _LENGTHS * unit
            part = values[start : start + (row % _LENGTHS + _LENGTHS + 1) * unit + 1]
            if part.size < 2:
                continue
            fitted = 0j
            for k in range(part.size):
                fitted += part[k] * (k - (part.size - 1) / 2)
            line = lines[firsts[scale] + row]
            line[4] = math.inf
            for slope in (
                (part[-1] - part[0]) / (part.size - 1),
                fitted * (12 / (part.size * (part.size**2 - 1.0))),
            ):
                value, error = _line(part, slope)
                if error + allowance < line[4]:
                    line[0], line[1], line[4] = value.real, value.imag, error + allowance
                    line[2], line[3] = slope.real / _STEP, slope.imag / _STEP
