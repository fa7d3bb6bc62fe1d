"""Guesses of where a relaxation is least and how far it reaches. No proof depends on them."""

import math

from solvers.element.cells import dot, square, times
from solvers.element.strips import Relaxed
from solvers.problem.compiled import helper

_LEAST_CURVATURE = 1e-9


@helper
def best_radius(relaxed: Relaxed, r: float, phasor: complex, low: float, high: float) -> float:
    """One Newton step in p from r, within [low, high] and a factor of two."""
    step = _slope(relaxed, r, phasor) / (2 * max(relaxed.quadratic, _LEAST_CURVATURE))
    found = math.sqrt(max(r * r - step, r * r / 4))
    return min(max(found, low), high, 2 * r) if math.isfinite(found) else r


@helper
def covered_arc(
    relaxed: Relaxed, r: float, phasor: complex, low: float, high: float, goal: float
) -> tuple[float, float]:
    """How far φ can turn back and forth from `phasor` before the relaxation falls below `goal`.

    At one r it is a sinusoid in φ. Letting r follow lowers it further, by its `_dip`.
    Both angles are 0 if it is below already.
    """
    p = r * r
    phase_term = relaxed.phase_term + times(relaxed.phase_slope, p)
    size = math.sqrt(square(phase_term)) + 1e-300
    room = (relaxed.quadratic * p + relaxed.linear) * p + relaxed.constant + relaxed.root * r - goal
    towards, dip = times(phase_term, 1 / size), _dip(relaxed, r, phasor, low, high)
    cosine = max(min((room - dip) / (2 * size), 1.0), -1.0)
    edge = complex(cosine, math.sqrt(1 - cosine * cosine))
    lowest = phase_term * phasor.conjugate()
    trough = math.atan2(lowest.imag, lowest.real) % (2 * math.pi)
    back = forth = 0.0
    for side in (1, -1):
        rim = towards * (edge if side > 0 else edge.conjugate())
        cosine = (room - max(dip, _dip(relaxed, r, rim, low, high))) / (2 * size)
        if not cosine > -1:
            return 0.0, 0.0
        width = math.acos(cosine) if cosine < 1 else -math.pi
        if side > 0:
            back = 2 * math.pi - trough - width
        else:
            forth = trough - width
    return max(back, 0.0), max(forth, 0.0)


@helper
def _slope(relaxed: Relaxed, r: float, phasor: complex) -> float:
    """The derivative in p."""
    along = 2 * relaxed.quadratic * r * r + relaxed.linear + relaxed.root / (2 * r)
    return along - 2 * dot(phasor, relaxed.phase_slope)


@helper
def _dip(relaxed: Relaxed, r: float, phasor: complex, low: float, high: float) -> float:
    slope, curvature = _slope(relaxed, r, phasor), max(relaxed.quadratic, _LEAST_CURVATURE)
    step = min(max(-slope / (2 * curvature), low * low - r * r), high * high - r * r)
    return -1.2 * step * (slope + curvature * step)
