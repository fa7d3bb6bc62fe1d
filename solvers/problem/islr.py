"""The 3D ISLR and its gradients without an FFT.

With z_b = x_b·conj(âᴴx_b), Parseval's identity gives ML = z̄ᴴB_ML z̄ and
ISL = mean (z_b - z̄)ᴴB(z_b - z̄) + z̄ᴴB_SL z̄, a sum in which nothing cancels.
"""

from typing import NamedTuple

import numpy as np

from solvers.problem.compiled import kernel
from solvers.problem.instance import Array
from solvers.problem.scaled import Scaled


class Islr(NamedTuple):
    """The linear ratio, ML, z̄, and the gradient ∂/∂Re x + j·∂/∂Im x shaped like x."""

    value: float
    mainlobe: float
    mean: Array
    gradient: Array


def islr(model: Scaled, x: Array) -> Islr:
    """Evaluate a scaled waveform in O(classes·n_tx²)."""
    return islr_from_grams(x, model.weight, model.beam, model.sidelobe_gram, model.mainlobe_gram)


def islr_from_grams(
    x: Array, weight: Array, beam: Array, sidelobe_gram: Array, mainlobe_gram: Array
) -> Islr:
    return Islr(*_islr(x, weight, beam, sidelobe_gram, mainlobe_gram))


def correlations(model: Scaled, x: Array) -> Array:
    """z: (classes, n_tx)."""
    return x * (x.conj() @ model.beam)[:, None]


def islr_position_gradient(model: Scaled, x: Array, at: Islr) -> Array:
    """∂ISLR/∂d with x held, given the evaluation `at` the same point."""
    z = correlations(model, x)
    total_slope, mainlobe_slope = model.gram_slopes
    scaled_mean = (1 + at.value) * at.mean
    through_grams = (total_slope * ((model.weight * z.T.conj()) @ z)).sum(axis=1)
    through_grams -= at.mean.conj() * (mainlobe_slope @ scaled_mean)
    by_z = z @ model.gram.T - model.mainlobe_gram @ scaled_mean
    along = model.weight * np.einsum("ci,ci->c", by_z.conj(), x)
    through_beam = model.beam_slope * model.beam * (along @ x.conj())
    return 2 * (through_grams + through_beam).real / at.mainlobe


def constraint_position_gradient(
    model: Scaled, x: Array, row_multipliers: Array, illumination_multiplier: float
) -> Array:
    """∂/∂d of Σ λ·Re(gᴴx) + ν·illumination, with x held."""
    rows = np.einsum("cr,cri->ci", row_multipliers, model.row_slopes)
    lit = (model.weight * (x @ model.beam.conj())) @ x.conj() * model.beam_slope * model.beam
    return (np.einsum("ci,ci->i", rows.conj(), x) + 2 * illumination_multiplier * lit).real


@kernel("(c16[:, ::1], f8[::1], c16[::1], c16[:, ::1], c16[:, ::1])")
def _islr(
    x: Array, weight: Array, beam: Array, sidelobe_gram: Array, mainlobe_gram: Array
) -> tuple[float, float, Array, Array]:
    count, size = x.shape
    at_target = np.zeros(count, np.complex128)
    mean = np.zeros(size, np.complex128)
    for c in range(count):
        u = 0j
        for i in range(size):
            u += beam[i].conjugate() * x[c, i]
        at_target[c] = u
        for i in range(size):
            mean[i] += x[c, i] * (weight[c] * u.conjugate())

    gram = np.empty((size, size), np.complex128)
    side, main = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    sidelobes = mainlobe = 0.0
    for i in range(size):
        for j in range(size):
            gram[i, j] = sidelobe_gram[i, j] + mainlobe_gram[i, j]
            side[i] += sidelobe_gram[i, j] * mean[j]
            main[i] += mainlobe_gram[i, j] * mean[j]
        sidelobes += (mean[i].conjugate() * side[i]).real
        mainlobe += (mean[i].conjugate() * main[i]).real

    gradient = np.empty((count, size), np.complex128)
    spread = np.empty(size, np.complex128)
    for c in range(count):
        for i in range(size):
            spread[i] = x[c, i] * at_target[c].conjugate() - mean[i]
        for i in range(size):
            total = 0j
            for j in range(size):
                total += gram[i, j] * spread[j]
            gradient[c, i] = total
            sidelobes += weight[c] * (spread[i].conjugate() * total).real

    ratio = sidelobes / mainlobe
    for i in range(size):
        side[i] -= ratio * main[i]
    for c in range(count):
        along = 0j
        for i in range(size):
            gradient[c, i] += side[i]
            along += gradient[c, i].conjugate() * x[c, i]
        scale = 2 * weight[c] / mainlobe
        for i in range(size):
            gradient[c, i] = gradient[c, i] * (scale * at_target[c]) + beam[i] * (scale * along)
    return ratio, mainlobe, mean, gradient
