"""One cut of the ISAC proof: a bound on T - L·ML at each corner of a region (Lemmas 17 and 18).

An element is z = axes·ζ, with ζ = (p, ξ) and p ≥ 0. There are V corners, K users and C classes.
"""

from typing import NamedTuple

import numpy as np

from .balls import Array, Ball, below, stack, where
from .functions import cis, cosine_basis
from .matrices import diagonal_below, is_definite
from .problem import ScaledProblem
from .series import enclose
from .witness import Part, divide, least_by_owner, portions, require


class ClassCosts(NamedTuple):
    """Each class's cost after ξ is minimised away. With c_k = ½·Σ λ·row factor, it is at least

    curvature·p² + linear·p + constant + Λ·t·√p - cᴴ·gram·c - paid for the channels' errors
        - 2Re(e^{-jφ}·Σ c_k·(p·along_k + overlap_k)).
    """

    curvature: Array  # (V, 1)
    linear: Ball  # (V, C)
    constant: Ball  # (V, C)
    along: Ball  # (K, V, C)
    overlap: Ball  # (K, V, C)
    gram: Ball  # (K, K, V, C)
    errors: Ball  # (2, K, C): with e = Σ|c_k|·errors_k, the cost pays 2·e[0] + e[1]²


def beam_limits(region: Array) -> Array:
    """The box of s (2, 2m) in a region (2, 1 + 2m) of u and s, cut down by ‖s‖² ≤ 1/u - 1."""
    reach = (Ball(region[0, 0]).inverse() - 1).sqrt().upper if region[0, 0] > 0 else np.inf
    return np.array([np.maximum(region[0, 1:], -reach), np.minimum(region[1, 1:], reach)])


def corner_bounds(problem: ScaledProblem, energy_ratio: float, cut: Part) -> Array:
    """Bounds (V,) whose interpolation is below T - L·ML for the designs in the region."""
    region, price = cut.get("region", 2, 2 * problem.n_tx - 1), cut.nonnegative("price")
    costs, common = _class_costs(problem, energy_ratio, cut, beam_limits(region))
    # Without a price on power, the bound only rises with t, so its lower end is enough.
    ends = region[::-1, 0] if price > 0 else region[1:, 0]
    thresholds = Ball(ends).inverse().sqrt()
    roots = np.tile([[0, 0], [np.inf, 1]], (problem.subcarrier.size, 1, 1))
    cells, classes = divide(roots, cut)
    multipliers = cut.nonnegative("multipliers", len(problem.row_factors.mid), 2, len(cells))
    polygons = _polygons(cells[..., 1], cut.get("middles", len(cells)), cut, classes)
    touches = cut.nonnegative("touches", 2, len(cells))[: ends.size]
    demands = thresholds[:, None] * Ball(multipliers).sum(0).sum(0)
    minorants = _root_minorants(cells[..., 0], touches) * demands
    row_sums = (problem.row_factors.take(classes) * (multipliers / 2)).sum(1)
    bounds = []
    for some in portions(len(cells), 4 * len(costs.curvature)):
        terms = _cell_terms(costs, classes[some], row_sums[:, some])
        bounds.append(_cell_bounds(terms, cells[some], polygons[..., some], minorants[..., some]))
    least = least_by_owner(np.concatenate(bounds, axis=-1), classes)
    total = (problem.share * least).sum() + common - thresholds.abs2()[:, None] * price
    return total.lower.min(axis=0)


def _class_costs(
    problem: ScaledProblem, energy_ratio: float, cut: Part, beams: Array
) -> tuple[ClassCosts, Ball]:
    """Lemma 17: the classes' costs, and the terms (V,) that belong to no class, but for -μt²."""
    size, enclosures = problem.n_tx, enclose(problem, cut)
    shear = np.eye(size, dtype=complex)
    shear[1:, 0] = lean = cut.get("lean", size - 1, kind=complex)
    axes = cosine_basis(size) @ shear
    expected = Ball(cut.get("expected", problem.subcarrier.size, size, kind=complex))
    mean = where(np.arange(size) == 0, 1, (expected * problem.share[:, None]).sum(0))
    mainlobe = axes.H @ enclosures.mainlobe @ axes * energy_ratio
    spread, box_prices, in_box = _concave_part(
        cut, mainlobe, Ball(beams) - (mean[1:] + lean).parts()
    )
    given_up, price = cut.nonnegative("given_up"), cut.nonnegative("price")
    metric = spread + axes.H @ axes * given_up
    anchors, near = expected @ metric.conj(), expected @ axes.moved(0, 1)
    tangents = Ball(near.mid / expected.mid[:, :1].real)  # any would be valid
    power = tangents.abs2().sum()[:, None] * (np.arange(size) == 0) / 2 - tangents @ axes.conj()
    lobe_term = (mainlobe * mean).sum()
    y = (lobe_term + box_prices)[:, None] + (power * price - anchors)
    common = (mean.conj() * (lobe_term + 2 * box_prices)).sum().real + in_box

    change, diagonal = _nearly_diagonal(axes.H @ enclosures.gram @ axes - metric, cut)
    lengths = where(np.arange(size) == 0, 1, Ball(diagonal).sqrt())
    whitening = (change / lengths[:, None]).conj()
    y = (y @ whitening).moved(2, 0)
    channels = (enclosures.channels @ (axes.conj() @ whitening)[:, None]).moved(1, 0).moved(3, 0)
    # Mean p is 1, so each corner may add any multiple of p - 1. This one keeps the best p near 1.
    balance = 2 * (y.mid[0].real @ problem.share.mid - diagonal[:, 0]) - cut.get("balance")
    errors, turns, own = enclosures.channel_errors, enclosures.turns, problem.subcarrier
    costs = ClassCosts(
        curvature=diagonal[:, :1],
        linear=balance[:, None] - 2 * y[0].real,
        constant=-(expected.conj() * anchors).sum().real - y[1:].abs2().sum(0),
        along=channels[0].take(own) * turns,
        overlap=(y[1:, None].conj() * channels[1:].take(own)).sum(0) * turns,
        gram=(channels[1:, :, None].conj() * channels[1:, None]).sum(0).take(own) * turns.abs2(),
        errors=stack([(errors * abs(near)).sum(), (errors.abs2().sum() / given_up).sqrt()]),
    )
    return costs, common - balance


def _concave_part(cut: Part, mainlobe: Ball, away: Ball) -> tuple[Ball, Array, Ball]:
    """Lemma 17: S and ψ, each with 0 for p, and a bound below 2Re(ψᴴΔ) - Σ bend·|Δ|².

    The real parts of Δ lie between the rows of `away` (2, 2m), which may be infinite.
    """
    across = mainlobe.mid.shape[-1] - 1
    factor = Ball(np.pad(cut.get("spread", across, across, kind=complex), [(1, 0), (0, 0)]))
    spread, bends = factor @ factor.H, cut.nonnegative("bends", across)
    is_above = is_definite((spread - mainlobe)[:, 1:, 1:] + np.diag(bends))
    require(is_above, f"Lemma 17: S and the bends of {cut.name} are not above the mainlobe")
    prices, bends = cut.get("box_prices", 2 * across), bends.repeat(2)
    at_ends = (2 * away * prices - away.abs2() * bends).lower
    is_harmless = np.isinf(away.mid) & (bends == 0) & (np.sign(away.mid) * np.sign(prices) >= 0)
    at_ends = np.where(is_harmless, np.where(prices == 0, 0, np.inf), at_ends)
    return spread, np.append(0, prices.view(complex)), Ball(at_ends.min(axis=0)).sum()


def _nearly_diagonal(forms: Ball, cut: Part) -> tuple[Ball, Array]:
    """X (V, n_tx, n_tx) that leaves p alone, and d > 0 (V, n_tx) with Xᴴ·form·X ⪰ diag(d)."""
    change = np.zeros_like(forms.mid)
    values, vectors = np.linalg.eigh(forms.mid[:, 1:, 1:])
    change[:, 0, 0], change[:, 1:, 1:] = 1, vectors
    change[:, 1:, :1] = -(vectors / values[:, None]) @ vectors.conj().mT @ forms.mid[:, 1:, :1]
    diagonal = diagonal_below(Ball(change).H @ forms @ change)
    require(diagonal > 0, f"Lemma 17: a class's cost in {cut.name} is not convex")
    return Ball(change), diagonal


def _polygons(arcs: Array, middles: Array, cut: Part, classes: Array) -> Ball:
    """Lemma 18: the conjugates (4, 1, cells) of four points whose hull holds each arc."""
    angles = np.array([arcs[:, 0], np.clip(middles, *arcs.T), arcs[:, 1]])
    require((Ball(angles[1:]) - angles[:-1]).upper < 0.5, f"Lemma 18: {cut.name} has a long arc")
    points = cis(-(Ball(angles) + cut.get("origins", classes.max() + 1)[classes]))
    crossings = (points[:2] + points[1:]) / (1 + (points[:2] * points[1:].conj()).real)
    return stack([points[0], crossings[0], crossings[1], points[2]])[:, None]


def _root_minorants(ranges: Array, touches: Array) -> Ball:
    """Lemma 18: (3, ends, cells) with √p ≥ first + second·p + third·p² on the `ranges` of √p.

    That is a parabola which touches √p at `touches`, or else, where that is 0, the chord.
    """
    low, high = ranges.T
    rise = where(np.isinf(high), 0, (Ball(low) + high).inverse())
    chord = stack([low - rise * low * low, rise, 0 * rise])[:, None]
    inverse = Ball(touches).inverse()
    parabola = stack([Ball(0 * touches), 1.5 * inverse, -0.5 * inverse * inverse * inverse])
    return where(touches > 0, parabola, chord)


def _cell_terms(costs: ClassCosts, classes: Array, row_sums: Ball) -> list[Ball]:
    """The factors (V, cells) of p², p, 1, e^{-jφ}·p and e^{-jφ}. `row_sums` is c."""
    c = row_sums[:, None]
    errors = (costs.errors.take(classes) * abs(row_sums)).sum(1)
    energy = (costs.gram.take(classes) * (c[:, None].conj() * c)).real.sum(0).sum(0)
    return [
        Ball(costs.curvature),
        costs.linear.take(classes),
        costs.constant.take(classes) - energy - (2 * errors[0] + errors[1].abs2()),
        (costs.along.take(classes) * (-2 * c)).sum(0),
        (costs.overlap.take(classes) * (-2 * c)).sum(0),
    ]


def _cell_bounds(terms: list[Ball], cells: Array, polygons: Ball, minorants: Ball) -> Array:
    """Lemma 18: the least cost (ends, V, cells) over each cell's p and its polygon's vertices."""
    curvature, linear, constant, turning_slope, turning = terms
    low = Ball(cells[:, 0, 0]).abs2().lower.clip(0)
    high = np.where(np.isinf(cells[:, 1, 0]), np.inf, Ball(cells[:, 1, 0]).abs2().upper)
    # p is not negative, so each of its factors may be replaced by a lower bound.
    slopes, offsets = (polygons * turning_slope).lower, (polygons * turning).lower
    bounds = []
    for end in range(minorants.mid.shape[1]):
        base, rise, bend = minorants[0, end], minorants[1, end], minorants[2, end]
        square, slope = (curvature + bend).lower, below(slopes + (linear + rise).lower)
        # A parabola with the slope `kept` is least inside the range. The rest is least at an end.
        kept = np.minimum(np.maximum(slope, -2 * square * high), -2 * square * low)
        values = offsets + below(below(-kept * kept) * (4 * Ball(square)).inverse().upper)
        if not np.array_equal(kept, np.minimum(slope, 0)):  # otherwise the rest is not negative
            values = (
                (Ball(slope) - kept) * np.where(slope < kept, high, low) + below(values)
            ).lower
        bounds.append((constant + base + below(values.min(axis=0))).lower)
    return np.array(bounds)
