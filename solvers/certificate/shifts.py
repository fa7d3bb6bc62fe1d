"""Each class's expected deviation from the mean, in the few bits that a certificate stores.

A cut that drops a direction forgoes the classes' spread in it. Told what deviations to expect, it
forgoes only their spread about those. Any shifts are valid; good ones make dropping nearly free.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.problem import Array
from solvers.problem.compiled import kernel

_STEP = 0.35  # of the root mean square; rounding to this leaves 2% of the spread


class Shifts(NamedTuple):
    """`steps` (k, classes, 2) are whole multiples of each direction's entry in `units` (k,)."""

    steps: Array
    units: Array


def no_shifts(directions: int, classes: int) -> Shifts:
    return Shifts(np.zeros((directions, classes, 2), np.int8), np.zeros(directions))


@kernel("(i1[:, :, ::1], f8[::1], f8[::1], f8, c16[:, ::1])")
def add_shifts(steps: Array, units: Array, weight: Array, share: float, total: Array) -> None:
    """Add `share` times the shifts to `total` (k, classes), after giving them zero mean."""
    for k in range(units.size):
        if units[k]:
            mean = 0j
            for c in range(weight.size):
                mean += weight[c] * complex(steps[k, c, 0], steps[k, c, 1])
            for c in range(weight.size):
                total[k, c] += share * units[k] * (complex(steps[k, c, 0], steps[k, c, 1]) - mean)


@kernel("(c16[:, ::1], f8[::1], f8[::1])")
def _rounded(values: Array, weight: Array, scales: Array) -> tuple[Array, Array]:
    steps, units = np.zeros((*values.shape, 2), np.int8), np.zeros(len(values))
    for k in range(len(values)):
        energy = 0.0
        for c in range(weight.size):
            energy += weight[c] * (values[k, c].real ** 2 + values[k, c].imag ** 2)
        if scales[k] and 1e-200 < energy < 1e200:
            unit = _STEP * math.sqrt(energy)
            for c in range(weight.size):
                steps[k, c, 0] = min(max(round(values[k, c].real / unit), -127), 127)
                steps[k, c, 1] = min(max(round(values[k, c].imag / unit), -127), 127)
            units[k] = unit * scales[k]
    return steps, units


def rounded(values: Array, weight: Array, scales: Array) -> Shifts:
    """`values` (k, classes) times each direction's entry in `scales`, which may be 0."""
    return Shifts(*_rounded(values, weight, scales))
