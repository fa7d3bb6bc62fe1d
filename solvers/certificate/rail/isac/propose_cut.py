"""Improving a cut's free choices from what its sweep saw. No proof depends on this."""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.isac.class_terms import expected_elements
from solvers.certificate.rail.isac.cut import Choice, Region, RegionCut, clipped
from solvers.certificate.rail.isac.propose_arcs import Samples
from solvers.certificate.rail.isac.propose_shifts import expected_next
from solvers.certificate.rail.isac.propose_steps import (
    aim_step,
    best_bends,
    moved_offsets,
    phase_rates,
)
from solvers.certificate.rail.isac.series import SeriesModel
from solvers.certificate.rail.space import DIMMEST
from solvers.problem import Array

_DESCENT_STEP = 0.5  # damped, since a class's best phase can jump
# How much of the classes' spread, and of the positions' loss, more curvature would win back.
_SPREAD_SOFTNESS, _POSITION_SOFTNESS = 1.5, 0.6
_STALE_ROTATIONS = 0.03  # wavelengths
_UNEVEN = 0.1  # T is about 1
_TIED = 0.96  # a second beam with this share of the mainlobe, times L, must be branched on


class Guide(NamedTuple):
    """A choice, where each class's search starts, and a model of the bound in s.

    Along each real part of s, the bound is about stiffness·s² - 2·descent·s.
    """

    choice: Choice
    phasors: Array  # (classes,): each class's best e^{jφ}
    multipliers: Array  # (classes, rows): its λ there
    rotated_at: Array  # (n_tx,): the aim at which ω was chosen
    descent: Array  # (2m,)
    stiffness: Array  # (2m,)
    softness: Array  # (m,): a direction loses this, over its curvature
    least_bends: Array  # (m,): the bends that keep the cost convex


class Diagnosis(NamedTuple):
    """What a cut lost, by cause."""

    positions: Array  # (n_tx,): to the width of each position
    threshold: float  # to the range of t
    chords: Array  # (2m,): to each side of the box of s
    mixing: Array  # (m,): to classes that mix waveforms
    step: float  # what a better aim should gain


def first_guide(model: SeriesModel, aim: Array) -> Guide:
    classes, size = len(model.frame.weight), aim.size - 1
    offsets, rotations = np.zeros((classes, size), complex), np.zeros((classes, aim.size))
    pairs, singles = np.zeros(2 * size), np.zeros(size)
    return Guide(
        Choice(np.ones(classes), offsets, aim, 1.05, 0.0, 0.0, pairs, singles, rotations),
        np.ones(classes, complex),
        np.zeros((classes, model.frame.rows[0].size)),
        aim + 1,
        pairs,
        pairs + 1,
        singles,
        singles,
    )


def placed(model: SeriesModel, guide: Guide, region: Region) -> Guide:
    """The guide moved into `region`, with the bends and η that its model of s expects there."""
    choice, (low, high) = guide.choice, region.thresholds
    inside, box_prices, bends = best_bends(
        region.beams, guide.descent, guide.stiffness, guide.softness, guide.least_bends
    )
    choice = choice._replace(
        offsets=moved_offsets(choice.offsets, model.frame.weight, region.beams, inside),
        aim=clipped(choice.aim, region.positions[0], region.positions[1]),
        threshold=min(max(choice.threshold, low), high),
        box_prices=box_prices,
        bends=bends,
    )
    return guide._replace(choice=choice)


def stiffened(model: SeriesModel, guide: Guide, energy_ratio: float) -> Guide | None:
    """After a cost that was not convex: more bend, unless a narrower box is the better cure."""
    steering = (
        np.exp(1j * np.outer(guide.choice.aim, model.rates[: model.roots.size])) * model.roots
    )
    across = model.basis[:, 1:].T @ steering
    if not len(across):
        return None
    whitening = np.linalg.cholesky(across @ across.conj().T + 1e-9 * np.eye(len(across)))
    lobe = np.linalg.solve(whitening, across[:, model.lobe])
    shares, vectors = np.linalg.eigh(energy_ratio * lobe @ lobe.conj().T)
    entries = np.abs(whitening @ vectors) ** 2
    bends, changed = np.maximum(guide.least_bends, guide.choice.bends), 0
    for share, entry in zip(shares[::-1], entries.T[::-1], strict=True):
        index = np.where(np.arange(entry.size) < changed, 0, entry).argmax()
        if share > _TIED or (bends[index] and not changed):
            bends[index], changed = bends[index] + max(share - 0.8, 0.1) * entry.sum(), changed + 1
    return guide._replace(least_bends=bends) if changed else None


def at_lower_end(guide: Guide, region: Region, cut: RegionCut) -> Guide | None:
    """The guide with λ chosen at t's lower end, if that end alone spoils the cut.

    Where CI needs far more than the budget, λ is so large that no price of power evens the ends.
    """
    low = region.thresholds[0]
    if guide.choice.threshold > low and cut.values[0, 0] < -_UNEVEN < cut.values[1, 0]:
        return guide._replace(choice=guide.choice._replace(threshold=low))
    return None


def blended(old: Guide, new: Guide, share: float) -> Guide:
    """Only `share` of the step from `old` to `new`, for an ascent that overshoots."""
    steps = {
        name: (1 - share) * getattr(old.choice, name) + share * getattr(new.choice, name)
        for name in ("powers", "offsets", "price", "balance")
    }
    descent = (1 - share) * old.descent + share * new.descent
    return new._replace(choice=new.choice._replace(**steps), descent=descent)


def learn(
    model: SeriesModel,
    region: Region,
    guide: Guide,
    cut: RegionCut,
    samples: Samples,
    corners: Array | None,
) -> tuple[Guide, Diagnosis]:
    """One step of ascent in every choice. `corners` are the bounds there, if they were computed."""
    weight, choice = model.frame.weight, guide.choice
    powers, offsets, reached, compliance, spreads, mean_power, power, give = expected_next(
        weight, region.beams, choice, cut, samples
    )
    low, high = region.thresholds
    threshold = min(max(math.sqrt(power), low), high)
    aim, losses, step = _aimed(model, choice, cut, corners)
    is_stale = np.abs(aim - guide.rotated_at).max() > _STALE_ROTATIONS
    better = choice._replace(
        powers=powers,
        offsets=offsets,
        aim=aim,
        threshold=threshold,
        price=_price(region, choice.price, cut, power, give),
        balance=choice.balance + 2 * cut.shared.curvature[0] * (1 - mean_power),
        rotations=_rotations(model, aim, powers, offsets, samples)
        if is_stale
        else choice.rotations,
    )
    curvature = 1 / compliance
    stiffness, bends = curvature.repeat(2), choice.bends.repeat(2)
    descent = (
        stiffness * reached - bends * (region.beams[0] + region.beams[1]) / 2 - choice.box_prices
    )
    curvature = np.minimum(curvature, 1)
    soft = curvature**-2 / (curvature**-2).sum()
    softness = curvature * (
        _SPREAD_SOFTNESS * curvature * spreads + _POSITION_SOFTNESS * losses.sum() * soft
    )
    inside = np.minimum(np.maximum(reached, region.beams[0]), region.beams[1])
    learnt = Guide(
        better,
        samples.phasors,
        samples.multipliers,
        aim if is_stale else guide.rotated_at,
        guide.descent + _DESCENT_STEP * (descent - guide.descent),
        stiffness - bends,
        np.where(guide.softness > 0, np.sqrt(softness * guide.softness), softness),
        0.8 * guide.least_bends,
    )
    return learnt, Diagnosis(
        losses,
        weight @ samples.demands * (threshold - low) * (high - threshold) / (low + high),
        bends * (inside - region.beams[0]) * (region.beams[1] - inside),
        cut.dropped.diagonal().real * spreads * curvature,
        step,
    )


def _price(region: Region, price: float, cut: RegionCut, power: float, give: float) -> float:
    """The price that evens out the ends of t's range, unless the power lies beyond them."""
    if region.lit[0] < DIMMEST:
        return 0.0
    low, high = (threshold**2 for threshold in region.thresholds)
    even = price + (cut.values[1, 0] - cut.values[0, 0]) / (high - low + 1e-300)
    wanted = min(max(even, price + (power - high) / give), price + (power - low) / give)
    return min(max(wanted, 0.0), 3 * price + 0.05)


def _aimed(
    model: SeriesModel, choice: Choice, cut: RegionCut, corners: Array | None
) -> tuple[Array, Array, float]:
    """A step toward the box's worst array, each position's loss, and that step's gain."""
    x, bounds = (choice.aim - cut.centre) / cut.halves, np.zeros(0) if corners is None else corners
    moved, losses, gain = aim_step(cut.values, bounds, model.signs, x, cut.stiffness, cut.errors)
    if corners is None:
        return choice.aim, losses, 0.0
    aim = cut.centre + moved * cut.halves
    least = model.instance.min_spacing_wavelengths
    for k in (aim[1:] - aim[:-1] < least).nonzero()[0]:
        aim[k : k + 2] += np.array([-1, 1]) * (least - aim[k + 1] + aim[k]) / 2
    return aim, losses, gain


def _rotations(
    model: SeriesModel, aim: Array, powers: Array, offsets: Array, samples: Samples
) -> Array:
    """How fast each class's best phase turns: as the phases that its users receive do."""
    rates = 1j * model.rates[model.roots.size :].reshape(*model.strengths.shape, 1)
    steering, frame = np.exp(rates * aim), model.frame
    expected, _ = expected_elements(powers, offsets, model.basis, frame.weight, 0.0)
    both = np.array([steering, rates * steering])
    return phase_rates(frame.gains, frame.subcarrier, both, expected, samples.multipliers)
