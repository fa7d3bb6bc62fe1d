"""The kernels behind `propose_cut.py`. No proof depends on them. Throughout, m = n_tx - 1."""

import math

import numpy as np

from solvers.certificate.rail.isac.small_matrices import mean_row
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper, kernel

_BENDS = 0.0, 0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0
_UNBOUNDED = 1.5  # a range of s that passes this on both sides hardly limits it
_CURVATURE = 3.2  # of the bound along a position, over that of the steering vectors alone
_ERROR_WEIGHT = 4.0  # errors shrink faster than curvature's loss when a range is halved
_IDLE_USER = 0.3  # the weight, in a class's ω, of a user whose CI is slack


@helper
def _least_on_range(
    low: float, high: float, descent: float, natural: float, bend: float
) -> tuple[float, float, float]:
    """Minimise the guide's model along one real part of s. Returns the value, the point and η."""
    total = max(natural + bend, 0.01)
    free = (descent + bend * (low + high) / 2) / total
    inside = min(max(free, low), high)
    value = inside * (natural * inside - 2 * descent) + bend * (inside - low) * (inside - high)
    return value, inside, (inside - free) * total


@kernel("(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def best_bends(
    beams: Array, descent: Array, stiffness: Array, softness: Array, least_bends: Array
) -> tuple[Array, Array, Array]:
    """The s (2m,) at which the guide's model is least in `beams`, η (2m,), and the bends (m,)."""
    points, prices, bends = np.zeros(descent.size), np.zeros(descent.size), np.zeros(softness.size)
    for i in range(softness.size):
        most, natural = -math.inf, stiffness[2 * i]
        for share in _BENDS:
            bend = max(share * (1 - min(natural, 1.0)), least_bends[i])
            value = -softness[i] / max(natural + bend, 0.01)
            for j in range(2 * i, 2 * i + 2):
                value += _least_on_range(beams[0, j], beams[1, j], descent[j], natural, bend)[0]
            if value > most:
                most, bends[i] = value, bend
        for j in range(2 * i, 2 * i + 2):
            found = _least_on_range(beams[0, j], beams[1, j], descent[j], natural, bends[i])
            points[j], prices[j] = found[1], found[2]
    return points, prices, bends


@kernel("(c16[:, ::1], f8[::1], f8[:, ::1], f8[::1])")
def moved_offsets(offsets: Array, weight: Array, beams: Array, wanted: Array) -> Array:
    """Add one vector to all `offsets`, to give the mean `wanted` (2m,) where `beams` limit it."""
    mean, found = mean_row(weight, offsets), offsets.copy()
    for j in range(wanted.size):
        if beams[0, j] >= -_UNBOUNDED or beams[1, j] <= _UNBOUNDED:
            unit = 1j if j % 2 else 1 + 0j
            step = times(unit, wanted[j] - dot(unit, mean[j // 2]))
            for c in range(weight.size):
                found[c, j // 2] += step
    return found


@kernel("(f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1])")
def aim_step(
    values: Array, corners: Array, signs: Array, x: Array, stiffness: Array, errors: Array
) -> tuple[Array, Array, float]:
    """A Newton step from `x` toward the box's worst array, each position's loss, and its gain.

    `values` are a cut's, and `corners` are its bounds after the test. They may be empty.
    """
    moved, losses, gain, loss, total = x.copy(), np.zeros(x.size), 0.0, 0.0, 1e-300
    for i in range(x.size):
        slope = 0.0
        for v in range(corners.size):
            slope += signs[i, v + 1] * corners[v] / corners.size
        moved[i] = min(max(x[i] - slope / (2 * _CURVATURE * stiffness[i] + 1e-300), -1.0), 1.0)
        losses[i] = (stiffness[i] + _ERROR_WEIGHT * errors[i]) * (signs[i, 1] != 0)
        gain += slope * (moved[i] - x[i])
        loss, total = loss + errors[i] / 2 + 0.3 * stiffness[i], total + losses[i]
    at_aim = 0.0
    for v in range(1, corners.size + 1):
        value = min(values[0, v], values[1, v]) / corners.size
        for i in range(x.size):
            value *= 1 + signs[i, v] * x[i]
        at_aim += value
    if corners.size:
        loss += max(min(values[0, 0], values[1, 0]) - at_aim, 0.0)
    for i in range(x.size):
        losses[i] *= loss / total
    return moved, losses, abs(gain)


@helper
def _set_channel(gains: Array, steering: Array, channel: Array) -> None:
    for k in range(len(gains)):
        for i in range(channel.shape[1]):
            channel[k, i] = 0
            for path in range(gains.shape[1]):
                channel[k, i] += gains[k, path] * steering[k, path, i]


@kernel("(c16[:, :, ::1], i8[::1], c16[:, :, :, ::1], c16[:, ::1], f8[:, ::1])")
def phase_rates(
    gains: Array, subcarrier: Array, steering: Array, expected: Array, multipliers: Array
) -> Array:
    """How fast each class's best phase turns with each position: as its users' phases do.

    `steering` (2, users, paths, n_tx) holds each path's vector and its slope. Returns (classes,
    n_tx), in radians a wavelength.
    """
    (classes, size), users = expected.shape, gains.shape[1]
    rates, channel = np.zeros((classes, size)), np.zeros((2, users, size), np.complex128)
    sides = multipliers.shape[1] // users
    for c in range(classes):
        if c == 0 or subcarrier[c] != subcarrier[c - 1]:
            for part in range(2):
                _set_channel(gains[subcarrier[c]], steering[part], channel[part])
        total = 1e-100
        for k in range(users):
            received, along, power, weight = 0j, 0j, 0.0, _IDLE_USER
            for i in range(size):
                received += channel[0, k, i].conjugate() * expected[c, i]
                along, power = along + channel[0, k, i], power + square(channel[0, k, i])
            for side in range(sides):
                weight = 1.0 if multipliers[c, k * sides + side] else weight
            weight /= max(power - square(along) / size, 1e-100)
            total += weight * square(received)
            for i in range(size):
                rates[c, i] += weight * dot(1j * received * channel[1, k, i], expected[c, i])
        for i in range(size):
            rates[c, i] /= total
    return rates


@kernel("(f8[:, ::1], c16[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], i8[::1], f8[::1], c16[:, ::1])")
def paid_for_errors(
    multipliers: Array,
    rows: Array,
    prices: Array,
    errors: Array,
    subcarrier: Array,
    weight: Array,
    expected: Array,
) -> Array:
    """About what each antenna's channel `errors` cost a cut: (n_tx,).

    `prices` are `ClassTerms.errors`, and `multipliers` each class's λ at its best phase.
    """
    (classes, users, sides), size = rows.shape, len(errors)
    paid, total, second = np.zeros(size), 1e-300, 0.0
    for c in range(classes):
        for k in range(users):
            row_sum = 0j
            for side in range(sides):
                row_sum += times(rows[c, k, side], multipliers[c, k * sides + side])
            second += weight[c] * square(row_sum) * prices[c, k, 1]
            for i in range(size):
                own = math.sqrt(square(row_sum) * square(expected[c, i]))
                paid[i] += weight[c] * own * errors[i, subcarrier[c], k]
    for i in range(size):
        total += paid[i]
    for i in range(size):
        paid[i] *= 3 + 2 * second / total
    return paid
