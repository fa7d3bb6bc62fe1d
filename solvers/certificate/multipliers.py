"""Choosing the multipliers (μ, ν) of power and illumination, in which a cut's offset is concave."""

from typing import NamedTuple

import numpy as np

from solvers.certificate.reduction import Cut
from solvers.element.sweep import LEAST_PRICE
from solvers.problem import Array
from solvers.problem.compiled import kernel

CHECKER_ROOM = 0.1  # of the tolerance, so that other hardware can prove the same offset
_MOST_GROWTH = 4.0  # of a multiplier in one quasi-Newton step, up or down
_LEAST_BEND = 0.2  # of the predicted one: a noisy sweep must not make the curvature singular
_BOX_GROWTH = 8.0  # how far beyond the multipliers so far the tangent planes are trusted
_LEVEL_SHARE = 0.5  # of the planes' promise that the next point must keep


class Trial(NamedTuple):
    """One sweep: its cut, the offset's `slope` in (μ, ν), and the rest of its `moments`."""

    cut: Cut
    multipliers: Array
    tolerance: float
    slope: Array
    deviations: Array
    spreads: Array

    @property
    def offset(self) -> float:
        return self.cut.offset - CHECKER_ROOM * self.tolerance


class Promise(NamedTuple):
    """What the trials' tangent planes say: the most that the offset can be, and where to try next.

    If `is_final`, that holds for all multipliers. The trials mixed in `shares` then meet the power
    and illumination constraints.
    """

    ceiling: float
    next_multipliers: Array
    is_final: bool
    shares: Array


@kernel("(f8[::1], f8[::1], f8[:, ::1], f8)")
def newton_step(here: Array, slope: Array, curvature: Array, scale: float) -> tuple[Array, float]:
    """The next (μ, ν) within a trust region, and the gain expected there.

    A multiplier at zero may rise to a share of `scale`.
    """
    a, b, c = curvature[0, 0], curvature[0, 1], curvature[1, 1]
    least_price = max(here[0] / _MOST_GROWTH - 0.01 * scale, LEAST_PRICE) - here[0]
    least_light = max(here[1] / 2 - scale, 0.0) - here[1]
    price = (c * slope[0] - b * slope[1]) / (a * c - b * b)
    light = (a * slope[1] - b * slope[0]) / (a * c - b * b)
    if light < least_light:
        light = least_light
        price = (slope[0] - b * light) / a
    if price < least_price:
        price = least_price
        light = max((slope[1] - b * price) / c, least_light)
    excess = max(
        price / ((_MOST_GROWTH - 1) * here[0] + 0.1 * scale),
        light / ((_MOST_GROWTH - 1) * here[1] + 2 * scale),
        1.0,
    )
    price, light = price / excess, light / excess
    bend = a * price * price + 2 * b * price * light + c * light * light
    found = np.array([max(here[0] + price, LEAST_PRICE), max(here[1] + light, 0.0)])
    return found, slope[0] * price + slope[1] * light - bend / 2


def updated_curvature(curvature: Array, before: Trial, after: Trial) -> Array:
    """Damped BFGS."""
    step, change = after.multipliers - before.multipliers, before.slope - after.slope
    predicted = curvature @ step
    bend, seen = step @ predicted, step @ change
    if not bend > 1e-3 * min(before.tolerance, after.tolerance):  # too short to tell from noise
        return curvature
    if seen < _LEAST_BEND * bend:
        change = predicted + (change - predicted) * (1 - _LEAST_BEND) * bend / (bend - seen)
        seen = _LEAST_BEND * bend
    curvature = (
        curvature - predicted[:, None] * (predicted / bend) + change[:, None] * (change / seen)
    )
    return curvature * [[1.001, 1], [1, 1.001]]


def plane_promise(trials: list[Trial], scale: float) -> Promise | None:
    """Slower than `newton_step`, but it never misjudges. None if the linear program fails."""
    from scipy.optimize import linprog

    best = max(trials, key=lambda trial: trial.cut.estimate)
    here, points = best.multipliers, np.array([trial.multipliers for trial in trials])
    slopes = np.array([trial.slope for trial in trials])
    heights = np.array([trial.cut.estimate - best.cut.estimate for trial in trials])
    heights += (slopes * (here - points)).sum(axis=1)
    unit = _BOX_GROWTH * (points.max() + 0.1 * scale)
    size = max(unit * np.abs(slopes).max() * 1e-6, best.tolerance)
    limits = [((LEAST_PRICE - here[0]) / unit, 1), (-here[1] / unit, 1), (None, None)]
    planes = np.column_stack([-slopes * unit / size, np.ones(len(trials))])
    found = linprog([0, 0, -1], planes, heights / size, bounds=limits)
    if not found.success:
        return None
    step, gain = found.x[:2] * unit, found.x[2] * size
    # Planes overrate distant points, so go only as far as keeps a share of the gain.
    rises = slopes @ step
    climbing = (heights < _LEVEL_SHARE * gain) & (rises > 0)
    share = ((_LEVEL_SHARE * gain - heights[climbing]) / rises[climbing]).max(initial=0.0)
    ahead = np.maximum(here + min(share or 1.0, 1.0) * step, [LEAST_PRICE, 0.0])
    is_final = not np.abs(found.upper.marginals[:2]).max() > 1e-9 * unit / size
    return Promise(best.cut.estimate + gain, ahead, is_final, np.abs(found.ineqlin.marginals))
