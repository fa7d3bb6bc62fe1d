"""Limited-memory BFGS without bounds.

SciPy's L-BFGS-B spends longer on each step than our objectives take, and cannot look at our clock.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from solvers.problem.clock import spend
from solvers.problem.instance import Array

_MEMORY = 8
_DECREASE = 1e-4  # of the slope: what a step must gain
_HALVINGS = 25


def minimise(
    function: Callable[[Array], tuple[float, Array]],
    point: Array,
    steps: int,
    is_done: Callable[[float, Array], bool],
) -> Array:
    """Descend from the real vector `point` for `steps` steps, or until `is_done`."""
    value, gradient = function(point)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    scale = 0.01 / max(float(np.linalg.norm(gradient)), 0.01)
    for _ in range(steps):
        if is_done(value, gradient):
            break
        spend(point.size)
        direction = _direction(gradient, history, scale)
        slope = float(direction @ gradient)
        for _ in range(_HALVINGS):
            new_value, new_gradient = function(moved := point + direction)
            if new_value <= value + _DECREASE * slope:
                break
            direction, slope = direction / 2, slope / 2
        else:
            break
        change = new_gradient - gradient
        if (curvature := float(direction @ change)) > 0:
            history.append((direction, change, curvature))
            scale = curvature / float(change @ change)
        point, value, gradient = moved, new_value, new_gradient
    return point


def _direction(gradient: Array, history: deque[tuple[Array, Array, float]], scale: float) -> Array:
    direction, shares = -gradient, []
    for step, change, curvature in reversed(history):
        shares.append(step @ direction / curvature)
        direction -= shares[-1] * change
    direction *= scale
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * step
    return direction
