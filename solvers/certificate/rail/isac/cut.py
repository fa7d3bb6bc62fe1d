"""One cut: a lower bound on T - L·ML for every feasible design in a cell.

Designs are scaled to unit illumination, so CI's threshold becomes t ≥ 1 and the power at most t².
In the model's basis an element is z = (p, w), and the elements' mean is (1, s). A cell bounds the
positions, t and s. docs/certificates.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.isac.class_bounds import sweep
from solvers.certificate.rail.isac.corner_terms import (
    PATHS,
    PULL,
    TILT,
    Lanes,
    Own,
    rounding,
    whiten,
)
from solvers.certificate.rail.isac.propose_arcs import Steer
from solvers.certificate.rail.isac.series import Model, Series
from solvers.certificate.rail.space import DIMMEST, SLACK
from solvers.problem import Array

FARTHEST = DIMMEST**-0.5  # stands for no limit on s, in such a cell
_THRESHOLD = (1 - SLACK) / math.sqrt(1 + SLACK)
_MARGIN = 1e-9  # of curvature, to absorb rounding errors that multiply an unbounded ξ
_LARGEST = 1e12
# Any positive values are valid for these three. They share out the errors of the lines.
_EVEN_POWER = 0.03  # added to the elements' covariance
_ERROR_CURVATURE = 0.15  # of the channels' relative error: the curvature given up to pay for it
_POWER_STIFFNESS = 4.0  # how much more of it p can afford than ξ


class Cell(NamedTuple):
    """Boxes: `positions` (2, n_tx), `lit` (2,) for 1/t², and `beams` (2, 2m) for real s."""

    positions: Array
    lit: Array
    beams: Array

    @property
    def thresholds(self) -> Array:
        return 1 / np.sqrt(np.maximum(self.lit[::-1], DIMMEST))


class Choice(NamedTuple):
    """Everything that a cut is free to choose. With m = n_tx - 1:

    `powers` (classes,) and `offsets` (classes, m) are each class's expected p and w. `aim` (n_tx,)
    and `threshold` are the positions and t at which the cut is sharpest. `price` and `balance` are
    the multipliers of power and of mean p = 1, and `pushes` (2m,) those of the box of s. `bends`
    (m,) is how much of the mainlobe's concavity that box pays for. `twists` (classes, n_tx) is how
    fast each class's arcs turn as an antenna moves, in radians a wavelength.
    """

    powers: Array
    offsets: Array
    aim: Array
    threshold: float
    price: float
    balance: float
    pushes: Array
    bends: Array
    twists: Array


class Cut(NamedTuple):
    """`values` (2, 1 + corners) holds the bound at both ends of t's range, at the aim and then at
    the corners centre ± halves. The other fields only guide the next choice."""

    values: Array
    centre: Array
    halves: Array
    aim: Array
    estimate: float
    errors: Array
    stiffness: Array
    lanes: Lanes
    dropped: Array
    lean: Array

    def corner_values(self, model: Model, positions: Array) -> Array:
        """The bound at the corners of a box inside the cut's own."""
        ends = ((positions - self.centre) / self.halves).T[model.moving]
        values = self.values[:, 1:].min(axis=0)
        for weights in np.stack([1 - ends, 1 + ends], axis=2) / 2:
            values = (weights @ values.reshape(2, -1)).T
        return values.ravel() - 1e-12 * np.abs(self.values).max()


def least_value(model: Model, cut: Cut, positions: Array, least_gap: float) -> tuple[float, Array]:
    """The least bound over the admissible arrays in a box, and the corners' values behind it.

    Where antennas may come too close, a multiple of the room between them is taken off.
    """
    values = cut.corner_values(model, positions)
    for k in np.flatnonzero(positions[0, 1:] - positions[1, :-1] < least_gap):
        left, right = (positions[(model.signs[i, 1:] > 0).astype(int), i] for i in (k, k + 1))
        room = right - left - least_gap + 4 * SLACK  # a pinned antenna has no corners
        if not room.min() < -1e-5:
            continue
        slope = max(np.cov(room, values)[0, 1] / np.var(room, ddof=1), 0.0)
        trials = values - slope * np.array([0, 0.5, 1, 1.5])[:, None] * room
        values = trials[trials.min(axis=1).argmax()]
    return float(values.min()), values


def prove(
    model: Model, cell: Cell, level: float, choice: Choice, steer: Steer, corners: bool = True
) -> Cut | None:
    """None if some element's cost is not convex. Without `corners`, only the aim is evaluated."""
    series, weight, centre = (
        model.series(cell.positions),
        model.frame.weight,
        cell.positions.mean(0),
    )
    choice = _admissible(cell, choice)
    x = (model.signs if corners else model.signs[:, :1]).copy()
    x[model.moving, 0] = np.clip((choice.aim - centre) / series.half, -1, 1)[model.moving]
    expected = np.column_stack([choice.powers, choice.offsets]) @ model.basis.T
    moments = (expected.T * weight) @ expected.conj() + _EVEN_POWER / len(x) * np.eye(len(x))
    gram, axes, lean, gram_errors = _gram_below(model, series, x, moments)
    lobe = level * _lobe_above(model, series, x, axes)
    twists, errors, given_up = _channel_errors(model, series, choice, expected, axes)
    dropped = _dominating(lobe[:, 1:, 1:], choice.bends) + given_up * np.eye(lean.size)
    shifts = choice.offsets - choice.powers[:, None] * lean
    mean = weight @ shifts
    pulls, linear, constant = _class_terms(choice, shifts, lean, dropped, given_up)
    pushes, in_box = _box_terms(cell, choice, lean + mean)
    lobe_pull = (lobe[:, :, 0] + lobe[:, :, 1:] @ mean).T
    columns = np.empty((PATHS + series.paths.shape[2], *x.shape), complex)
    columns[TILT], columns[PULL] = gram[:, 0], lobe_pull
    columns[PULL, 1:] += (pushes + weight @ pulls)[:, None]
    lines = series.paths.T[..., None]
    columns[PATHS:] = axes.conj().T @ (lines[:, 0] + lines[:, 1] * x)
    factor = gram[1:, 1:] - dropped[:, :, None]
    if not whiten(factor, columns):
        return None
    tilt, pull, small = columns[TILT, 1:], columns[PULL, 1:], rounding(weight.size)
    coupling, along = (tilt.real**2 + tilt.imag**2).sum(axis=0), gram[0, 0].real
    curvature = along - coupling - _POWER_STIFFNESS * given_up
    curvature -= small * (1 + np.abs(along) + coupling)
    # Mean p is 1 exactly, so each corner may add any multiple of p - 1. This one keeps p near 1.
    common = -2 * curvature - 2 * (tilt.conj() * pull).real.sum(axis=0) - choice.balance
    own = Own(pulls - weight @ pulls, linear - weight @ linear, constant, errors, twists)
    low, high = cell.thresholds
    thresholds = np.array([low, high if cell.lit[0] >= DIMMEST else low, choice.threshold])
    rest = [
        weight @ linear - common,
        (mean.conj() @ lobe_pull[1:] - lobe_pull[0]).real,
        2 * np.vdot(pushes, mean).real,
        in_box,
        -choice.price * thresholds[:, None] ** 2,
    ]
    size = sum(np.abs(term).max(initial=0.0) for term in (1, pulls, linear, constant, pull, pushes))
    size += sum(np.abs(term).max() for term in (*rest, common))
    if not (curvature.min() > 0 and size < _LARGEST and np.abs(columns).max() < _LARGEST):
        return None
    lanes = Lanes(
        factor, columns, curvature, common, _THRESHOLD * thresholds, x - x[:, :1], curvature.min()
    )
    total = np.asarray(sum(rest)) - small * size * (1 + size * 1e-6)
    values = sweep(model.frame, lanes, own, steer) + total[:2]
    multipliers = steer.samples.multipliers.reshape(model.frame.rows.shape)
    forces = np.abs((multipliers * model.frame.rows).sum(axis=2))
    strays = series.channel_errors.transpose(1, 2, 0)[model.frame.subcarrier]
    paid = weight @ ((forces[:, :, None] * strays).sum(axis=1) * np.abs(expected))
    paid *= 3 + 2 * weight @ (forces**2 * errors[:, :, 1]).sum(axis=1) / (paid.sum() + 1e-300)
    return Cut(
        values,
        centre,
        series.half,
        choice.aim,
        weight @ steer.samples.costs[:, 0] + total[2, 0],
        gram_errors + paid,
        (np.abs(series.angles[:, 1]) ** 2).sum(axis=1) * moments.diagonal().real,
        lanes,
        dropped,
        lean,
    )


def _admissible(cell: Cell, choice: Choice) -> Choice:
    """The nearest choice that the argument allows."""
    price, pushes, bends = max(choice.price, 0.0), choice.pushes, np.maximum(choice.bends, 0)
    if cell.lit[0] < DIMMEST:
        below, above = cell.beams[0] <= -FARTHEST, cell.beams[1] >= FARTHEST
        pushes = np.clip(pushes, np.where(above, 0, -np.inf), np.where(below, 0, np.inf))
        price, bends = 0.0, np.where((below | above)[::2] | (below | above)[1::2], 0, bends)
    powers = np.clip(choice.powers, 0.01, 100)
    return choice._replace(powers=powers, price=price, pushes=pushes, bends=bends)


def _gram_below(
    model: Model, series: Series, x: Array, moments: Array
) -> tuple[Array, Array, Array, Array]:
    """Matrices (n_tx, n_tx, corners), affine in x and below B, from |a|² ≥ 2Re(a·conj c) - |c|².

    They are in the `axes` (n_tx, n_tx) of (p, ξ), where ξ = w - p·`lean` is uncoupled from p at
    the aim. Also returns what each antenna's error costs.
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
    lean /= max(np.linalg.norm(lean), 1.0)
    axes = basis.astype(complex)
    axes[:, 0] += basis[:, 1:] @ lean
    slopes = axes.conj()[:, :, None] * (products[1] @ axes)[:, None]
    slopes = (slopes + slopes.conj().swapaxes(1, 2)).reshape(size, -1)
    gram = (axes.conj().T @ middle @ axes)[..., None] + (slopes.T @ x).reshape(size, size, -1)
    return gram, axes, lean, 2 * shares.sum(axis=0) * powers


def _lobe_above(model: Model, series: Series, x: Array, axes: Array) -> Array:
    """Matrices (corners, n_tx, n_tx) whose interpolation is above B_ML, which is convex in x."""
    lines, error = series.angles[:, :2, model.lobe], math.sqrt(series.lobe_error.sum())
    lobe = axes.conj().T @ (lines[:, 0] + x.T[..., None] * lines[:, 1])
    ridge = (error + _MARGIN + model.rounding) * (axes.conj().T @ axes)
    return (1 + error) * (lobe @ lobe.conj().swapaxes(1, 2) + ridge)


def _dominating(matrices: Array, bends: Array) -> Array:
    """One N ⪰ 0 with N + diag(bends) above all `matrices` (corners, m, m)."""
    middle = matrices.mean(axis=0)
    apart = (matrices - middle).view(float)
    wobble = math.sqrt((apart * apart).sum(axis=(1, 2)).max()) + _MARGIN * (1 + bends.sum())
    values, vectors = np.linalg.eigh(middle - np.diag(bends))
    return (vectors * np.maximum(values + wobble, _MARGIN)) @ vectors.conj().T


def _channel_errors(
    model: Model, series: Series, choice: Choice, expected: Array, axes: Array
) -> tuple[Array, Array, float]:
    """The twists for a unit of x, `Own.errors`, and the curvature in ξ that pays for the rest."""
    twists = choice.twists * series.half
    swept = 2 * np.abs(twists).sum(axis=1, keepdims=True)
    twists, longest = twists / np.maximum(swept, 1), np.hypot(1, np.minimum(swept, 1))
    slopes = np.abs(series.paths[:, 1]).reshape(-1, *model.strengths.shape)
    errors = series.channel_errors.transpose(1, 2, 0)[model.frame.subcarrier] * longest[..., None]
    errors += np.abs(twists)[:, None] * (model.strengths * slopes).sum(axis=2).T
    squares = (errors * errors).sum(axis=2)
    relative = (model.frame.weight @ squares / ((model.strengths**2).sum(axis=1) + 1e-200)).mean()
    given_up = _ERROR_CURVATURE * math.sqrt(min(relative / len(axes), 1.0)) + _MARGIN
    reach = 1 + np.vdot(axes[:, 0], axes[:, 0]).real / _POWER_STIFFNESS
    firsts = 2 * (errors * np.abs(expected)[:, None]).sum(axis=2)
    seconds = squares * (squares.shape[1] * reach / given_up)
    return twists, np.stack([firsts, seconds], axis=2) * (1 + _MARGIN), given_up


def _class_terms(
    choice: Choice, shifts: Array, lean: Array, dropped: Array, given_up: float
) -> tuple[Array, Array, Array]:
    """Each class's vector of -2ξ, coefficient of p and constant.

    They come from -(ξ - shift)ᴴN(ξ - shift), from what p gives up to the channels' errors, and from
    the tangent to the power ‖z‖²/p at the expected z.
    """
    pushed, slants = shifts @ dropped.T, choice.offsets / choice.powers[:, None]
    bend = _POWER_STIFFNESS * given_up * choice.powers
    power = 1 - (slants.conj() * (slants - 2 * lean)).real.sum(axis=1)
    constant = -(shifts.conj() * pushed).real.sum(axis=1) - bend * choice.powers
    return -pushed - choice.price * slants, 2 * bend + choice.price * power, constant


def _box_terms(cell: Cell, choice: Choice, expected: Array) -> tuple[Array, float]:
    """η (m,), and the least of 2Re(ηᴴΔ) - Σ bend·|Δ|² over the box, for Δ = s - `expected`."""
    away, bends = cell.beams - expected.view(float), choice.bends.repeat(2)
    pushes = choice.pushes + bends * (away[0] + away[1]) / 2
    linear, square = 2 * pushes * away, bends * away * away
    least = (linear - square - 1e-14 * (np.abs(linear) + square)).min(axis=0).sum()
    return pushes.view(complex), float(least)
