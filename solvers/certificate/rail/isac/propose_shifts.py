"""For each class, the mixture of its best phases that a shift should be centred on."""

import math

import numpy as np

from solvers.certificate.rail.isac.propose_arcs import Samples
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

_STEPS = 4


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


@kernel((Samples.new(np.ones(2, complex), np.ones((2, 2)), 2), *[example(complex, 2)] * 2))
def best_mixtures(samples: Samples, metric: Array, centres: Array) -> tuple[Array, Array]:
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
                points[a, i] = -centres[c, i]
                for j in range(size):
                    points[a, i] += metric[i, j] * samples.offsets[c, a, j]
        _mix(samples.costs[c, :count], points, shares, points[kept])
        for a in range(count):
            powers[c] += shares[a] * samples.powers[c, a]
            for j in range(size):
                offsets[c, j] += times(samples.offsets[c, a, j], shares[a])
    return powers, offsets
