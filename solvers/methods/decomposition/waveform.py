"""The best waveform at fixed positions: global sweeps choose basins and Newton steps finish."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solvers.element.sweep import LEAST_PRICE, Sweeper
from solvers.methods.decomposition.polish import NEARLY_FEASIBLE, Iterate, Polished, polish
from solvers.problem import Array
from solvers.problem.clock import Clock
from solvers.problem.feasibility import beam_start, restore
from solvers.problem.islr import correlations, islr
from solvers.problem.radar_beam import RadarBeam, eigen_beams, optimal_beam
from solvers.problem.scaled import Scaled

_SEARCH_SWEEPS, _SEARCH_CELLS = 4, 60
_COARSE = 3e-2  # of the sidelobe energy
_ACCURACY = 1e-6
_NEGLIGIBLE = 1e-4  # a relative gain in ISLR; about 0.0004 dB
_CONTENDER = 0.02  # the most that `improve` usually gains
_PATIENT_STEPS = 200
_AUDITION_CLASSES = 64  # rivals are tried on so many, if the frame has several times more
_AUDITION_ERROR = 0.03  # in the ISLR; how far such a sample can misjudge one basin against another
_SAME_BEAM = 0.998  # the correlation at which two solutions' z̄ share a basin
_MAX_ROUNDS = 30
_MAX_FAILED_MOVES = 5


@dataclass(frozen=True, eq=False)
class Waveform:
    """A polished iterate on its model, whose classes may have been split along the way."""

    model: Scaled
    point: Polished

    @property
    def islr(self) -> float:
        """Infinite unless the polish ended close to feasible."""
        return self.point.islr if self.point.violation < NEARLY_FEASIBLE else np.inf


def best_waveform(model: Scaled, clock: Clock) -> Waveform:
    """Try each beam that could still win, and improve the best outcome."""
    sweeper = Sweeper(model)
    radar = optimal_beam(model)
    best = improve(first_waveform(model, sweeper, radar.beam, radar.multiplier, clock), clock)
    if clock.expired:
        return best
    rivals = _rival_beams(model, radar.multiplier, best.islr)
    for beam in _promising(model, radar, rivals, clock):
        if clock.expired:
            break
        rival = first_waveform(model, sweeper, beam, radar.multiplier, clock, _NEGLIGIBLE)
        if rival.islr < best.islr * (1 + _CONTENDER):
            rival = Waveform(
                model, polish(model, rival.point, clock, barrier=_NEGLIGIBLE, accuracy=_ACCURACY)
            )
            best = min(best, improve(rival, clock), key=lambda waveform: waveform.islr)
    return best


def feasible_waveform(best: Waveform, clock: Clock) -> Array | None:
    """Drive the barrier to zero, then remove what violation rounding has left."""
    if clock.expired:
        return restore(best.model, best.point.x)
    final = Waveform(
        best.model, polish(best.model, best.point, clock, barrier=1e-7, accuracy=1e-10, max_steps=8)
    )
    return restore(best.model, min(final, best, key=lambda waveform: waveform.islr).point.x)


def _promising(model: Scaled, radar: RadarBeam, rivals: list[Array], clock: Clock) -> list[Array]:
    """The rivals that reach a contending basin of their own on a sample of the classes."""
    if not rivals or len(model.weight) < 4 * _AUDITION_CLASSES:
        return rivals
    classes = model.classes.sample(_AUDITION_CLASSES, np.random.default_rng(0))
    sample = replace(model, classes=classes)
    sweeper = Sweeper(sample)
    tried = [
        first_waveform(sample, sweeper, beam, radar.multiplier, clock, 10 * _NEGLIGIBLE)
        for beam in clock.while_running([radar.beam, *rivals])
    ]
    least, beams = min(waveform.islr for waveform in tried), list[Array]()
    for waveform in [tried[0], *sorted(tried[1:], key=lambda waveform: waveform.islr)]:
        beam = sample.weight @ correlations(sample, waveform.point.x)
        beam /= np.linalg.norm(beam)
        is_new = all(abs(np.vdot(beam, other)) < _SAME_BEAM for other in beams)
        if not beams or (is_new and waveform.islr < least * (1 + _AUDITION_ERROR)):
            beams.append(beam)
    return beams[1:]


def first_waveform(
    model: Scaled,
    sweeper: Sweeper,
    beam: Array,
    light: float,
    clock: Clock,
    accuracy: float = _ACCURACY,
) -> Waveform:
    """The local optimum that the multiplier search reaches from one beam."""
    start = search_multipliers(model, sweeper, beam, light, clock)
    found = Waveform(model, polish(model, start, clock, barrier=2e-3, accuracy=accuracy))
    if found.point.converged or clock.expired or (x := restore(model, start.x)) is None:
        return found
    # Very tight problems can defeat a start near the boundary; come from well inside instead.
    feasible = Iterate(x, 0 * start.row_multipliers, 0.0, 0.0)
    again = polish(model, feasible, clock, barrier=0.1, accuracy=accuracy, max_steps=_PATIENT_STEPS)
    unmoved = polish(model, feasible, clock, barrier=accuracy, accuracy=accuracy, max_steps=0)
    return min((found, Waveform(model, again), Waveform(model, unmoved)), key=lambda w: w.islr)


def search_multipliers(
    model: Scaled, sweeper: Sweeper, beam: Array, light: float, clock: Clock
) -> Iterate:
    """Alternate global sweeps with updates of y, μ and ν, starting from a radar-only beam.

    y follows (1 + η)·B_ML·z̄ at full power. The ISLR is scale invariant, so at a solution
    μ = ν·illumination + ½·mean Σλ; that identity updates μ without an inner search.
    """
    x = beam_start(model, beam)
    here = islr(model, x)
    light *= model.illumination(x)
    price = max(light * model.floor + 0.3 * here.value * here.mainlobe, 0.0)
    for _ in clock.while_running(range(_SEARCH_SWEEPS)):
        y = _linear_term(model, here.value, here.mean / model.power(x), light)
        tolerance = _COARSE * here.value * here.mainlobe
        sweep = sweeper(sweeper.whole_gram, y, max(price, LEAST_PRICE), tolerance, x, _SEARCH_CELLS)
        x, here = sweep.x, islr(model, sweep.x)
        brightness = model.illumination(x) / model.power(x)
        spent = light * brightness + float(model.weight @ sweep.multipliers.sum(axis=1)) / 2
        price = np.clip(np.sqrt(price * max(spent, 0.0)) * model.power(x), price / 4, 4 * price)
        light = max(light + 2 * (price + light) * (model.floor - brightness), 0.0)
    return Iterate(x, sweep.multipliers, price, light)


def improve(best: Waveform, clock: Clock, accuracy: float = _ACCURACY) -> Waveform:
    """Move resource elements into better basins until a global sweep finds none worth having."""
    for _ in range(_MAX_ROUNDS):
        if clock.expired:
            break
        for model, start in _moves(best):
            if clock.expired:
                return best
            trial = Waveform(model, polish(model, start, clock, barrier=1e-4, accuracy=accuracy))
            if trial.islr < best.islr * (1 - 10 * accuracy):
                best = trial
                break
        else:
            break
    return best


def _moves(best: Waveform) -> Iterator[tuple[Scaled, Iterate]]:
    """Starts in which some elements take their global minimiser: all of them, then ever fewer.

    Moving one changes the multipliers, so near a tie only some of a class should move.
    """
    model, point = best.model, best.point
    if not np.isfinite(best.islr):
        return
    z = correlations(model, point.x)
    y, price = (
        _linear_term(model, point.islr, model.weight @ z, point.light),
        max(point.price, LEAST_PRICE),
    )
    sidelobes = point.islr * point.mainlobe
    sweeper = Sweeper(model)
    sweep = sweeper(sweeper.whole_gram, y, price, 10 * _NEGLIGIBLE * sidelobes, point.x)
    cost = (z.conj() * (z @ model.gram.T - 2 * y) + price * np.abs(point.x) ** 2).real.sum(axis=1)
    gain = (cost - sweep.value) / sidelobes
    gain[gain < 10 * _NEGLIGIBLE] = 0
    if model.weight @ gain < _NEGLIGIBLE:
        return

    def start(moving: Array, parent: Array) -> Iterate:
        x = np.where(moving[:, None], sweep.x[parent], point.x[parent])
        rows = np.where(moving[:, None], sweep.multipliers[parent], point.row_multipliers[parent])
        return Iterate(x, rows, point.price, point.light)

    yield model, start(gain > 0, np.arange(len(gain)))
    member = model.classes.member
    elements = np.argsort(-gain[member], kind="stable")[: np.count_nonzero(gain[member])]
    groups = [
        elements[: elements.size >> halvings] for halvings in range(1, elements.size.bit_length())
    ]
    firsts = np.sort(np.unique(member[elements], return_index=True)[1])
    groups += [elements[i : i + 1] for i in firsts[1:]]
    for group in groups[:_MAX_FAILED_MOVES]:
        if gain[member[group]].sum() / member.size >= _NEGLIGIBLE:
            classes, parent = model.classes.split(group)
            moving = np.isin(np.arange(len(classes)), classes.member[group])
            yield replace(model, classes=classes), start(moving, parent)


def _linear_term(model: Scaled, ratio: float, mean: Array, light: float) -> Array:
    """y, the linear term of each element's cost."""
    return (1 + ratio) * model.mainlobe_gram @ mean + light / 2 * model.beam


def _rival_beams(model: Scaled, multiplier: float, incumbent: float) -> list[Array]:
    """The best eigenvector mixed with others that are cheap enough to open another basin.

    A mixture's radar-only ratio is the mean of the two, weighted by mainlobe energy.
    """
    ratios, beams = eigen_beams(model, multiplier)
    beams = beams * np.exp(-1j * np.angle(model.beam.conj() @ beams))
    rivals = []
    for i in range(1, min(len(ratios), 3)):
        extra = ratios[i] - ratios[0]
        affordable = (incumbent - ratios[0]) / max(extra, 1e-12)
        competing = extra < 0.15 * (1 + ratios[0]) and affordable > 0.05
        if ratios[i] < 1e6 and (competing or affordable > 1):
            pair, share = beams[:, [0, i]], min(affordable, 0.7)
            pair = pair / np.sqrt((pair.conj() * (model.mainlobe_gram @ pair)).real.sum(axis=0))
            mixed = [
                pair @ [np.sqrt(1 - share), turn * np.sqrt(share)] for turn in (1, 1j, -1, -1j)
            ]
            rivals += [beam / np.linalg.norm(beam) for beam in mixed]
    return rivals
