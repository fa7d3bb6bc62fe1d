"""Arrays with the structure that the best large arrays have.

The receiver cancels the grating lobes of a *comb*: antennas that stand n_rx/2 wavelengths apart.
Where one comb cannot hold all antennas, the best arrays are close to two interleaved combs.
"""

import numpy as np

from solvers.problem import Array, Instance
from solvers.problem.arrays import project_positions

_OFFSET_STEP = 0.25  # wavelengths, between the offsets of the second comb
_SAME_SITE = 0.3  # wavelengths


def comb_arrays(instance: Instance) -> Array:
    """Every pair of combs that fits the rail: (count, n_tx). It is empty if none does."""
    size, period, least = instance.n_tx, instance.n_rx / 2, instance.min_spacing_wavelengths
    offsets = np.arange(
        max(least, _OFFSET_STEP), period - least + 1e-9, max(_OFFSET_STEP, period / 12)
    )
    arrays = [
        np.sort(
            np.append(period * np.arange(long), period * (first + np.arange(size - long)) + offset)
        )
        for long in range((size + 1) // 2, size)
        for first in range(2 * long - size if 2 * long > size else 1)
        for offset in offsets
    ]
    found = np.reshape(arrays, (-1, size))
    return instance.rail[0] + found[found[:, -1] <= instance.aperture_wavelengths]


def recombed(instance: Instance, positions: Array) -> list[Array]:
    """Each array that has one antenna moved to where it continues a comb, or beside another."""
    period, least = instance.n_rx / 2, instance.min_spacing_wavelengths
    arrays = []
    for moved in range(positions.size):
        rest, taken = np.delete(positions, moved), [positions[moved]]
        for site in np.concatenate([rest + period, rest - period, rest + least, rest - least]):
            is_free = np.abs(rest - site).min() > least - _SAME_SITE / 2
            if not is_free or np.abs(np.subtract(taken, site)).min() < _SAME_SITE:
                continue
            taken.append(site)
            array = np.sort(np.append(rest, site))
            array += (
                instance.rail[0] - array[0]
                if instance.is_pinned
                else max(instance.rail[0] - array[0], 0)
            )
            if array[-1] <= instance.rail[1] + _SAME_SITE:
                arrays.append(project_positions(instance, array))
    return arrays
