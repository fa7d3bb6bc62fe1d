"""A weak bound over all positions that needs no search (Lemma 22).

On a rail of finite length, the sidelobes of any beam nearly determine its mainlobe. So they cannot
be arbitrarily small, however many antennas there are.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from solvers.certificate.rail.space import SLACK, tolerant_floor
from solvers.problem import Array, Instance
from solvers.problem.radar_beam import radar_model
from solvers.problem.scaled import angle_weights

_STEP, _SEARCH_STEP = 2.0**-7, 2.0**-4  # wavelengths between the positions that are sampled
# These keep it within a second: all angles, the mainlobe's, and angles times wavelengths.
_MOST_ANGLES, _MOST_IN_LOBE, _MOST_SIZE = 1000, 100, 20_000
_RIDGES = np.logspace(-10, -1, 28)
_TARGET_WEIGHTS = np.logspace(-6, 1, 29)
_MARGIN = 0.999  # far more than rounding, or a finer sampling, can take
_KEPT_SHARE = 0.998


class ApertureProof(NamedTuple):
    """No feasible design has a linear ISLR below `ratio`. The rest is for a ratio of 1."""

    ratio: float
    interpolator: Array  # (mainlobe angles + 1, sidelobe angles): Q
    target_weight: float  # m/n


NO_PROOF = ApertureProof(0.0, np.zeros((0, 0)), 0.0)


def aperture_bound(instance: Instance) -> ApertureProof:
    """The ratio is 0 without illumination, and where the rail is long or the angles are many."""
    slopes, sidelobes, mainlobe = angle_weights(instance)
    model, lobe = radar_model(instance, np.zeros(instance.n_tx)), instance.in_mainlobe
    floor, half = tolerant_floor(model), instance.aperture_wavelengths / 2 + SLACK
    is_small = lobe.size <= _MOST_ANGLES and 2 * half * lobe.size <= _MOST_SIZE
    if not (floor > 0 and is_small and sidelobes.any() and 0 < lobe.sum() <= _MOST_IN_LOBE):
        return NO_PROOF
    rates = (slopes - model.beam_slope).imag
    given, wanted, roots = rates[~lobe], np.append(rates[lobe], 0.0), np.sqrt(sidelobes[~lobe])

    @cache
    def steering(step: float) -> tuple[Array, Array]:
        places = np.linspace(-half, half, int(2 * half / step) + 2)
        return np.exp(1j * np.outer(wanted, places)), np.exp(1j * np.outer(given, places))

    def scaled(fit: Array, step: float, target_weights: Array) -> ApertureProof:
        """The best proof from `fit`, which gives the unweighted mainlobe and target."""
        squares = np.abs(steering(step)[0] - (fit * roots) @ steering(step)[1]) ** 2
        gram, proofs = fit @ fit.T, []
        for target_weight in target_weights:
            weights = np.append(mainlobe[lobe], target_weight)
            interpolator = np.sqrt(weights)[:, None] * fit
            norm = np.sqrt(np.linalg.eigvalsh(gram * np.sqrt(np.outer(weights, weights)))[-1])
            bend = np.sqrt(weights @ wanted**4) + norm * np.linalg.norm(roots * given**2)
            error = np.sqrt((weights @ squares).max()) + bend * _STEP**2 / 8
            ratio = _MARGIN * (_MARGIN - error**2 / (target_weight * floor)) / (norm**2 + 1e-100)
            proofs.append(ApertureProof(float(ratio), interpolator, float(target_weight)))
        return max(proofs, key=lambda proof: proof.ratio)

    # Least squares with Chebyshev's weight on the rail, which keeps the greatest error small.
    values, vectors = np.linalg.eigh(np.outer(roots, roots) * j0(half * (given[:, None] - given)))
    cross = (j0(half * (wanted[:, None] - given)) * roots) @ vectors
    fits = [cross / (np.maximum(values, 0) + ridge) @ vectors.T for ridge in _RIDGES]
    fit = max(fits, key=lambda fit: scaled(fit, _SEARCH_STEP, _TARGET_WEIGHTS[::2]).ratio)
    best = scaled(fit, _STEP, _TARGET_WEIGHTS)
    return best if best.ratio > 0 else NO_PROOF


def claimed_ratio(instance: Instance) -> float:
    """A little less than the bound, so that other hardware can prove it too."""
    return _KEPT_SHARE * aperture_bound(instance).ratio
