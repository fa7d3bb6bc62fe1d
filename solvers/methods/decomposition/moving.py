"""Moving the antennas downhill, with the waveform kept optimal."""

import numpy as np

from solvers.methods.decomposition.polish import Iterate, polish
from solvers.methods.decomposition.waveform import Waveform
from solvers.positions.descent import Race, descend
from solvers.problem import Array
from solvers.problem.clock import Clock
from solvers.problem.feasibility import least_ci_power
from solvers.problem.islr import constraint_position_gradient, islr, islr_position_gradient

_LAG, _PATIENCE = 0.1, 5  # see Race; the lag is in ln ISLR
_WARM_BARRIER = 3e-3  # the most that a polish backs off from its constraints after a move
_MOST_STEPS = 30  # of a descent, and of each polish in it


def new_race() -> Race:
    return Race(_LAG, _PATIENCE)


def move_antennas(start: Waveform, accuracy: float, clock: Clock, race: Race) -> Waveform:
    """Descend on the polished ISLR, whose gradient in the positions is the Lagrangian's."""
    best = start

    def objective(positions: Array) -> tuple[float, Array]:
        nonlocal best
        trial = best
        if distance := np.abs(positions - best.model.positions).max():
            model, point = best.model.at(positions), best.point
            if clock.expired or least_ci_power(model).bound > 1:
                return np.inf, np.zeros(positions.size)
            # Carrying diag(â)ᴴx along keeps the beam on target (Proposition 1).
            carried = point.x * (model.beam / best.model.beam)
            warm = Iterate(carried, point.row_multipliers, point.price, point.light)
            barrier = np.clip(distance**2, accuracy, _WARM_BARRIER)
            trial = Waveform(
                model,
                polish(
                    model, warm, clock, barrier=barrier, accuracy=accuracy, max_steps=_MOST_STEPS
                ),
            )
            best = min(best, trial, key=lambda waveform: waveform.islr)
        return float(np.log(trial.islr)), _log_gradient(trial)

    instance, positions = start.model.instance, start.model.positions
    descend(instance, objective, positions, _MOST_STEPS, 3 * accuracy, race.is_pointless)
    return best


def _log_gradient(waveform: Waveform) -> Array:
    model, point = waveform.model, waveform.point
    here = islr(model, point.x)
    weighted = model.weight[:, None] * point.row_multipliers
    constraints = constraint_position_gradient(model, point.x, weighted, point.light)
    return (islr_position_gradient(model, point.x, here) - constraints / here.mainlobe) / here.value
