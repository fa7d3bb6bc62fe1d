"""Improving a cut's free choices from what its sweep saw. No proof depends on this."""

import math
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.isac.cut import Choice, Region, RegionCut, clipped
from solvers.certificate.rail.isac.propose_arcs import Samples
from solvers.certificate.rail.isac.propose_shifts import best_mixtures
from solvers.certificate.rail.isac.series import SeriesModel
from solvers.certificate.rail.space import DIMMEST
from solvers.problem import Array
from solvers.problem.compiled import kernel

# Steps are damped, since a class's best phase can jump.
_SHIFT_STEP, _DESCENT_STEP = 0.45, 0.5
# How much of the classes' spread, and of the positions' loss, more curvature would win back.
_SPREAD_SOFTNESS, _POSITION_SOFTNESS = 1.5, 0.6
_CURVATURE = 3.2  # of the bound along a position, over that of the steering vectors alone
_ERROR_WEIGHT = 4.0  # errors shrink faster than curvature's loss when a range is halved
_MIXED_DIRECTIONS = 3
_IDLE_USER = 0.3  # the weight, in a class's ω, of a user whose CI is slack
_STALE_ROTATIONS = 0.03  # wavelengths
_LEAST_POWER = 0.1
_BENDS = 0.0, 0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0
_TIED = 0.96  # a second beam with this share of the mainlobe, times the level, must be branched on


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
    choice, (low, high), thresholds = guide.choice, region.beams, region.thresholds
    inside, box_prices, bends = _best_bends(
        region.beams, guide.descent, guide.stiffness, guide.softness, guide.least_bends
    )
    mean = model.frame.weight @ choice.offsets
    beam = np.where((low < -1.5) & (high > 1.5), mean.view(float), inside)
    choice = choice._replace(
        offsets=choice.offsets + (beam.view(complex) - mean),
        aim=clipped(choice.aim, *region.positions),
        threshold=min(max(choice.threshold, thresholds[0]), thresholds[1]),
        box_prices=box_prices,
        bends=bends,
    )
    return guide._replace(choice=choice)


@kernel("(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def _best_bends(
    beams: Array, descent: Array, stiffness: Array, softness: Array, least_bends: Array
) -> tuple[Array, Array, Array]:
    """The s (2m,) at which the guide's model is least in `beams`, η (2m,), and the bends (m,)."""
    points, prices, bends = np.zeros(descent.size), np.zeros(descent.size), np.zeros(softness.size)
    trial = np.zeros((2, 2))
    for i in range(softness.size):
        most, natural = -math.inf, stiffness[2 * i]
        for share in _BENDS:
            bend = max(share * (1 - min(natural, 1.0)), least_bends[i])
            total = max(natural + bend, 0.01)
            value = -softness[i] / total
            for part in range(2):
                low, high, slope = (
                    beams[0, 2 * i + part],
                    beams[1, 2 * i + part],
                    descent[2 * i + part],
                )
                free = (slope + bend * (low + high) / 2) / total
                inside = min(max(free, low), high)
                value += inside * (natural * inside - 2 * slope) + bend * (inside - low) * (
                    inside - high
                )
                trial[0, part], trial[1, part] = inside, (inside - free) * total
            if value > most:
                most, bends[i] = value, bend
                for part in range(2):
                    points[2 * i + part], prices[2 * i + part] = trial[0, part], trial[1, part]
    return points, prices, bends


def stiffened(model: SeriesModel, guide: Guide, level: float) -> Guide | None:
    """After a cost that was not convex: more bend, unless a narrower box is the better cure."""
    steering = (
        np.exp(1j * np.outer(guide.choice.aim, model.rates[: model.roots.size])) * model.roots
    )
    across = model.basis[:, 1:].T @ steering
    if not len(across):
        return None
    whitening = np.linalg.cholesky(across @ across.conj().T + 1e-9 * np.eye(len(across)))
    lobe = np.linalg.solve(whitening, across[:, model.lobe])
    shares, vectors = np.linalg.eigh(level * lobe @ lobe.conj().T)
    entries = np.abs(whitening @ vectors) ** 2
    bends, changed = np.maximum(guide.least_bends, guide.choice.bends), 0
    for share, entry in zip(shares[::-1], entries.T[::-1], strict=True):
        index = np.where(np.arange(entry.size) < changed, 0, entry).argmax()
        if share > _TIED or (bends[index] and not changed):
            bends[index], changed = bends[index] + max(share - 0.8, 0.1) * entry.sum(), changed + 1
    return guide._replace(least_bends=bends) if changed else None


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
    powers, offsets, reached, compliance, spreads, mean_power = _expected(
        model, region, choice, cut, samples
    )
    power = 1 + (weight / powers) @ (offsets.real**2 + offsets.imag**2).sum(axis=1)
    beam = weight @ offsets
    give = 2 * np.vdot(beam, compliance @ beam).real + 2 * (power - 1) + 1e-3
    low, high = region.thresholds
    threshold = min(max(math.sqrt(power), low), high)
    aim, losses, step = _aimed(model, region, choice, cut, corners)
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
    curvature = 1 / compliance.diagonal().real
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


def _expected(
    model: SeriesModel, region: Region, choice: Choice, cut: RegionCut, samples: Samples
) -> tuple[Array, Array, Array, Array, Array, float]:
    """Estimate each class's next p and w, and report what the sweep showed.

    That is: its s as real parts, how far ξ moves for a unit linear term, how far the classes fell
    from their shifts (m,), and its mean p.
    """
    weight, size = model.frame.weight, cut.lean.size
    factor = np.tril(cut.shared.factor[:, :, 0])
    factor.flat[:: size + 1] = 1 / factor.diagonal()
    inverse = np.linalg.inv(factor)
    back, compliance = inverse.conj(), inverse.conj().T @ inverse
    soft, vectors = np.linalg.eigh(inverse @ (cut.dropped + choice.price * np.eye(size)) @ back.T)
    soft = np.maximum(soft, 0)
    metric = (vectors * np.sqrt(soft / (1 + soft))).conj().T[-_MIXED_DIRECTIONS:].copy()
    shifts = (choice.offsets - choice.powers[:, None] * cut.lean) @ factor.conj()
    shifts -= weight @ shifts
    centres = shifts + weight @ samples.offsets[:, 0]
    spreads = weight @ np.abs((samples.offsets[:, 0] - centres) @ back) ** 2
    powers, offsets = best_mixtures(samples, metric, centres @ metric.T)
    mean_power, mean = weight @ powers, weight @ offsets
    shifts += (offsets - mean - shifts) @ (
        (vectors * (_SHIFT_STEP / (1 + soft))) @ vectors.conj().T
    ).T
    powers = np.maximum(powers + 1 - mean_power, _LEAST_POWER)
    powers /= weight @ powers
    reached, old = cut.lean + mean @ back, weight @ choice.offsets
    beam = old + (reached - old) / (1 + choice.price * compliance.diagonal().real)
    beam = np.minimum(np.maximum(beam.view(float), region.beams[0]), region.beams[1]).view(complex)
    offsets = shifts @ back + (powers - 1)[:, None] * cut.lean + beam
    return powers, offsets, reached.view(float), compliance, spreads, float(mean_power)


def _price(region: Region, price: float, cut: RegionCut, power: float, give: float) -> float:
    """The price that evens out the ends of t's range, unless the power lies beyond them."""
    if region.lit[0] < DIMMEST:
        return 0.0
    low, high = region.thresholds**2
    even = price + (cut.values[1, 0] - cut.values[0, 0]) / (high - low + 1e-300)
    wanted = min(max(even, price + (power - high) / give), price + (power - low) / give)
    return min(max(wanted, 0.0), 3 * price + 0.05)


def _aimed(
    model: SeriesModel, region: Region, choice: Choice, cut: RegionCut, corners: Array | None
) -> tuple[Array, Array, float]:
    """A Newton step toward the box's worst array, each position's loss, and that step's gain."""
    shares = (cut.stiffness + _ERROR_WEIGHT * cut.errors) * (model.signs[:, 1] != 0)
    loss = cut.errors.sum() / 2 + 0.3 * cut.stiffness.sum()
    if corners is None:
        return choice.aim, loss * shares / (shares.sum() + 1e-300), 0.0
    signs, x = model.signs[:, 1:], (choice.aim - cut.centre) / cut.halves
    slopes = signs @ corners / corners.size
    moved = clipped(x - slopes / (2 * _CURVATURE * cut.stiffness + 1e-300), -1, 1)
    at_aim = cut.values[:, 1:].min(axis=0) @ np.prod(1 + signs * x[:, None], axis=0) / corners.size
    loss += max(cut.values[:, 0].min() - at_aim, 0)
    aim = cut.centre + moved * cut.halves
    least = model.instance.min_spacing_wavelengths
    for k in (aim[1:] - aim[:-1] < least).nonzero()[0]:
        aim[k : k + 2] += np.array([-1, 1]) * (least - aim[k + 1] + aim[k]) / 2
    return aim, loss * shares / (shares.sum() + 1e-300), abs(slopes @ (moved - x))


def _rotations(
    model: SeriesModel, aim: Array, powers: Array, offsets: Array, samples: Samples
) -> Array:
    """How fast each class's best phase turns: as the phases that its users receive do."""
    rates = 1j * model.rates[model.roots.size :].reshape(*model.strengths.shape, 1)
    steering = np.exp(rates * aim)
    channel, slopes = (
        (model.gains @ part).swapaxes(0, 1)[model.frame.subcarrier].conj()
        for part in (steering, rates * steering)
    )
    z = np.column_stack([powers, offsets]) @ model.basis.T
    received = (channel * z[:, None]).sum(axis=2)
    across = (np.abs(channel) ** 2).sum(axis=2) - np.abs(channel.sum(axis=2)) ** 2 / aim.size
    active = samples.multipliers.reshape(model.frame.rows.shape).any(axis=2)
    weights = np.where(active, 1, _IDLE_USER) / np.maximum(across, 1e-100)
    turning = ((weights * received.conj())[:, :, None] * slopes).sum(axis=1) * z
    return turning.imag / ((weights * np.abs(received) ** 2).sum(axis=1, keepdims=True) + 1e-100)
