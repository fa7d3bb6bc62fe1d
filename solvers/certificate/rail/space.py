"""The admissible arrays of an instance, and what both proofs need to know about them.

A box is an array (2, axes) of its lower and upper corners. Its axes are the gaps between
neighbours, or the antennas' positions, in wavelengths.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np

from solvers.certificate.rail import lags
from solvers.certificate.rail.lags import LagTable, lag_table
from solvers.problem import FEASIBILITY_TOLERANCE, Array, Instance
from solvers.problem.arrays import packed_array, spare_rail
from solvers.problem.compiled import example, helper
from solvers.problem.radar_beam import radar_model
from solvers.problem.scaled import Scaled, angle_weights

MAINLOBE, SIDELOBES = 0, 1  # functions of the table; the rest are tapered sidelobes
SLACK = 1.001 * FEASIBILITY_TOLERANCE  # the referee's tolerance, and its own rounding
DIMMEST = 1e-6  # an ISAC cell that admits less illumination bounds neither t nor s
_OUTWARD = 1e-9  # wavelengths; covers the rounding of sums of gaps
# For each taper, in sin θ: the width over which it rises from endfire, and the distance from the
# target at which it has fallen to nothing.
_TAPERS = ((0.03, np.inf), (0.06, 2.3), (0.1, 1.7), (0.16, 1.35), (0.25, 1.05), (0.4, 0.7))
Result = TypeVar("Result")


class Space(NamedTuple):
    """What the radar test needs of an instance."""

    table: LagTable
    diagonals: Array  # (functions,): the table's values at lag 0
    least_gap: float  # in wavelengths, less the referee's tolerance
    floor: float  # ι, less the referee's tolerance
    rounding: float  # a margin for one Gram matrix


EXAMPLE = Space(lags.EXAMPLE, example(float, 1), 1.0, 1.0, 1.0)


def remembered(
    key: Callable[[Instance], Hashable],
) -> Callable[[Callable[[Instance], Result]], Callable[[Instance], Result]]:
    """Keeps the last result by `key`, since every batch brings a new copy of its instance."""

    def decorate(function: Callable[[Instance], Result]) -> Callable[[Instance], Result]:
        last: list[tuple[Hashable, Result]] = []

        def remembering(instance: Instance) -> Result:
            found = next((pair for pair in last[:] if pair[0] == key(instance)), None)
            last[:] = [found := found or (key(instance), function(instance))]
            return found[1]

        return remembering

    return decorate


def tolerant_floor(model: Scaled) -> float:
    """The least share of its power that an accepted design puts on the target."""
    return model.floor * (1 - SLACK) / (1 + SLACK)


@remembered(lambda instance: (instance.radar_key, instance.rail))
def space_of(instance: Instance) -> Space:
    """Tabulate the mainlobe, the sidelobes and their tapers (radar proof, steps 1 and 2)."""
    slopes, sidelobes, mainlobe = angle_weights(instance)
    model = radar_model(instance, np.linspace(*instance.rail, instance.n_tx))
    slopes = slopes - model.beam_slope
    weights = np.vstack([mainlobe, sidelobes * tapers_of(instance)])
    return Space(
        lag_table(slopes, weights, instance.aperture_wavelengths),
        weights.sum(axis=1),
        instance.min_spacing_wavelengths - SLACK,
        tolerant_floor(model),
        64 * instance.n_tx * model.data_error,
    )


def tapers_of(instance: Instance) -> Array:
    """Factors (tapers, angles) from 0 to 1 for the sidelobes' weights. The first row is all 1.

    Leaving sidelobes out only lowers the ISLR. Those near endfire weigh little, but make every
    entry ripple, so large boxes do far better without them.
    """
    sines = np.sin(np.deg2rad(instance.angles_deg))
    inward, away = 1 - np.abs(sines), np.abs(sines - np.sin(np.deg2rad(instance.target_deg)))
    tapers = [_ramp(inward / edge) * _ramp(1.7 * (1 - away / reach)) for edge, reach in _TAPERS]
    return np.vstack([np.ones(sines.size), *tapers])


def _ramp(values: Array) -> Array:
    """Rises smoothly from 0 to 1 as `values` do."""
    return np.sin(np.pi / 2 * np.clip(values, 0, 1)) ** 2


def all_positions(instance: Instance, *, anywhere: bool = False) -> Array:
    """A box that holds every array that the referee accepts, or with `anywhere` a copy of each that
    was slid to start at 0."""
    drift = SLACK * np.arange(1, instance.n_tx + 1)
    low = packed_array(instance)
    box = np.array([low - drift, low + spare_rail(instance) + drift[::-1]])
    if anywhere:
        box += [[-instance.rail[0]], [SLACK - instance.rail[0]]]
        box[:, 0] = 0
    elif instance.is_pinned:
        box[1, 0] = SLACK
    return box


def all_gaps(instance: Instance) -> Array:
    """The same, as a box of gaps."""
    least = instance.min_spacing_wavelengths
    most = least + spare_rail(instance) + SLACK * (instance.n_tx + 1)
    return np.repeat([[least - SLACK], [most]], instance.n_tx - 1, axis=1)


def gaps_between(space: Space, positions: Array) -> Array:
    """A box of gaps that holds the admissible arrays in a box of positions."""
    low, high = positions
    least = np.maximum(low[1:] - high[:-1] - _OUTWARD, space.least_gap)
    return np.array([least, high[1:] - low[:-1] + _OUTWARD])


@helper
def tighten(gaps: Array, positions: Array) -> bool:
    """Shrink both boxes to the arrays that lie in both. False if there is none."""
    count = gaps.shape[1]
    for k in range(count):
        positions[0, k + 1] = max(positions[0, k + 1], positions[0, k] + gaps[0, k] - _OUTWARD)
        positions[1, k + 1] = min(positions[1, k + 1], positions[1, k] + gaps[1, k] + _OUTWARD)
    for k in range(count - 1, -1, -1):
        positions[0, k] = max(positions[0, k], positions[0, k + 1] - gaps[1, k] - _OUTWARD)
        positions[1, k] = min(positions[1, k], positions[1, k + 1] - gaps[0, k] + _OUTWARD)
        gaps[0, k] = max(gaps[0, k], positions[0, k + 1] - positions[1, k] - _OUTWARD)
        gaps[1, k] = min(gaps[1, k], positions[1, k + 1] - positions[0, k] + _OUTWARD)
        if gaps[0, k] > gaps[1, k] or positions[0, k + 1] > positions[1, k + 1]:
            return False
    return positions[0, 0] <= positions[1, 0]
