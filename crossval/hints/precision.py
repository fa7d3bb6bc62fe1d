"""Whether rounding to single precision is enough to explain a design's violations."""

import numpy as np

from crossval.referee import definitions
from crossval.referee.assessment import checked_design, violations
from solvers.problem import FEASIBILITY_TOLERANCE, Array, Design, Instance, Problem

_SINGLE_PRECISION = 2.0**-24
_ROUND_BITS = 16  # a number with no more bits than this, such as 2.5, was not rounded


def precision_hint(instance: Instance, design: Design, problem: Problem) -> str | None:
    """For an infeasible design: the hint, if single precision can be the whole cause."""
    allowance = rounding_allowance(instance, design)
    worst = max(violations(instance, checked_design(instance, design), problem).values())
    if not allowance or worst > FEASIBILITY_TOLERANCE + allowance:
        return None
    return (
        f"The design has only single precision, whose rounding can cause violations of "
        f"{allowance:.0e}. Compute and save it in double precision."
    )


def rounding_allowance(instance: Instance, design: Design) -> float:
    """The CI violation that holding x or the positions in single precision can cause."""
    x, positions = np.asarray(design.x), np.asarray(design.positions)
    relative = _SINGLE_PRECISION * _was_single(x)
    if _was_single(positions):
        relative += 2 * np.pi * _SINGLE_PRECISION * float(np.abs(positions).max())
    strongest = np.array([np.abs(user.gains).sum() for user in instance.users])
    if instance.channel_matrices is not None:
        strongest = np.abs(instance.channel_matrices).max(axis=(1, 2))
    # The amplitude of a design within the budget, so that a wrong scale does not inflate this.
    largest = min(float(np.abs(x).sum(axis=0).max()), np.sqrt(instance.n_tx * instance.max_power_w))
    gain = float((strongest / definitions.ci_thresholds(instance).ravel()).max())
    return min(relative * gain * largest, 1e-2)


def _was_single(values: Array) -> bool:
    """The bits show it even after a conversion to doubles."""
    if values.dtype in (np.complex64, np.float32):
        return True
    mantissas = np.frexp(np.append(values.real, values.imag).astype(float))[0]
    fits_single = not (mantissas / _SINGLE_PRECISION % 1).any()
    return fits_single and bool((mantissas * 2.0**_ROUND_BITS % 1).any())
