"""The best ISAC design: explore, and finish the best on the whole frame."""

import numpy as np

from solvers.methods.decomposition.exploring import Exploration, explore
from solvers.methods.decomposition.moving import move_antennas, new_race
from solvers.methods.decomposition.waveform import Waveform, best_waveform, improve
from solvers.positions.descent import Candidate, distinct
from solvers.positions.radar import SMALL_ARRAY
from solvers.problem import Array, Instance
from solvers.problem.arrays import project_positions
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock, TimeUp
from solvers.problem.scaled import Scaled

_JITTER, _SAME_FINALIST = 0.02, 0.1  # wavelengths
_FINALISTS, _FINAL_ROUNDS = 3, 4  # each antenna beyond a small array's adds a finalist
# In ln ISLR.
_CONTENDER = 0.06  # about 0.25 dB: what sampling and coarse descent can misjudge
_FINE = 1e-6


class ArrayWithoutWaveform(TimeUp):
    """Time ran out after the search had chosen `positions`."""

    def __init__(self, positions: Array) -> None:
        self.positions = positions


def best_joint_design(
    instance: Instance, rng: np.random.Generator, clock: Clock
) -> tuple[Waveform, Exploration]:
    """The best array and waveform found, and the exploration that led to them.

    The waveform's ISLR is infinite if nothing feasible was found.
    """
    exploration = explore(instance, rng, clock)
    return _best_finalist(instance, exploration.found, rng, clock), exploration


def _best_finalist(
    instance: Instance, found: list[Candidate], rng: np.random.Generator, clock: Clock
) -> Waveform:
    """Finish the best of the explored arrays on the whole frame."""
    finalists = distinct(
        found, _SAME_FINALIST, _FINALISTS + min(max(instance.n_tx - SMALL_ARRAY, 0), 4)
    )
    starts = [c.positions for c in finalists if c.value <= finalists[0].value + _CONTENDER]
    full = Scaled(instance, starts[0], merged_classes(instance))
    try:
        designs = [finish(full.at(start), clock) for start in clock.while_running(starts)]
    except TimeUp:
        raise ArrayWithoutWaveform(starts[0]) from None
    best = min(designs, key=lambda design: design.islr)
    # Arrays that end alike can leave a few elements in different basins, so come once from nearby.
    if np.isfinite(best.islr) and not clock.expired:
        nearby = best.model.positions + rng.normal(0, _JITTER, instance.n_tx)
        again = finish(full.at(project_positions(instance, nearby)), clock)
        best = min(best, again, key=lambda design: design.islr)
    return best


def finish(model: Scaled, clock: Clock) -> Waveform:
    """Alternate moving the antennas with global sweeps, on the whole frame."""
    best = best_waveform(model, clock)
    for _ in range(_FINAL_ROUNDS):
        if clock.expired or not np.isfinite(best.islr):
            break
        moved = move_antennas(best, _FINE, clock, new_race())
        best = improve(moved, clock)
        if best is moved:
            break
    return best
