"""The four forms in which a constraint gives its gradients to the KKT residual.

The waveform is measured in √P_max, with the shape (resource elements, n_tx). Each constraint is
written as slack ≥ 0, and its gradients are those of the slack.
"""

from collections.abc import Callable
from typing import NamedTuple

from solvers.problem import Array


class ElementGradients(NamedTuple):
    """Linear constraints that each involve one resource element."""

    slacks: Array  # (elements, rows)
    by_waveform: Array  # (elements, rows, n_tx)
    row_slopes: Array  # (elements, rows, n_tx): each entry's slope in its own antenna's position


class FrameGradients(NamedTuple):
    """A few constraints that each involve the whole frame."""

    slacks: Array  # (count,)
    by_waveform: Array  # (count, elements, n_tx)
    by_position: Array  # (count, n_tx)


class PositionGradients(NamedTuple):
    """Constraints on the positions alone."""

    slacks: Array  # (count,)
    by_position: Array  # (count, n_tx)


class SampleGradients(NamedTuple):
    """Constraints on the time samples. They are too many to list, so they are a linear map."""

    slacks: Array  # (count,)
    is_equality: bool  # so the multipliers may have either sign
    combined: Callable[[Array], Array]  # from (count,) multipliers to Σ multiplier·gradient
    products: Callable[[Array], Array]  # from a waveform to its inner product with each gradient


Gradients = ElementGradients | FrameGradients | PositionGradients | SampleGradients


def by_element(values: Array) -> Array:
    """(..., subcarrier, symbol) as (resource element, everything else)."""
    return values.reshape(-1, values.shape[-2] * values.shape[-1]).T
