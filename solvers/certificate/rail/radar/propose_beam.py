"""The weakest beams of a box's pencil, and what they suggest. No proof depends on this."""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.lags import enclose
from solvers.certificate.rail.radar.pencil import Pencil
from solvers.certificate.rail.space import MAINLOBE, SIDELOBES, Space
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper

_FIRST_SHIFT, _SHIFTS = 1e-3, 12  # each four times the last, until the matrix can be factorised
_SPREAD = 0.05  # of an even share: every antenna counts, since other beams may be as weak
_SLOPE_SHARE = 0.8  # halving a gap halves its slope's cost, but quarters its errors


class Probe(NamedTuple):
    """Work space for n antennas: a factor (n, n), for each gap the form's slope and what the
    lines' errors take from it, and a corner as `offsets` (n,) from the centre."""

    factor: Array
    slopes: Array
    losses: Array
    offsets: Array


def new_probe(size: int) -> Probe:
    return Probe(
        np.zeros((size, size), complex), np.zeros(size - 1), np.zeros(size - 1), np.zeros(size)
    )


@helper
def _brightness(beam: Array) -> float:
    total = 0j
    for i in range(beam.size):
        total += beam[i]
    return square(total) / beam.size


@helper
def form(space: Space, pencil: Pencil, light: float, beam: Array, probe: Probe) -> float:
    """The quadratic form at the centre, for a unit `beam`. Fills in the slopes and losses."""
    value, floor = light * (space.floor - _brightness(beam)), _SPREAD / beam.size
    for k in range(beam.size - 1):
        probe.slopes[k] = probe.losses[k] = 0.0
    for j in range(beam.size):
        value += pencil.diagonal[j] * square(beam[j])
        width = 1e-300
        for i in range(j):
            width += pencil.halves[i]
        slope = loss = 0.0
        for i in range(j):
            pair = beam[j] * beam[i].conjugate()
            value += 2 * dot(pair, pencil.values[j, i])
            slope += 2 * dot(pair, pencil.slopes[j, i])
            loss += pencil.errors[j, i] * (square(beam[i]) + square(beam[j]) + floor) / width
            width = max(width - pencil.halves[i], 1e-300)
            probe.slopes[i] += slope
            probe.losses[i] += loss * pencil.halves[i]
    return value


@helper
def _factorise(space: Space, pencil: Pencil, light: float, shift: float, probe: Probe) -> bool:
    size, factor, offsets = pencil.diagonal.size, probe.factor, probe.offsets
    for j in range(size):
        pivot = pencil.diagonal[j] + light * (space.floor - 1 / size) + shift
        for i in range(j):
            entry = (
                pencil.values[j, i]
                + times(pencil.slopes[j, i], offsets[j] - offsets[i])
                - light / size
            )
            for k in range(i):
                entry -= factor[j, k] * factor[i, k].conjugate()
            factor[j, i] = times(entry, factor[i, i].real)
            pivot -= square(factor[j, i])
        if not pivot > 0:
            return False
        factor[j, j] = 1 / math.sqrt(pivot)
    return True


@helper
def aim(pencil: Pencil, failed: int, probe: Probe) -> None:
    """Move the probe to the corner that `failed`, and downhill in the gaps that it leaves open."""
    for k in range(pencil.halves.size):
        up = (failed >> k) & 1 if failed >> (k + 1) else probe.slopes[k] < 0
        probe.offsets[k + 1] = probe.offsets[k] + (1 if up else -1) * pencil.halves[k]


@helper
def costliest_gap(pencil: Pencil, probe: Probe) -> int:
    axis, most = 0, -1.0
    for k in range(pencil.halves.size):
        cost = probe.losses[k] + _SLOPE_SHARE * abs(probe.slopes[k]) * pencil.halves[k]
        if cost > most:
            axis, most = k, cost
    return axis


@helper
def weaken(space: Space, pencil: Pencil, light: float, beam: Array, probe: Probe) -> None:
    """One step of inverse iteration on `beam`, at the probe's corner."""
    factor, size, shift = probe.factor, beam.size, _FIRST_SHIFT
    for _ in range(_SHIFTS):
        if _factorise(space, pencil, light, shift, probe):
            break
        shift *= 4
    else:
        return
    for j in range(size):
        entry = beam[j] + 1e-3 * (j + 1) / size  # or a symmetric beam could never tilt
        for k in range(j):
            entry -= factor[j, k] * beam[k]
        beam[j] = times(entry, factor[j, j].real)
    norm = 0.0
    for j in range(size - 1, -1, -1):
        entry = beam[j]
        for k in range(j + 1, size):
            entry -= factor[k, j].conjugate() * beam[k]
        beam[j] = times(entry, factor[j, j].real)
        norm += square(beam[j])
    for j in range(size):
        beam[j] = times(beam[j], 1 / math.sqrt(norm))


@helper
def _end_price(pencil: Pencil, probe: Probe, spare: float) -> tuple[float, float]:
    """The price on the array's length that best offsets the slopes, and the fall that is left."""
    best_price, least = 0.0, math.inf
    for trial in range(-1, probe.slopes.size):
        price = 0.0 if trial < 0 else -probe.slopes[trial]
        if price >= 0:
            fall = price * spare
            for k in range(probe.slopes.size):
                fall += abs(probe.slopes[k] + price) * pencil.halves[k]
            if fall < least:
                best_price, least = price, fall
    return best_price, least


@helper
def line_in_light(
    space: Space, pencil: Pencil, spare: float, beam: Array, probe: Probe
) -> tuple[float, float, float]:
    """This beam's form at its worst corner: the value at m = 0, and the slope in m.

    Also returns the price on the array's length that suits this beam.
    """
    value = form(space, pencil, 0.0, beam, probe)
    price, fall = _end_price(pencil, probe, spare)
    return value - fall, space.floor - _brightness(beam), price / (square(beam[-1]) + 0.01)


@helper
def ratio_at(space: Space, positions: Array, beam: Array) -> float:
    """The linear ISLR of `beam` at one array, once it is bent far enough toward the target."""
    size, mean, lit = beam.size, 0j, _brightness(beam)
    for i in range(size):
        mean += beam[i] / size
    kept = min(math.sqrt(lit * (1 - space.floor) / (space.floor * abs(1 - lit) + 1e-300)), 1.0)
    sidelobes = mainlobe = 0.0
    for j in range(size):
        upper = mean + times(beam[j] - mean, kept)
        sidelobes += space.diagonals[SIDELOBES] * square(upper)
        mainlobe += space.diagonals[MAINLOBE] * square(upper)
        for i in range(j):
            pair = upper * (mean + times(beam[i] - mean, kept)).conjugate()
            lag = positions[j] - positions[i]
            sidelobes += 2 * dot(pair, enclose(space.table, SIDELOBES, lag, lag, lag)[0])
            mainlobe += 2 * dot(pair, enclose(space.table, MAINLOBE, lag, lag, lag)[0])
    return sidelobes / mainlobe if mainlobe > 0 else math.inf
