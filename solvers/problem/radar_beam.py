"""The exact radar-only optimum at fixed positions.

With C = ââᴴ - floor·I, minimise wᴴB_SL w / wᴴB_ML w subject to wᴴCw ≥ 0. The value is the
maximum over m ≥ 0 of the least generalized eigenvalue of (B_SL - mC, B_ML).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.optimize import brentq

from solvers.problem.classes import radar_class
from solvers.problem.instance import Array, Instance
from solvers.problem.scaled import Scaled

_RIDGE = 1e-13  # B_SL is singular on coarse grids and very tight arrays
_LARGEST_MULTIPLIER = 1e7


@dataclass(frozen=True, eq=False)
class RadarBeam:
    """The unit beam w (n_tx,), its linear ISLR, and the illumination multiplier m."""

    beam: Array
    islr: float
    multiplier: float


def radar_model(instance: Instance, positions: Array) -> Scaled:
    return Scaled(instance, positions, radar_class(instance))


def optimal_beam(model: Scaled) -> RadarBeam:
    """The best beam that illuminates enough. The model's users are ignored."""
    illumination = illumination_form(model, model.floor)
    ends: dict[bool, tuple[float, Array]] = {True: (_LARGEST_MULTIPLIER, model.beam)}

    def surplus(multiplier: float) -> float:
        try:
            beam = eigen_beams(model, multiplier)[1][:, 0]
        except LinAlgError:  # past the maximum, where the pencil is no longer definite
            return 1.0
        found = _form(illumination, beam)
        ends[found >= 0] = (multiplier, beam)
        return found

    if surplus(0.0) >= 0:
        multiplier, beam = ends.get(True, (0.0, model.beam))
    else:
        low, high = 0.0, 0.05
        while high < _LARGEST_MULTIPLIER and surplus(high) < 0:
            low, high = high, 4 * high
        if high < _LARGEST_MULTIPLIER:
            brentq(surplus, low, high, xtol=1e-14, rtol=1e-11, maxiter=200, disp=False)
        multiplier, beam = ends[False][0], _just_lit(model, ends[False][1], ends[True][1])
    ratio = _form(model.sidelobe_gram, beam) / _form(model.mainlobe_gram, beam)
    return RadarBeam(beam, max(ratio, _RIDGE), multiplier)


def eigen_beams(model: Scaled, multiplier: float) -> tuple[Array, Array]:
    """The pencil's ratios in ascending order, and its unit eigenvectors as columns."""
    shifted = model.sidelobe_gram - multiplier * illumination_form(model, model.floor)
    shifted += _RIDGE * np.eye(len(shifted))
    # B_ML is numerically singular, so the pencil is inverted.
    gains, beams = eigh(model.mainlobe_gram, shifted, check_finite=False)
    return 1 / np.maximum(gains[::-1], 1e-300), beams[:, ::-1] / np.linalg.norm(beams, axis=0)[::-1]


def illumination_form(model: Scaled, floor: float) -> Array:
    """C, with wᴴCw ≥ 0 for beams that illuminate enough."""
    return np.outer(model.beam, model.beam.conj()) - floor * np.eye(model.instance.n_tx)


def _just_lit(model: Scaled, dark: Array, lit: Array) -> Array:
    """The combination of two beams on the illumination boundary.

    When the eigenvalue is repeated at the best multiplier, both lie in its eigenspace, and so
    does the result.
    """
    illumination = illumination_form(model, model.floor)
    dark, lit = (w * np.exp(-1j * np.angle(np.vdot(model.beam, w))) for w in (dark, lit))

    def surplus(share: float) -> float:
        return _form(illumination, dark + share * (lit - dark))

    share = brentq(surplus, 0, 1, xtol=1e-15, disp=False) if surplus(0) < 0 < surplus(1) else 1.0
    beam = dark + share * (lit - dark)
    return beam / np.linalg.norm(beam)


def _form(matrix: Array, vector: Array) -> float:
    return float(np.vdot(vector, matrix @ vector).real)
