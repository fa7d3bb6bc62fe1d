"""A lower bound on one element's cost that stays sharp over a wide range of r.

The cost is stiff in r, and the bound of `cells.py` pays for that with narrow cells. In z = (p, w)
with p = r² the stiff part is a convex quadratic, which is minimised exactly here. What is left of
the Lagrangian is concave in p, so its chords lie below it.
This is the bound "in z" of the covering bound's step 5, in docs/prover.md.
"""

import math
from typing import NamedTuple

from solvers.element.cells import ROUNDING, Cost, arc_peak, dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper

_FIRST_CHORD = 0.08  # as a share of r; each further chord is three times as long
_MOST_CHORDS = 4  # on either side, before the one that reaches the end


class Relaxed(NamedTuple):
    """The Lagrangian, minimised over w:

        quadratic·p² + linear·p + constant + root·√p - 2Re(e^{-jφ}·(phase_term + phase_slope·p)).

    The three sizes bound the magnitudes of the terms in p², p and 1, for the rounding margin.
    """

    quadratic: float
    linear: float
    constant: float
    root: float
    phase_term: complex
    phase_slope: complex
    quadratic_size: float
    linear_size: float
    constant_size: float


@helper
def relax(
    cost: Cost, row_sum: Array, total: float, r: float, phasor: complex, high: float
) -> Relaxed:
    """Minimise the Lagrangian over w, for every r up to `high` and every φ.

    The result is exact at the r > 0 and the `phasor` given.

    `row_sum` and `total` are those of `cells.combine`. μ‖w‖²/p is replaced by its expansion about
    w = p·q, with the denominator of the remainder raised to high².
    """
    diagonal, column, y, price, threshold = cost
    least_price, shrink, p = price / (high * high), 1 / r, r * r
    quadratic, linear, constant = diagonal[0], price - 2 * y[0].real, 0.0
    phase_term, slope = 0j, times(row_sum[0], shrink)
    quadratic_size, constant_size = abs(diagonal[0]), 0.0
    linear_size = price + 2 * (abs(y[0].real) + abs(slope.real) + abs(slope.imag))
    for i in range(1, row_sum.size):
        t = times(row_sum[i], shrink)
        q = times(
            y[i] - times(column[i], p) + phasor.conjugate() * t, 1 / (p * diagonal[i] + price)
        )
        inverse, q_size = 1 / (diagonal[i] + least_price), square(q)
        linear_term, tilt = y[i] - times(q, price), column[i] - times(q, least_price)
        quadratic += least_price * q_size - square(tilt) * inverse
        linear += 2 * dot(tilt, linear_term) * inverse - price * q_size
        constant -= (square(linear_term) + square(t)) * inverse
        phase_term += times(linear_term.conjugate() * t, inverse)
        slope -= times(tilt.conjugate() * t, inverse)
        quadratic_size += 6 * (square(column[i]) * inverse + least_price * q_size)
        linear_size += price * q_size
        constant_size += 6 * (square(y[i]) + price * price * q_size + square(t)) * inverse
    # A negative threshold would make root·√p convex, so then CI is loosened to its least value.
    root = total * shrink * max(threshold, 0.0)
    constant += total * shrink * min(threshold, 0.0) * high
    return Relaxed(
        quadratic,
        linear,
        constant,
        root,
        phase_term,
        slope,
        quadratic_size,
        linear_size,
        constant_size,
    )


@helper
def strip_bound(
    relaxed: Relaxed,
    low: float,
    high: float,
    middle: float,
    phasor: complex,
    half: complex,
    enough: float,
) -> tuple[float, float]:
    """A lower bound for r in [low, high] on the arc of `cells.cell_bound`, and where it is weakest.

    Chords spread from `middle`, which lies in that range, and are shortened only while the bound
    is below `enough`.
    """
    at_middle = _value(relaxed, middle, phasor, half)
    bound, weakest = math.inf, middle
    for end in (low, high):
        at_end = _value(relaxed, end, phasor, half)
        near, at_near, step = middle, at_middle, math.copysign(_FIRST_CHORD * middle, end - middle)
        for chords in range(_MOST_CHORDS + 1):
            least, where = _chord_bound(relaxed, near, end, at_near, at_end)
            last = least >= enough or chords == _MOST_CHORDS or abs(step) >= abs(end - near)
            if not last:
                far = near + step
                at_far = _value(relaxed, far, phasor, half)
                least, where = _chord_bound(relaxed, near, far, at_near, at_far)
                near, at_near, step = far, at_far, 3 * step
            if not least >= bound:
                bound, weakest = least, where
            if not math.isfinite(bound):
                return -math.inf, middle
            if last:
                break
    return bound, weakest


@helper
def _value(relaxed: Relaxed, r: float, phasor: complex, half: complex) -> float:
    """The least over the arc, at one r, less the margin for rounding there."""
    p = r * r
    phase_term = (relaxed.phase_term + times(relaxed.phase_slope, p)) * phasor.conjugate()
    parabola = (relaxed.quadratic * p + relaxed.linear) * p + relaxed.constant
    size = (relaxed.quadratic_size * p + relaxed.linear_size) * p + relaxed.constant_size
    size += relaxed.root * r + abs(relaxed.constant)
    return parabola + relaxed.root * r - 2 * arc_peak(phase_term, half) - ROUNDING * size


@helper
def _chord_bound(
    relaxed: Relaxed, near: float, far: float, at_near: float, at_far: float
) -> tuple[float, float]:
    """Between two values of r: the least of the parabola plus the chord of the rest, and its r."""
    span = (far - near) * (far + near)
    sag, rise = relaxed.quadratic * span * span, at_far - at_near
    if not (math.isfinite(rise) and math.isfinite(sag)):
        return -math.inf, near
    if rise < 0:  # measure from the lower end, so that nothing large cancels
        near, at_near, span, rise = far, at_far, -span, -rise
    if rise >= sag:
        return at_near, near
    share = (1 - rise / sag) / 2
    return at_near - sag * share * share, math.sqrt(near * near + share * span)
