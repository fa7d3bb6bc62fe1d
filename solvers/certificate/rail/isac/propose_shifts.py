"""Where each class's p and w should be expected next. No proof depends on the choice.

A class's best phase can jump, so its shift is centred on a mixture of its best phases. Throughout,
m = n_tx - 1, and the classes are rows.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.isac.cut import Choice, RegionCut
from solvers.certificate.rail.isac.propose_arcs import Samples
from solvers.certificate.rail.isac.small_matrices import adjoint, eigenpairs, mean_row, product
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

_STEPS = 4
_SHIFT_STEP = 0.45
_MIXED_DIRECTIONS = 3
_LEAST_POWER = 0.1


class Expected(NamedTuple):
    """Each class's next p and w, and what the sweep showed."""

    powers: Array  # (classes,)
    offsets: Array  # (classes, m)
    reached: Array  # (2m,): the sweep's s, as real parts
    compliance: Array  # (m,): how far each entry of ξ moves for a unit linear term
    spreads: Array  # (m,): how far the classes fell from their shifts
    mean_power: float  # the sweep's mean p
    power: float  # the mean of ‖z‖²/p
    give: float  # how far `power` falls for a unit of its price


def expected_next(
    weight: Array, beams: Array, choice: Choice, cut: RegionCut, samples: Samples
) -> Expected:
    """One damped step from `choice` toward what the sweep saw. s stays inside `beams`."""
    factor, inverse, softness = _whitened(cut.shared.factor, cut.dropped, choice.price)
    shifts = product(_shifts(choice.powers, choice.offsets, cut.lean, weight), factor.conj())
    powers, shifts, mean, apart = _stepped(samples, weight, shifts, *eigenpairs(softness))
    back = inverse.conj()
    reached, compliance = cut.lean + mean @ back, adjoint(inverse) @ inverse
    own, old = compliance.diagonal().real, mean_row(weight, choice.offsets)
    beam = (old + (reached - old) / (1 + choice.price * own)).view(float)
    beam = np.minimum(np.maximum(beam, beams[0]), beams[1]).view(complex)
    offsets = product(shifts, back)
    spreads, mean_power, power = _complete(
        powers, offsets, product(apart, back), cut.lean, beam, weight
    )
    give = 2 * np.vdot(beam, compliance @ beam).real + 2 * (power - 1) + 1e-3
    return Expected(powers, offsets, reached.view(float), own, spreads, mean_power, power, give)


@kernel("(c16[:, :, ::1], c16[:, ::1], f8)")
def _whitened(factors: Array, dropped: Array, price: float) -> tuple[Array, Array, Array]:
    """The Cholesky factor at the aim, its inverse, and the whitened `dropped` + price·I."""
    size, priced = len(dropped), dropped.copy()
    factor, inverse = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    for i in range(size):
        priced[i, i] += price
        inverse[i, i], factor[i, i] = factors[i, i, 0], 1 / factors[i, i, 0].real
        for k in range(i):
            factor[i, k] = factors[i, k, 0]
            for j in range(k + 1):
                inverse[i, j] -= factor[i, k] * inverse[k, j] * inverse[i, i]
    return factor, inverse, product(inverse, product(priced, adjoint(inverse)))


@kernel("(f8[::1], c16[:, ::1], c16[::1], f8[::1])")
def _shifts(powers: Array, offsets: Array, lean: Array, weight: Array) -> Array:
    """Each class's ξ = w - p·lean, less their mean."""
    found = offsets.copy()
    for c in range(found.shape[0]):
        for i in range(found.shape[1]):
            found[c, i] -= times(lean[i], powers[c])
    mean = mean_row(weight, found)
    for c in range(found.shape[0]):
        for i in range(found.shape[1]):
            found[c, i] -= mean[i]
    return found


@kernel("(f8[::1], c16[:, ::1], c16[:, ::1], c16[::1], c16[::1], f8[::1])")
def _complete(
    powers: Array, offsets: Array, apart: Array, lean: Array, beam: Array, weight: Array
) -> tuple[Array, float, float]:
    """In place, give `powers` the mean 1, and turn the shifts `offsets` into w with mean `beam`.

    Returns the mean square of `apart` (m,), the mean p before, and the mean of ‖z‖²/p.
    """
    spreads, before, after, power = np.zeros(lean.size), 0.0, 0.0, 1.0
    for c in range(weight.size):
        before += weight[c] * powers[c]
    for c in range(weight.size):
        powers[c] = max(powers[c] + 1 - before, _LEAST_POWER)
        after += weight[c] * powers[c]
    for c in range(weight.size):
        powers[c] /= after
        for i in range(lean.size):
            offsets[c, i] += times(lean[i], powers[c] - 1) + beam[i]
            spreads[i] += weight[c] * square(apart[c, i])
            power += weight[c] * square(offsets[c, i]) / powers[c]
    return spreads, before, power


@helper
def _mix(costs: Array, points: Array, shares: Array, here: Array) -> None:
    """Frank-Wolfe steps on the mean cost plus the squared norm of the mean point, `here`."""
    cost = costs[0]
    for a in range(shares.size):
        shares[a] = a == 0
    for i in range(here.size):
        here[i] = points[0, i]
    for _ in range(_STEPS):
        best, best_step, most = 0, 0.0, 0.0
        for a in range(costs.size):
            slope, bend = costs[a] - cost, 1e-300
            for i in range(here.size):
                slope += 2 * dot(here[i], points[a, i] - here[i])
                bend += square(points[a, i] - here[i])
            step = min(max(-slope / (2 * bend), 0.0), 1.0)
            if -step * (slope + bend * step) > most:
                best, best_step, most = a, step, -step * (slope + bend * step)
        for a in range(costs.size):
            shares[a] += best_step * ((a == best) - shares[a])
        cost += best_step * (costs[best] - cost)
        for i in range(here.size):
            here[i] += times(points[best, i] - here[i], best_step)


_SAMPLES = Samples.new(np.ones(2, complex), np.ones((2, 2)), 2)


@kernel((_SAMPLES, *[example(complex, 2)] * 2))
def _best_mixtures(samples: Samples, metric: Array, centres: Array) -> tuple[Array, Array]:
    """Each class's mean p and whitened ξ. Distances from its centre are measured by `metric`."""
    classes, kept, size = samples.offsets.shape
    powers, offsets = np.zeros(classes), np.zeros((classes, size), np.complex128)
    points, shares = np.zeros((kept + 1, len(metric)), np.complex128), np.zeros(kept)
    for c in range(classes):
        count = 1
        while count < kept and samples.costs[c, count] < math.inf:
            count += 1
        for a in range(count):
            for i in range(len(metric)):
                point = 0j
                for j in range(size):
                    point += metric[i, j] * (samples.offsets[c, a, j] - centres[c, j])
                points[a, i] = point
        _mix(samples.costs[c, :count], points, shares, points[kept])
        for a in range(count):
            powers[c] += shares[a] * samples.powers[c, a]
            for j in range(size):
                offsets[c, j] += times(samples.offsets[c, a, j], shares[a])
    return powers, offsets


@kernel((_SAMPLES, example(float, 1), example(complex, 2), example(float, 1), example(complex, 2)))
def _stepped(
    samples: Samples, weight: Array, shifts: Array, softness: Array, directions: Array
) -> tuple[Array, Array, Array, Array]:
    """Move the whitened `shifts` toward the mixtures, least along the softest `directions`.

    Returns each class's p, the new shifts, their mean ξ, and each best phase less its old centre.
    """
    size, mixed = softness.size, min(softness.size, _MIXED_DIRECTIONS)
    damping, metric = adjoint(directions), adjoint(directions[:, size - mixed :])
    for i in range(damping.shape[0]):
        for j in range(damping.shape[1]):
            soft = max(softness[i], 0.0)
            damping[i, j] = times(damping[i, j], _SHIFT_STEP / (1 + soft))
            if i >= size - mixed:
                metric[i - size + mixed, j] *= math.sqrt(soft / (1 + soft))
    centres, apart, best = shifts.copy(), shifts.copy(), mean_row(weight, samples.offsets[:, 0])
    for c in range(shifts.shape[0]):
        for i in range(shifts.shape[1]):
            centres[c, i] += best[i]
            apart[c, i] = samples.offsets[c, 0, i] - centres[c, i]
    powers, offsets = _best_mixtures(samples, metric, centres)
    mean = mean_row(weight, offsets)
    for c in range(shifts.shape[0]):
        for i in range(shifts.shape[1]):
            offsets[c, i] -= mean[i] + shifts[c, i]
    moved = product(offsets, product(directions, damping).T)
    for c in range(shifts.shape[0]):
        for i in range(shifts.shape[1]):
            moved[c, i] += shifts[c, i]
    return powers, moved, mean, apart
