"""Steering vectors over a range of one antenna's position, as series (ISAC proof, step 2).

At d = centre + x·half, e^{jωd} = e^{jω·centre}·Σ jᵏ·(2 if k else 1)·J_k(ω·half)·T_k(x),
and |T_k(x)| ≤ 1. The first two terms are a line in x. The beam's own phase is divided out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import jv

from solvers.certificate.rail.isac.corner_terms import Frame
from solvers.problem import Array, Instance
from solvers.problem.arrays import movable_antennas
from solvers.problem.classes import merged_classes
from solvers.problem.scaled import Scaled, angle_weights, ci_sides, row_error, scaled_paths

WIDEST = 0.34  # wavelengths; the widest range that is expanded
_ORDERS = 5
_KEPT_BYTES = 2**26


class Series(NamedTuple):
    """One antenna's Chebyshev series, or with a leading axis every antenna's."""

    half: Array  # the half-width of the range, in wavelengths
    angles: Array  # (orders, angles), weighted so that B = Σ aaᴴ
    tail: Array  # the squared norm of what `angles` leaves out
    lobe_error: Array  # the squared error of the mainlobe's lines
    paths: Array  # (2, users·paths): a line for each path
    channel_errors: Array  # (subcarriers, users): the error of each channel's line
    channel_slopes: Array  # (users,): a bound on the slope of each channel's line
    steepness: Array  # the squared norm of the slope in `angles`


class SeriesModel:
    """What cuts need of an instance.

    `basis` (n_tx, n_tx) is real and orthogonal, and starts with the beam. `signs` (n_tx, 1 +
    corners) holds each corner's x, after a column for the aim. `reach` (n_tx,) is the greatest x:
    1, or 0 for a pinned antenna.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, size, classes = instance, instance.n_tx, merged_classes(instance)
        scaled = Scaled(instance, np.linspace(*instance.rail, size), classes)
        self.gains, path_slopes = scaled_paths(instance)
        symbols = np.exp(2j * np.pi / instance.psk_order * classes.symbols)
        self.frame = Frame(
            classes.subcarrier.astype(np.int64),
            classes.weight,
            symbols[..., None] * ci_sides(instance.psk_order) / 2,
            self.gains.swapaxes(0, 1).copy(),
        )
        slopes, sidelobes, mainlobe = angle_weights(instance)
        self.roots, self.lobe = np.sqrt(sidelobes + mainlobe), np.flatnonzero(instance.in_mainlobe)
        self.rates = (np.append(slopes, path_slopes) - scaled.beam_slope).imag
        self.strengths = np.abs(self.gains).max(axis=1)
        self.user_shares = 1 / (instance.n_users * (self.strengths**2).sum(axis=1) + 1e-200)
        self.rounding = 64 * size * scaled.data_error
        self._row_error = row_error(scaled)
        self.basis = dct(np.eye(size), norm="ortho", axis=0).T.astype(complex, order="C")
        self.moving = np.arange(size)[movable_antennas(instance)]
        bits = np.arange(2**self.moving.size) >> np.arange(self.moving.size)[::-1, None] & 1
        self.signs = np.zeros((size, 1 + bits.shape[1]))
        self.signs[self.moving, 1:] = 2 * bits - 1
        self.reach, self.identity = np.abs(self.signs[:, 1]), np.eye(size - 1)
        each = 16 * _ORDERS * self.rates.size + 8 * self.gains[..., 0].size
        self._terms = lru_cache(64)(self._coefficients)
        self._antenna = lru_cache(max(min(_KEPT_BYTES // each, 2048), 4 * size))(self._expand)

    def series(self, positions: Array) -> Series:
        """For a box of positions (2, n_tx), no wider than WIDEST."""
        moves = self.signs[:, 1].astype(bool).tolist()
        return Series(
            *map(np.array, zip(*map(self._antenna, *positions.tolist(), moves), strict=True))
        )

    def _coefficients(self, half: float, moves: bool) -> tuple[Array, Array]:
        """(orders, rates), and a bound on the rest from |J_k(a)| ≤ (a/2)ᵏ/k!."""
        angles, orders = self.rates * half, np.arange(_ORDERS)[:, None]
        terms = jv(orders, angles) * 1j**orders * np.where(orders, 2, 1)
        reach = np.abs(angles) / 2
        tail = 2 * reach**_ORDERS / math.factorial(_ORDERS) / (1 - reach / (_ORDERS + 1))
        if not moves:
            tail, terms[1] = tail + np.abs(terms[1]), 0
        return terms, tail

    def _expand(self, low: float, high: float, moves: bool) -> Series:
        if not 0 <= high - low <= WIDEST:
            raise ValueError("a range of positions is too wide to expand")
        # Rounded up to few digits, so that equal widths share their Bessel functions.
        half = float(np.float32((high - low) / 2 * (1 + 1e-6) + 1e-10))
        terms, tail = self._terms(half, moves)
        terms, count = terms * np.exp(0.5j * (low + high) * self.rates), self.roots.size
        angles, angle_tail = terms[:, :count] * self.roots, tail[:count] * self.roots
        lobe = np.abs(angles[2:, self.lobe]).sum(axis=0) + angle_tail[self.lobe]
        bends = terms[2:, count:].T.reshape(*self.strengths.shape, -1)
        errors = np.abs(self.gains @ bends).sum(axis=2).T + self._row_error
        errors += (self.strengths * tail[count:].reshape(self.strengths.shape)).sum(axis=1)
        paths = terms[:2, count:].copy()
        slopes = (self.strengths * np.abs(paths[1]).reshape(self.strengths.shape)).sum(axis=1)
        steepness = np.vdot(angles[1], angles[1]).real
        tail = angle_tail @ angle_tail
        return Series(np.array(half), angles, tail, lobe @ lobe, paths, errors, slopes, steepness)
