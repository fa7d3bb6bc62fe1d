"""Finding a cut that covers a given point and as much around it as it can.

Boxes branch on the first few directions only. Every cut drops the others whole.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.certificate.drops import best_drops, without_drops
from solvers.certificate.moments import moments
from solvers.certificate.multipliers import Trial, newton_step, plane_promise, updated_curvature
from solvers.certificate.reduction import Effort, Reduction, Shape
from solvers.certificate.shifts import Shifts, add_shifts, no_shifts, rounded
from solvers.element.sweep import LEAST_PRICE, Gram, Sweep
from solvers.problem import Array
from solvers.problem.clock import Clock

_ACCURACY = 0.1  # each class's tolerance, as a share of the cut's depth
_GOOD_ENOUGH = 0.5  # the share of the depth that better multipliers may still add
_FINEST = 0.02  # the least depth worth resolving, as a share of the room below the incumbent
_WORTH_SHIFTING = 0.03  # of the depth: a direction whose spread costs less is stored unshifted
_LEARNING = 0.7  # how far shifts move towards the deviations seen, where the drop is slight
_RESHAPES = 3  # choices of drops for one point
_RESHIFTS = 12  # further choices of shifts alone
_PROBES = 5  # choices of shifts, to estimate what some directions can prove
_NEWTON_SWEEPS = 4  # for one shape
_PLANE_SWEEPS = 80
_DIMMEST = 100  # times the least price: about where L·‖s‖² leaves no depth to find
_MAX_CELLS = 1000
_LOWEST = np.array([LEAST_PRICE, 0.0])


class _Style(NamedTuple):
    """How boldly to drop the branched directions."""

    most_drop: float  # of a direction's curvature; near 1 the classes react wildly
    most_first_drop: float  # the same for the first direction, along which power is traded
    stiffening: float  # of L: CI and the price of power keep classes from spreading freely
    disappointing: float  # of the depth with no drops: a shallower cut is tried again
    least_learning: float  # the slowest that shifts follow the deviations


_USUAL = _Style(0.7, 0.4, 0.2, 0.15, 0.2)
# Where several beams nearly tie, round cuts are too small to cover them. Flat ones still can.
_CROWDED = _Style(0.998, 0.998, 2.0, 0.0, 0.02)
_RIVAL = 0.9  # a direction's share of the mainlobe, times L


class Hint(NamedTuple):
    """What to expect near a cut."""

    size: float  # ‖s‖ where this was seen
    depth: float  # the cut's value at its centre, with no branched direction dropped
    spreads: Array  # (branched,): the classes' spread in each direction
    multipliers: Array  # (2,): good μ and ν
    curvature: Array  # (2, 2): of the offset in those
    shifts: Shifts  # the classes' deviations

    def shrunk(self, scale: float) -> "Hint":
        return self._replace(
            depth=scale**2 * self.depth,
            spreads=scale**2 * self.spreads,
            multipliers=scale * self.multipliers,
        )

    def widened(self, branched: int) -> "Hint":
        return self._replace(spreads=np.resize(self.spreads, branched))


class Found(NamedTuple):
    shape: Shape
    trial: Trial
    hint: Hint


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A point that no cut was found to cover.

    If there are `shares`, the trials' waveforms mixed in them meet power and illumination. It
    `is_dim` if the least price of power alone outweighs the depth that there is room for.
    """

    trials: list[Trial]
    shares: Array | None
    is_dim: bool


class CutFinder:
    """For one energy ratio L. `room` is its distance to the incumbent's, and `start` a waveform."""

    def __init__(
        self,
        reduction: Reduction,
        branched: int,
        energy_ratio: float,
        room: float,
        start: Array,
        threads: int,
    ) -> None:
        self.branched, self.energy_ratio = branched, energy_ratio
        self._reduction, self._room, self._threads = reduction, room, threads
        self._last: Array | Sweep = start
        model, jensen = reduction.model, reduction.jensen[:branched]
        # Per unit of ‖s‖², Jensen's inequality alone settles what lies beyond these.
        extents = (energy_ratio - jensen[0]) / np.maximum(jensen - energy_ratio, 1e-300)
        self._extents = np.clip(extents, 1e-12, 1.0)
        crowded = (energy_ratio > _RIVAL * reduction.jensen[branched:]).sum() > 1
        self._style = style = _CROWDED if crowded else _USUAL
        self._most = np.minimum(energy_ratio, style.most_drop * jensen)
        self._most[0] = min(energy_ratio, style.most_first_drop * jensen[0])
        self._stiffness = jensen + style.stiffening * energy_ratio
        mean = model.weight @ (start * (start.conj() @ model.beam)[:, None])
        self._dimmest = (
            model.floor
            * np.linalg.norm(mean @ reduction.directions.conj())
            / model.illumination(start)
        )
        self._scale = 0.1 * np.vdot(model.beam, model.gram @ model.beam).real
        self._hint = Hint(
            0.0,
            0.1 * self._scale,
            np.full(branched, 1e100),
            np.array([0.1 * self._scale, 0.0]),
            np.array([[1.2, -1], [-1, 1]]) / 2,  # power falls with μ, and rises with ν
            no_shifts(reduction.jensen.size, len(start)),
        )

    def can_be_lit(self, point: Array) -> bool:
        """Whether a design near `point` might illuminate enough. If not, ν clears much at once."""
        return bool(point @ point > self._dimmest**2)

    def around(
        self, point: Array, nearby: list[tuple[int, Hint]], clock: Clock
    ) -> Found | Obstacle:
        """`nearby` holds the hints of the cuts around `point`, each with a weight."""
        size = math.sqrt(point @ point)
        hint, shifts = self._blend(nearby or [(1, self._hint)], size)
        finest = _FINEST * self._room * size**2 + 1e-300
        extents, kept = self._extents * size**2 + 1e-300, slice(self.branched)
        for attempt in clock.while_running(range(_RESHAPES + _RESHIFTS)):
            most = self._most if attempt < _RESHAPES else 0 * self._most
            drops, expected = best_drops(
                hint.depth, hint.spreads, self._stiffness, most, extents, self.energy_ratio
            )
            expected = max(abs(expected), finest)
            shape = self._shape(point, drops, shifts, expected)
            trials, hint = self._newton(shape, point, hint, expected, finest)
            best = max(trials, key=lambda trial: trial.offset)
            spreads, cost = without_drops(best.spreads[kept], drops, self._stiffness)
            shifts = self._learnt(shifts, shape, best, attempt)
            stored = rounded(shifts, self._reduction.model.weight, np.ones(len(shifts)))
            self._hint = hint = Hint(size, hint.depth + cost, spreads, *hint[3:5], stored)
            depth = _lift(shape, point) + best.offset
            if depth > max(self._style.disappointing * hint.depth, 0):
                return Found(shape, best, hint)
            # Better shifts can win back at most what the dropped directions cost now.
            if not drops.any() and depth + shape.drops @ best.spreads < 0:
                break
        return self._insist(
            self._shape(point, 0 * drops, shifts, finest), point, hint, finest, clock
        )

    def shortfall(self, point: Array, clock: Clock) -> float:
        """About how much depth a cut at `point` loses with its best shifts, per unit of ‖s‖²."""
        size = math.sqrt(point @ point)
        hint, shifts = self._blend([(1, self._hint)], size)
        finest, reached = 0.3 * self._room * size**2, -np.inf
        for attempt in clock.while_running(range(_PROBES)):
            shape = self._shape(point, 0 * self._most, shifts, finest)
            trials, hint = self._newton(shape, point, hint, finest, finest)
            best = max(trials, key=lambda trial: trial.cut.estimate)
            shifts = self._learnt(shifts, shape, best, attempt)
            reached = max(reached, hint.depth)
            if reached > 0.8 * self._room * size**2:
                break
        return self._room - reached / size**2

    def _blend(self, weighted: list[tuple[int, Hint]], size: float) -> tuple[Hint, Array]:
        """The neighbours' mean hint, and their mean shifts at this ‖s‖."""
        total = sum(weight for weight, _ in weighted)
        heaviest = max(weighted, key=lambda pair: pair[0])[1]
        shifts = np.zeros(heaviest.shifts.steps.shape[:2], complex)
        multipliers, log_depth = np.zeros(2), 0.0
        for weight, hint in weighted:
            share = weight / total
            growth = min(size / (hint.size + 1e-300), 1.5)
            add_shifts(*hint.shifts, self._reduction.model.weight, share * growth, shifts)
            multipliers += share * hint.multipliers
            log_depth += share * math.log(max(abs(hint.depth), 1e-300))
        return heaviest._replace(depth=math.exp(log_depth), multipliers=multipliers), shifts

    def _shape(self, point: Array, chosen: Array, shifts: Array, depth: float) -> Shape:
        reduction, weight = self._reduction, self._reduction.model.weight
        drops, centre = np.full(reduction.jensen.size, reduction.cap), np.zeros(2 * len(shifts))
        drops[: self.branched] = chosen
        centre[: point.size] = (self.energy_ratio - chosen).repeat(2) * point
        worth = drops * (np.abs(shifts) ** 2 @ weight) > _WORTH_SHIFTING * depth
        return reduction.shape(drops, centre, rounded(shifts, weight, worth.astype(float)))

    def _learnt(self, shifts: Array, shape: Shape, trial: Trial, attempt: int) -> Array:
        """A step of dual ascent. The more is dropped, the more the classes react to shifts."""
        rates = _LEARNING * np.maximum(
            1 - shape.drops / self._reduction.jensen, self._style.least_learning
        )
        return shifts + rates[:, None] / (1 + attempt / 3) * (trial.deviations - shifts)

    def _trial(self, shape: Shape, point: Array, multipliers: Array, depth: float) -> Trial:
        reduction, model = self._reduction, self._reduction.model
        multipliers = np.maximum(multipliers, _LOWEST)
        effort = Effort(_ACCURACY * depth, _MAX_CELLS, self._threads, is_stored=True)
        cut = reduction.cut(shape, multipliers, effort, self._last)
        self._last, padded = cut.sweep, np.zeros(shape.centre.size)
        padded[: point.size] = point
        power, lit, *spread = moments(
            cut.sweep.x,
            model.weight,
            model.beam,
            reduction.directions,
            shape.shifted,
            padded.view(complex),
        )
        return Trial(
            cut, multipliers, effort.tolerance, np.array([power - 1, model.floor - lit]), *spread
        )

    def _newton(
        self, shape: Shape, point: Array, hint: Hint, depth: float, finest: float
    ) -> tuple[list[Trial], Hint]:
        """A few sweeps, usually one. The hint gets the depth that better multipliers would give."""
        softness, lift = _softness(shape.gram, self._scale), _lift(shape, point)
        multipliers, curvature, trials = hint.multipliers, hint.curvature * softness, list[Trial]()
        for _ in range(_NEWTON_SWEEPS):
            trials.append(self._trial(shape, point, multipliers, depth))
            if len(trials) > 1:
                curvature = updated_curvature(curvature, *trials[-2:])
            best = max(trials, key=lambda trial: trial.cut.estimate - trial.tolerance / 2)
            multipliers, gain = newton_step(best.multipliers, best.slope, curvature, self._scale)
            reached = lift + best.cut.estimate
            depth = max(abs(reached + gain / 2), finest)
            if gain <= _GOOD_ENOUGH * depth and best.tolerance <= 4 * _ACCURACY * depth:
                break
        depth = reached + min(gain, abs(reached)) / 2
        return trials, hint._replace(
            depth=depth, multipliers=multipliers, curvature=curvature / softness
        )

    def _insist(
        self, shape: Shape, point: Array, hint: Hint, finest: float, clock: Clock
    ) -> Found | Obstacle:
        """Go on until the point is covered, or the tangent planes rule that out for this shape."""
        lift = _lift(shape, point)
        is_dim = bool(self.energy_ratio * point @ point < _DIMMEST * LEAST_PRICE)
        trials = [self._trial(shape, point, hint.multipliers, max(abs(hint.depth), finest))]
        for _ in clock.while_running(range(_PLANE_SWEEPS)):
            if not (promise := plane_promise(trials, self._scale)):
                break
            depth, most = lift + max(trial.offset for trial in trials), lift + promise.ceiling
            if depth > 0 and (depth > _USUAL.disappointing * most or not promise.is_final):
                break
            if promise.is_final and most < finest and depth <= 0:
                return Obstacle(trials, promise.shares, is_dim)
            nearest = abs(lift + max(trial.cut.estimate for trial in trials))
            wanted = max(min(most, nearest + most / 8) if most > 0 else nearest, finest)
            trials.append(self._trial(shape, point, promise.next_multipliers, wanted))
        best = max(trials, key=lambda trial: trial.offset)
        if not lift + best.offset > 0:
            return Obstacle(trials, None, is_dim)
        self._hint = hint._replace(depth=lift + best.offset, multipliers=best.multipliers)
        return Found(shape, best, self._hint)


def _lift(shape: Shape, point: Array) -> float:
    """A cut's value at the point that it is centred on, but for its offset."""
    return float(shape.centre[: point.size] @ point)


def _softness(gram: Gram, scale: float) -> float:
    """How far p moves for a unit of price. Hints keep the multipliers' curvature in this unit."""
    coupled = np.abs(gram.column[1:]) ** 2 @ (1 / (gram.diagonal[1:] + 0.3 * scale))
    return 1 / max(gram.diagonal[0] - coupled + 0.3 * scale, 1e-300)
