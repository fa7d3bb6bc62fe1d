"""What PDD-AO needs of one array. It is built again for every trial step of the positions."""

from typing import NamedTuple

import numpy as np

from solvers.problem import Array
from solvers.problem.compiled import kernel
from solvers.problem.scaled import Scaled, angle_weights, scaled_paths


class Antennas(NamedTuple):
    """The parts of `Scaled` that depend on the positions. The slopes are zero if none can move."""

    positions: Array  # (n_tx,), in wavelengths
    beam: Array  # (n_tx,): â
    grams: Array  # (4, n_tx, n_tx): B_SL, B_ML, and their slopes as in `Scaled.gram_slopes`
    channels: Array  # (2, subcarriers, users, n_tx): each entry, and its slope in its own position


def held(model: Scaled) -> Antennas:
    """At the model's own positions. This also serves an instance that has channel matrices."""
    grams = np.array([model.sidelobe_gram, model.mainlobe_gram])
    channels = np.ascontiguousarray([model.channel, np.zeros_like(model.channel)])
    return Antennas(model.positions, model.beam, np.vstack([grams, 0 * grams]), channels)


def moved(model: Scaled, positions: Array) -> Antennas:
    """At other `positions` (n_tx,), with the slopes."""
    grams = _grams(positions, *angle_weights(model.instance))
    channels = _channels(positions, *scaled_paths(model.instance))
    beam = np.exp(model.beam_slope * positions) / positions.size**0.5
    return Antennas(positions, beam, grams, channels)


@kernel("(f8[::1], c16[::1], f8[::1], f8[::1])")
def _grams(positions: Array, slopes: Array, sidelobes: Array, mainlobe: Array) -> Array:
    size = positions.size
    grams, steering = np.zeros((4, size, size), np.complex128), np.zeros(size, np.complex128)
    for g in range(slopes.size):
        lobe, weight = int(mainlobe[g] > 0), sidelobes[g] + mainlobe[g]
        for i in range(size):
            phase = slopes[g].imag * positions[i]
            steering[i] = complex(np.cos(phase), np.sin(phase))
            for j in range(i + 1):
                entry = steering[i] * steering[j].conjugate() * weight
                grams[lobe, i, j] += entry
                grams[2 + lobe, i, j] += entry * slopes[g]
    for i in range(size):
        for j in range(i):
            for lobe in range(2):
                grams[lobe, j, i] = grams[lobe, i, j].conjugate()
                grams[2 + lobe, j, i] = -grams[2 + lobe, i, j].conjugate()
    return grams


@kernel("(f8[::1], c16[:, :, ::1], c16[:, ::1])")
def _channels(positions: Array, gains: Array, slopes: Array) -> Array:
    users, subcarriers, paths = gains.shape
    channels = np.zeros((2, subcarriers, users, positions.size), np.complex128)
    for k in range(users):
        for path in range(paths):
            for i in range(positions.size):
                phase = slopes[k, path].imag * positions[i]
                steering = complex(np.cos(phase), np.sin(phase))
                slope = steering * slopes[k, path]
                for n in range(subcarriers):
                    channels[0, n, k, i] += gains[k, n, path] * steering
                    channels[1, n, k, i] += gains[k, n, path] * slope
    return channels
