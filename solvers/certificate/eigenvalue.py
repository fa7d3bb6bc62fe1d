"""The eigenvalue bound: the radar-only optimum, proven for every design the referee accepts."""

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.optimize import minimize_scalar

from solvers.problem import FEASIBILITY_TOLERANCE, Array, Instance, decibels
from solvers.problem.radar_beam import illumination_form, optimal_beam, radar_model
from solvers.problem.scaled import Scaled

_MULTIPLIERS = np.logspace(-6, 9, 31)
_SHARP = 1e-4  # a bound within this share of the optimum needs no better multiplier


def is_eigenvalue_bound(model: Scaled, ratio: float, multiplier: float) -> bool:
    """Whether B_SL - ratio·B_ML - multiplier·C ⪰ 0, beyond any rounding error.

    That proves ISLR ≥ ratio for every design that the referee would accept at these positions.
    """
    if ratio == 0:
        return True
    pencil = _tolerant_pencil(model, multiplier) - ratio * model.mainlobe_gram
    margin = _rounding_margin(model, ratio, multiplier)
    return bool(multiplier >= 0 and ratio > 0 and np.linalg.eigvalsh(pencil)[0] >= margin)


def eigenvalue_bound(model: Scaled) -> tuple[float, float]:
    """A proven lower bound on the linear ISLR at these positions, and its multiplier."""
    best = optimal_beam(model)
    found = [(_proven_ratio(model, best.multiplier, best.islr), best.multiplier)]
    if found[0][0] < best.islr * (1 - _SHARP):
        # The exact floor's multiplier can be far too large for the tolerant one, or be spoilt by
        # rounding. The ratio is concave in it, where it is positive.
        def attempt(multiplier: float) -> float:
            found.append((_proven_ratio(model, multiplier, best.islr), multiplier))
            return found[-1][0]

        for multiplier in (0.0, *_MULTIPLIERS, *best.multiplier * (1 - np.logspace(-6, -0.3, 12))):
            attempt(multiplier)
        if (centre := max(found)[1]) > 0:
            minimize_scalar(lambda m: -attempt(m), bounds=(centre / 4, 4 * centre))
    ratio, multiplier = max(found)
    return (ratio, float(multiplier)) if ratio > 0 else (0.0, 0.0)


def _proven_ratio(model: Scaled, multiplier: float, optimum: float) -> float:
    """What this multiplier proves; 0 if nothing."""
    margin = 2 * _rounding_margin(model, optimum, multiplier)
    pencil = _tolerant_pencil(model, multiplier) - margin * np.eye(model.instance.n_tx)
    try:
        ratio = float(1 / eigh(model.mainlobe_gram, pencil, eigvals_only=True)[-1])
    except LinAlgError:
        return 0.0
    return ratio if is_eigenvalue_bound(model, ratio, multiplier) else 0.0


def eigenvalue_bound_db(instance: Instance, positions: Array) -> float:
    """The same bound in dB; -inf where rounding leaves nothing to prove."""
    return decibels(eigenvalue_bound(radar_model(instance, positions))[0])


def _tolerant_pencil(model: Scaled, multiplier: float) -> Array:
    floor = model.floor * (1 - FEASIBILITY_TOLERANCE) / (1 + FEASIBILITY_TOLERANCE)
    return model.sidelobe_gram - multiplier * illumination_form(model, floor)


def _rounding_margin(model: Scaled, ratio: float, multiplier: float) -> float:
    mainlobe_size = float(np.trace(model.mainlobe_gram).real)
    return model.data_error * (model.instance.n_tx + ratio * mainlobe_size + multiplier)
