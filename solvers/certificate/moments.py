"""What the search for a cut needs to know of a sweep's waveform."""

import numpy as np

from solvers.problem import Array
from solvers.problem.compiled import kernel


@kernel("(c16[:, ::1], f8[::1], c16[::1], c16[:, ::1], c16[:, ::1], c16[::1])")
def moments(
    x: Array, weight: Array, beam: Array, directions: Array, shifts: Array, point: Array
) -> tuple[float, float, Array, Array]:
    """Power, illumination, and for s_b = Fᴴz_b: s_b - s (k, classes), and the spreads (k,).

    A spread is the mean of |s_b - point - shift|², which is what a unit of drop costs.
    """
    power = illumination = 0.0
    deviations, spreads = np.empty_like(shifts), np.zeros(point.size)
    means = np.zeros(point.size, np.complex128)
    for c in range(len(x)):
        along = 0j
        for i in range(beam.size):
            along += beam[i].conjugate() * x[c, i]
            power += weight[c] * (x[c, i].real ** 2 + x[c, i].imag ** 2)
        illumination += weight[c] * (along.real**2 + along.imag**2)
        for k in range(point.size):
            s = 0j
            for i in range(beam.size):
                s += directions[i, k].conjugate() * x[c, i]
            deviations[k, c] = s = s * along.conjugate()
            means[k] += s * weight[c]
            s -= point[k] + shifts[k, c]
            spreads[k] += weight[c] * (s.real**2 + s.imag**2)
    for k in range(point.size):
        for c in range(len(x)):
            deviations[k, c] -= means[k]
    return power, illumination, deviations, spreads
