"""One cut: a lower bound on T - L·ML for every feasible design in a region.

Designs are scaled to unit illumination, so CI's threshold becomes t ≥ 1 and the power at most t².
In the model's basis an element is z = (p, w), and the elements' mean is (1, s). A region limits the
positions, t and s. The steps are those of the ISAC proof in docs/certificates.md: `prove` builds
the cut, and `least_value` tests it. Throughout, m = n_tx - 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from solvers.certificate.rail.isac.class_bounds import sweep
from solvers.certificate.rail.isac.class_terms import own_terms, paid_for_errors, twisted_errors
from solvers.certificate.rail.isac.corner_terms import (
    LINEAR,
    PATHS,
    TILT,
    ClassTerms,
    SharedTerms,
    rounding,
    whiten,
)
from solvers.certificate.rail.isac.corners import interpolated, mean_and_wobble, outer_products
from solvers.certificate.rail.isac.propose_arcs import SweepSettings
from solvers.certificate.rail.isac.series import Series, SeriesModel
from solvers.certificate.rail.space import DIMMEST, SLACK
from solvers.problem import Array

FARTHEST = DIMMEST**-0.5  # stands for no limit on s, where u may be below DIMMEST
_THRESHOLD = (1 - SLACK) / math.sqrt(1 + SLACK)
_MARGIN = 1e-9  # of curvature, to absorb rounding errors that multiply an unbounded ξ
_LARGEST = 1e12
# Any positive values are valid for these three. They share out the errors of the lines.
_EVEN_POWER = 0.03  # added to the elements' covariance
_ERROR_CURVATURE = 0.15  # of the channels' relative error: the curvature given up to pay for it
_POWER_STIFFNESS = 4.0  # how much more of it p can afford than ξ


class Region(NamedTuple):
    """A set of designs and arrays (step 1). Each field has its lower end, then its upper end."""

    positions: Array  # (2, n_tx), in wavelengths
    lit: Array  # (2,): u = 1/t², the share of the power budget that illuminates
    beams: Array  # (2, 2m): the real and imaginary parts of s

    @property
    def thresholds(self) -> Array:
        return 1 / np.sqrt(np.maximum(self.lit[::-1], DIMMEST))


class Choice(NamedTuple):
    """Everything that a cut is free to choose. Any values give a valid cut."""

    powers: Array  # (classes,): each class's expected p
    offsets: Array  # (classes, m): each class's expected w
    aim: Array  # (n_tx,): the positions at which the cut is sharpest
    threshold: float  # the t at which it is sharpest
    price: float  # μ, the multiplier of power
    balance: float  # the multiplier of mean p = 1
    box_prices: Array  # (2m,): η, the multipliers of the box of s
    bends: Array  # (m,): j, the part of the mainlobe's concavity that this box pays for
    rotations: Array  # (classes, n_tx): the slope of the twist ω, in radians a wavelength


class Chosen(NamedTuple):
    """What a cut chose, as the independent checker takes it. Its proof.md defines each field."""

    aim: Array
    shares: Array
    expected: Array
    spread: Array
    bends: Array
    box_prices: Array
    given_up: float
    price: float
    balance: float
    twists: Array


class CutTest(NamedTuple):
    """A cut on one box of positions. It holds there if `value` is at least 0."""

    value: float
    corners: Array  # (corners,): the values behind it
    spacing_prices: Array  # (m,): the multiple of each gap's spare room that was taken off


class RegionCut(NamedTuple):
    """A proven cut. The fields after `halves` only guide the next choice."""

    values: Array  # (2, 1 + corners): the bound at both ends of t, at the aim and each corner
    centre: Array  # (n_tx,): the corners are centre ± halves
    halves: Array  # (n_tx,)
    aim: Array  # (n_tx,)
    estimate: float  # the value that exact class bounds would give at the aim
    errors: Array  # (n_tx,): what each antenna's series loses
    stiffness: Array  # (n_tx,): the bound's curvature along each position
    shared: SharedTerms
    dropped: Array  # (m, m): N
    lean: Array  # (m,): ẑ = (1, lean)
    chosen: Chosen
    record: Any = None  # for a search that makes a witness

    def corner_values(self, positions: Array) -> Array:
        """The bound at the corners of a box inside the cut's own."""
        return interpolated(self.values, self.centre, self.halves, positions)


def least_value(model: SeriesModel, cut: RegionCut, positions: Array, least_gap: float) -> CutTest:
    """Test a cut on the admissible arrays in a box of `positions` (2, n_tx) (step 5).

    Where antennas may come too close, a multiple of the room between them is taken off first.
    """
    values, prices = cut.corner_values(positions), np.zeros(positions.shape[1] - 1)
    for k in (positions[0, 1:] - positions[1, :-1] < least_gap).nonzero()[0]:
        left, right = (positions[(model.signs[i, 1:] > 0).astype(int), i] for i in (k, k + 1))
        room = right - left - least_gap + 4 * SLACK  # a pinned antenna has no corners
        if not room.min() < -1e-5:
            continue
        slope = max((centred := room - room.mean()) @ values / (centred @ centred), 0.0)
        trials = slope * np.array([0, 0.5, 1, 1.5])
        prices[k] = trials[(values - trials[:, None] * room).min(axis=1).argmax()]
        values = values - prices[k] * room
    return CutTest(float(values.min()), values, prices)


def prove(
    model: SeriesModel,
    region: Region,
    level: float,
    choice: Choice,
    settings: SweepSettings,
    corners: bool = True,
) -> RegionCut | None:
    """Bound T - level·ML from below for every feasible design in `region` (steps 2 to 4).

    Returns None if an element's cost is not convex or a term is too large to trust. Without
    `corners`, the bound is evaluated only at `choice.aim`.
    """
    series, weight = model.series(region.positions), model.frame.weight
    centre, (low, high) = (region.positions[0] + region.positions[1]) / 2, region.thresholds
    choice = _admissible(region, choice)
    x = (model.signs if corners else model.signs[:, :1]).copy()
    x[model.moving, 0] = clipped((choice.aim - centre) / series.half, -1, 1)[model.moving]
    expected = np.concatenate([choice.powers[:, None], choice.offsets], axis=1) @ model.basis.T
    moments = (expected.T * weight) @ expected.conj() + _EVEN_POWER / len(x) * np.eye(len(x))
    gram, axes, lean, shares = _gram_below(model, series, x, moments)
    lobe = level * _lobe_above(model, series, x, axes)
    rotations, errors, given_up = _channel_errors(model, series, choice, expected, axes)
    spread = _dominating(lobe[:, 1:, 1:], choice.bends)
    dropped = spread + given_up * np.eye(lean.size)
    shifts, linear_terms, linear, constant = own_terms(
        choice.powers, choice.offsets, lean, dropped, choice.price, _POWER_STIFFNESS * given_up
    )
    mean, mean_terms, mean_linear = weight @ shifts, weight @ linear_terms, weight @ linear
    box_prices, in_box = _box_terms(region, choice, lean + mean)
    lobe_column = (lobe[:, :, 0] + lobe[:, :, 1:] @ mean).T
    columns = np.empty((PATHS + series.paths.shape[2], *x.shape), complex)
    columns[TILT], columns[LINEAR] = gram[:, 0], lobe_column
    columns[LINEAR, 1:] += (box_prices + mean_terms)[:, None]
    lines = series.paths.T[..., None]
    columns[PATHS:] = axes.conj().T @ (lines[:, 0] + lines[:, 1] * x)
    factor = gram[1:, 1:] - dropped[:, :, None]
    if not whiten(factor, columns):
        return None
    tilt, linear_term, small = columns[TILT, 1:], columns[LINEAR, 1:], rounding(weight.size)
    coupling, along = (tilt.real**2 + tilt.imag**2).sum(axis=0), gram[0, 0].real
    curvature = along - coupling - _POWER_STIFFNESS * given_up
    curvature -= small * (1 + np.abs(along) + coupling)
    # Mean p is 1 exactly, so each corner may add any multiple of p - 1. This one keeps p near 1.
    common = -2 * curvature - 2 * (tilt.conj() * linear_term).real.sum(axis=0) - choice.balance
    own = ClassTerms(linear_terms - mean_terms, linear - mean_linear, constant, errors, rotations)
    thresholds = np.array([low, high if region.lit[0] >= DIMMEST else low, choice.threshold])
    rest = [
        mean_linear - common,
        (mean.conj() @ lobe_column[1:] - lobe_column[0]).real,
        2 * np.vdot(box_prices, mean).real,
        in_box,
        -choice.price * thresholds[:, None] ** 2,
    ]
    terms = linear_terms, linear, constant, linear_term, box_prices, common, *rest
    size = 1 + len(terms) * np.abs(np.concatenate(terms, axis=None)).max()
    if not (curvature.min() > 0 and size < _LARGEST and np.abs(columns).max() < _LARGEST):
        return None
    shared = SharedTerms(
        factor, columns, curvature, common, _THRESHOLD * thresholds, x - x[:, :1], curvature.min()
    )
    total = np.asarray(sum(rest)) - small * size * (1 + size * 1e-6)
    values = sweep(model.frame, shared, own, settings) + total[:2]
    frame, multipliers = model.frame, settings.samples.multipliers
    paid = paid_for_errors(
        multipliers, frame.rows, errors, series.channel_errors, frame.subcarrier, weight, expected
    )
    return RegionCut(
        values,
        centre,
        series.half,
        choice.aim,
        weight @ settings.samples.costs[:, 0] + total[2, 0],
        2 * shares.sum(axis=0) * moments.diagonal().real + paid,
        (np.abs(series.angles[:, 1]) ** 2).sum(axis=1) * moments.diagonal().real,
        shared,
        dropped,
        lean,
        Chosen(
            x[:, 0],
            shares,
            np.concatenate([choice.powers[:, None], shifts], axis=1),
            spread,
            choice.bends,
            box_prices.view(float),
            given_up / _stretch(axes),
            choice.price,
            choice.balance,
            rotations,
        ),
    )


def clipped(values: Array, low: Array | float, high: Array | float) -> Array:
    """As `np.clip`, which takes five times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high)


def _admissible(region: Region, choice: Choice) -> Choice:
    """The nearest choice that the argument allows."""
    price, box_prices, bends = (
        max(choice.price, 0.0),
        choice.box_prices,
        np.maximum(choice.bends, 0),
    )
    if region.lit[0] < DIMMEST:
        below, above = region.beams[0] <= -FARTHEST, region.beams[1] >= FARTHEST
        box_prices = np.clip(box_prices, np.where(above, 0, -np.inf), np.where(below, 0, np.inf))
        price, bends = 0.0, np.where((below | above)[::2] | (below | above)[1::2], 0, bends)
    powers = clipped(choice.powers, 0.01, 100)
    return choice._replace(powers=powers, price=price, box_prices=box_prices, bends=bends)


def _gram_below(
    model: SeriesModel, series: Series, x: Array, moments: Array
) -> tuple[Array, Array, Array, Array]:
    """Build G(x) ⪯ B at each corner: (n_tx, n_tx, corners), affine in x (step 2).

    G is stated in the `axes` (n_tx, n_tx) of (p, ξ). There ξ = w - p·`lean` is uncoupled from p at
    the aim. Also returns `axes`, `lean` and the κ (3, n_tx) that pay for the higher terms.
    """
    size, basis, angles = len(x), model.basis, series.angles.swapaxes(0, 1)
    products = angles @ (angles[0] + x[:, :1] * angles[1]).conj().T
    aimed, beyond, powers = (
        products[0] + x[:, :1] * products[1],
        products[2:],
        moments.diagonal().real,
    )
    shares = np.sqrt(np.abs(((beyond @ moments) * beyond.conj()).sum(axis=2)) / powers) + _MARGIN
    scaled, tail = (
        (beyond / np.sqrt(shares)[..., None]).reshape(-1, size),
        math.sqrt(series.tail.sum()),
    )
    middle = products[0] + products[0].conj().T - (1 + tail) * aimed - scaled.conj().T @ scaled
    middle -= np.diag(shares.sum(axis=0) + tail + 4 * size * _MARGIN + model.rounding)
    turned = basis.T @ aimed @ basis
    lean = -np.linalg.solve(turned[1:, 1:] + 0.02 * np.eye(size - 1), turned[1:, 0])
    lean /= math.sqrt(max(float(np.vdot(lean, lean).real), 1.0))
    axes = basis.astype(complex, order="C")
    axes[:, 0] += basis[:, 1:] @ lean
    slopes = axes.conj()[:, :, None] * (products[1] @ axes)[:, None]
    slopes = (slopes + slopes.conj().swapaxes(1, 2)).reshape(size, -1)
    gram = (axes.conj().T @ middle @ axes)[..., None] + (slopes.T @ x).reshape(size, size, -1)
    return gram, axes, lean, shares


def _lobe_above(model: SeriesModel, series: Series, x: Array, axes: Array) -> Array:
    """Build M_v (corners, n_tx, n_tx), whose interpolation is above B_ML (step 2)."""
    lines, error = series.angles[:, :2, model.lobe], math.sqrt(series.lobe_error.sum())
    return outer_products(
        lines, np.ascontiguousarray(x), axes, error + _MARGIN + model.rounding, 1 + error
    )


def _dominating(matrices: Array, bends: Array) -> Array:
    """Find one N ⪰ 0 with N + diag(bends) above all `matrices` (corners, m, m) (step 3)."""
    middle, wobble = mean_and_wobble(matrices)
    wobble += _MARGIN * (1 + bends.sum())
    values, vectors = np.linalg.eigh(middle - np.diag(bends))
    return (vectors * np.maximum(values + wobble, _MARGIN)) @ vectors.conj().T


def _channel_errors(
    model: SeriesModel, series: Series, choice: Choice, expected: Array, axes: Array
) -> tuple[Array, Array, float]:
    """Price the errors of the twisted channels' lines (step 2).

    Returns ω for a unit of x, `ClassTerms.errors`, and the curvature in ξ that pays for the rest.
    """
    slopes = np.abs(series.paths[:, 1]).reshape(-1, *model.strengths.shape)
    rotations, firsts, squares = twisted_errors(
        choice.rotations,
        series.half,
        series.channel_errors,
        (model.strengths * slopes).sum(axis=2),
        model.frame.subcarrier,
        expected,
    )
    relative = model.frame.weight @ squares @ model.user_shares
    given_up = _ERROR_CURVATURE * math.sqrt(min(relative / len(axes), 1.0)) + _MARGIN
    seconds = squares * (squares.shape[1] * _stretch(axes) / given_up)
    return rotations, np.stack([firsts, seconds], axis=2) * (1 + _MARGIN), given_up


def _stretch(axes: Array) -> float:
    """A bound on ‖z‖² over _POWER_STIFFNESS·p² + ‖ξ‖²."""
    return float(1 + np.vdot(axes[:, 0], axes[:, 0]).real / _POWER_STIFFNESS)


def _box_terms(region: Region, choice: Choice, expected: Array) -> tuple[Array, float]:
    """η (m,), and the least of 2Re(ηᴴΔ) - Σ bend·|Δ|² over the box of s (step 3).

    Δ is s - `expected`.
    """
    away, bends = region.beams - expected.view(float), choice.bends.repeat(2)
    box_prices = choice.box_prices + bends * (away[0] + away[1]) / 2
    linear, square = 2 * box_prices * away, bends * away * away
    least = (linear - square - 1e-14 * (np.abs(linear) + square)).min(axis=0).sum()
    return box_prices.view(complex), float(least)
