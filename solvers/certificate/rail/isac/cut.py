"""One cut: a lower bound on T - L·ML for every feasible design in a region.

Designs are scaled to unit illumination, so CI's threshold becomes t ≥ 1 and the power at most t².
In the model's basis an element is z = (p, w), and the elements' mean is (1, s). A region limits the
positions, t and s. The steps are those of the ISAC proof in docs/prover.md: `prove` builds
the cut, and `least_value` tests it. Throughout, m = n_tx - 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from solvers.certificate.rail.isac.class_bounds import sweep
from solvers.certificate.rail.isac.class_terms import (
    expected_elements,
    own_terms,
    take_means_out,
    twisted_errors,
)
from solvers.certificate.rail.isac.common_terms import (
    MARGIN,
    box_terms,
    cost_columns,
    power_terms,
    set_path_columns,
    tangent_gram,
)
from solvers.certificate.rail.isac.corner_terms import (
    LINEAR,
    ClassTerms,
    SharedTerms,
    rounding,
    whiten,
)
from solvers.certificate.rail.isac.corners import interpolated, mean_and_wobble, outer_products
from solvers.certificate.rail.isac.propose_arcs import SweepSettings
from solvers.certificate.rail.isac.propose_steps import paid_for_errors
from solvers.certificate.rail.isac.series import Series, SeriesModel
from solvers.certificate.rail.isac.small_matrices import eigenpairs, largest_entry, mean_row
from solvers.certificate.rail.space import DIMMEST, SLACK
from solvers.problem import Array

FARTHEST = DIMMEST**-0.5  # stands for no limit on s, where u may be below DIMMEST
_THRESHOLD = (1 - SLACK) / math.sqrt(1 + SLACK)
_LARGEST = 1e12
_TERMS = 11  # the kinds of term that a cut adds up, for its rounding margin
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
    def thresholds(self) -> tuple[float, float]:
        dim, bright = self.lit.tolist()
        return 1 / math.sqrt(max(bright, DIMMEST)), 1 / math.sqrt(max(dim, DIMMEST))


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
    energy_ratio: float,
    choice: Choice,
    settings: SweepSettings,
    corners: bool = True,
) -> RegionCut | None:
    """Bound T - L·ML from below for every feasible design in `region` (steps 2 to 4).

    Returns None if an element's cost is not convex or a term is too large to trust. Without
    `corners`, the bound is evaluated only at `choice.aim`.
    """
    series, frame, weight = model.series(region.positions), model.frame, model.frame.weight
    centre, (low, high) = (region.positions[0] + region.positions[1]) / 2, region.thresholds
    choice, n_tx = _admissible(region, choice), centre.size
    x = (model.signs if corners else model.signs[:, :1]).copy()
    x[:, 0] = clipped((choice.aim - centre) / series.half, -model.reach, model.reach)
    expected, moments = expected_elements(
        choice.powers, choice.offsets, model.basis, weight, _EVEN_POWER / n_tx
    )
    gram, axes, lean, shares = _gram_below(model, series, x, moments)
    lobe, stretch = _lobe_above(model, series, x, axes, energy_ratio), _stretch(axes)
    rotations, errors, given_up = _channel_errors(model, series, choice, expected, stretch)
    spread = _dominating(lobe[:, 1:, 1:], choice.bends)
    dropped, stiffness = spread + given_up * model.identity, _POWER_STIFFNESS * given_up
    shifts, linear_terms, linear, constant = own_terms(
        choice.powers, choice.offsets, lean, dropped, choice.price, stiffness
    )
    mean = mean_row(weight, shifts)
    mean_terms, mean_linear, largest = take_means_out(linear_terms, linear, constant, weight)
    box_prices, in_box = box_terms(region.beams, choice.box_prices, choice.bends, lean, mean)
    factor, columns, lobe_constant = cost_columns(
        gram, lobe, dropped, mean, box_prices + mean_terms, series.paths.shape[2]
    )
    set_path_columns(series.paths, x, axes, columns)
    if not whiten(factor, columns):
        return None
    small = rounding(weight.size)
    curvature, common, least_curvature = power_terms(columns, stiffness, choice.balance, small)
    thresholds = np.array([low, high if region.lit[0] >= DIMMEST else low, choice.threshold])
    power_costs, priced_mean = choice.price * thresholds**2, 2 * np.vdot(box_prices, mean).real
    own_rest = mean_linear - common
    singles = np.array([largest, largest_entry(columns[LINEAR, 1:]), priced_mean, in_box])
    terms = singles, np.abs(box_prices), common, own_rest, lobe_constant, power_costs
    size = 1 + _TERMS * np.abs(np.concatenate(terms)).max()
    longest = largest_entry(columns.reshape(len(columns), -1))
    if not (least_curvature > 0 and size < _LARGEST and longest < _LARGEST):
        return None
    shared = SharedTerms(
        factor, columns, curvature, common, _THRESHOLD * thresholds, x - x[:, :1], least_curvature
    )
    own = ClassTerms(linear_terms, linear, constant, errors, rotations)
    total = own_rest + lobe_constant + (priced_mean + in_box - small * size * (1 + size * 1e-6))
    values = sweep(frame, shared, own, settings) + total - power_costs[:2, None]
    multipliers, powers = settings.samples.multipliers, moments.diagonal().real
    paid = paid_for_errors(
        multipliers, frame.rows, errors, series.channel_errors, frame.subcarrier, weight, expected
    )
    return RegionCut(
        values,
        centre,
        series.half,
        choice.aim,
        weight @ settings.samples.costs[:, 0] + total[0] - power_costs[2],
        2 * shares.sum(axis=0) * powers + paid,
        series.steepness * powers,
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
            given_up / stretch,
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
    size, angles = len(x), series.angles
    lines = (angles[:, 0] + x[:, :1] * angles[:, 1]).conj()
    products = (angles.reshape(-1, angles.shape[2]) @ lines.T).reshape(size, -1, size)
    tail, ridge = math.sqrt(series.tail.sum()), 4 * size * MARGIN + model.rounding
    return tangent_gram(products, x, moments, model.basis, tail, ridge)


def _lobe_above(
    model: SeriesModel, series: Series, x: Array, axes: Array, energy_ratio: float
) -> Array:
    """Build L·M_v (corners, n_tx, n_tx). The interpolation of M_v is above B_ML (step 2)."""
    lines, error = series.angles[:, :2, model.lobe], math.sqrt(series.lobe_error.sum())
    return outer_products(
        lines, x, axes, error + MARGIN + model.rounding, energy_ratio * (1 + error)
    )


def _dominating(matrices: Array, bends: Array) -> Array:
    """Find one N ⪰ 0 with N + diag(bends) above all `matrices` (corners, m, m) (step 3)."""
    middle, wobble = mean_and_wobble(matrices)
    wobble += MARGIN * (1 + bends.sum())
    middle.flat[:: bends.size + 1] -= bends
    values, vectors = eigenpairs(middle)
    return (vectors * np.maximum(values + wobble, MARGIN)) @ vectors.conj().T


def _channel_errors(
    model: SeriesModel, series: Series, choice: Choice, expected: Array, stretch: float
) -> tuple[Array, Array, float]:
    """Price the errors of the twisted channels' lines (step 2).

    Returns ω for a unit of x, `ClassTerms.errors`, and the curvature in ξ that pays for the rest.
    """
    rotations, errors = twisted_errors(
        choice.rotations,
        series.half,
        series.channel_errors,
        series.channel_slopes,
        model.frame.subcarrier,
        expected,
    )
    squares = errors[:, :, 1]
    relative = model.frame.weight @ squares @ model.user_shares
    given_up = _ERROR_CURVATURE * math.sqrt(min(relative / series.half.size, 1.0)) + MARGIN
    squares *= squares.shape[1] * stretch / given_up
    errors *= 1 + MARGIN
    return rotations, errors, given_up


def _stretch(axes: Array) -> float:
    """A bound on ‖z‖² over _POWER_STIFFNESS·p² + ‖ξ‖²."""
    return float(1 + np.vdot(axes[:, 0], axes[:, 0]).real / _POWER_STIFFNESS)
