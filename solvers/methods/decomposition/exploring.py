"""Good arrays for the ISAC problem: descend on the optimal waveform's ISLR from many starts.

Exploration uses a sample of the classes, so its cost does not grow with the frame.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.element.sweep import Sweeper
from solvers.methods.decomposition.moving import move_antennas, new_race
from solvers.methods.decomposition.waveform import Waveform, first_waveform
from solvers.positions.combs import comb_arrays, recombed
from solvers.positions.comm import thriftiest_arrays
from solvers.positions.descent import Candidate, distinct, mirrored
from solvers.positions.radar import SMALL_ARRAY, Screen, radar_arrays, relocated
from solvers.problem import Array, Instance
from solvers.problem.arrays import project_positions
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.feasibility import least_ci_power, least_power
from solvers.problem.radar_beam import optimal_beam
from solvers.problem.scaled import Scaled

_SAMPLED_CLASSES = 128  # for exploring; with many antennas fewer, down to _FEWEST_CLASSES
_FEWEST_CLASSES, _SAMPLED_ENTRIES = 32, 768  # classes times antennas
_EXPLORING_SHARE, _RADAR_SHARE = 0.7, 0.3  # of the time limit
_STRETCHES = 0.97, 1.03  # of radar's best array, beside which the users make further basins
_RADAR_STARTS = 10  # each with its mirror image
_SCOUTED, _SCOUTS_KEPT = 40, 8  # arrays solved in one round, and descended from
_SLID_ARRAYS, _SLIDES = 3, 24  # where no antenna is pinned
_ROUNDS = 3  # of moving one antenna of the leaders elsewhere
_LEADERS, _CHILDREN, _SCREENED = 3, 600, 150  # in such a round: parents, children each, the best
# For a larger array: arrays that are glanced at, on so many classes, and then solved.
_GLANCED, _GLANCE_CLASSES, _GLANCES_KEPT = 150, 16, 24
_COMBS_KEPT, _MOST_RECOMBED = 14, 5  # descents from combs, and leaders whose neighbours are tried
_SAME_LEADER, _SYMMETRIC = 0.2, 0.05  # wavelengths within which two arrays count as one
# The rest are in ln ISLR.
_GLANCE, _COARSE = 1e-2, 1e-4
_WORTH_A_ROUND, _WORTH_RECOMBING = 1e-2, 0.12
_SAME_VALUE = 0.023  # 0.1 dB


class Exploration(NamedTuple):
    """`found` has coarse local optima of ln ISLR, or if none is feasible, one infinite value.

    `starts` counts the descents that did not build on another, and `starts_at_best` those of them
    that ended at the best value.
    """

    found: list[Candidate]
    starts: int
    starts_at_best: int


def explore(instance: Instance, rng: np.random.Generator, clock: Clock) -> Exploration:
    """Descend from radar's best arrays and from combs, and then from the leaders' neighbours."""
    exploring = Clock(_EXPLORING_SHARE * clock.remaining)
    radar = radar_arrays(instance, rng, Clock(_RADAR_SHARE * clock.remaining))
    count = int(np.clip(_SAMPLED_ENTRIES // instance.n_tx, _FEWEST_CLASSES, _SAMPLED_CLASSES))
    first, fallback = instance.rail[0], radar[0].positions
    explorer = _Explorer(
        Scaled(instance, fallback, merged_classes(instance).sample(count, rng)), exploring
    )
    explorer.descend_from(
        project_positions(instance, first + stretch * (fallback - first)) for stretch in _STRETCHES
    )
    explorer.descend_from(_with_mirrors(radar[:_RADAR_STARTS]))
    explorer.scout(_with_mirrors(radar[_RADAR_STARTS : _RADAR_STARTS + _SCOUTED // 2]))
    if instance.n_tx > SMALL_ARRAY:
        explorer.scout(explorer.promising(list(comb_arrays(instance)), rng), _COMBS_KEPT)
    if not explorer.found:
        thrifty = thriftiest_arrays(instance, rng, exploring)
        fallback = thrifty[0].positions
        explorer.descend_from(candidate.positions for candidate in thrifty)
    independent = explorer.found[:]
    if not instance.is_pinned:
        explorer.scout(_slid(instance, distinct(explorer.found, _SAME_LEADER, _SLID_ARRAYS)))
    _relocate(explorer, rng, exploring)
    if instance.n_tx > SMALL_ARRAY:
        _recomb(explorer, rng, exploring)
    best = [c.positions for c in explorer.found if c.value <= explorer.best + _SAME_VALUE]
    at_best = sum(np.abs(best - c.positions).max(axis=1).min() < _SAME_LEADER for c in independent)
    return Exploration(
        explorer.found or [Candidate(np.inf, fallback)], len(independent), int(at_best)
    )


def _relocate(explorer: "_Explorer", rng: np.random.Generator, clock: Clock) -> None:
    """Put one antenna of each leader anywhere else, while that helps."""
    instance = explorer.model.instance
    screen = Screen(instance)
    for _ in range(_ROUNDS):
        leaders = distinct(explorer.found, _SAME_LEADER, _LEADERS)
        if not leaders or clock.expired:
            break
        parents = np.repeat([leader.positions for leader in leaders], _CHILDREN, axis=0)
        screened = screen.best(
            relocated(instance, parents, rng), _SCREENED, clock, mirror_pairs=False
        )
        explorer.scout(_neighbours(explorer.model, screened, explorer.best))
        if explorer.best > leaders[0].value - _WORTH_A_ROUND:
            break


def _recomb(explorer: "_Explorer", rng: np.random.Generator, clock: Clock) -> None:
    """Try the structured neighbours of each leading array in turn."""
    instance, tried = explorer.model.instance, list[Array]()
    for _ in range(_MOST_RECOMBED):
        leaders = [
            leader.positions
            for leader in distinct(explorer.found, _SAME_LEADER, 2 * _MOST_RECOMBED)
            if leader.value < explorer.best + _WORTH_RECOMBING
            and all(np.abs(leader.positions - other).max() > _SAME_LEADER for other in tried)
        ]
        if not leaders or clock.expired:
            return
        tried.append(leaders[0])
        explorer.scout(
            [mirrored(leaders[0]), *explorer.promising(recombed(instance, leaders[0]), rng)]
        )


class _Explorer:
    """Collects coarse local optima of ln ISLR."""

    def __init__(self, model: Scaled, clock: Clock) -> None:
        self.model, self._clock = model, clock
        self._race = new_race()
        self.found = self._race.finished

    @property
    def best(self) -> float:
        return self._race.best

    def descend_from(self, arrays: Iterable[Array]) -> None:
        for positions in self._clock.while_running(arrays):
            self._descend(self._waveform_at(positions))

    def scout(self, arrays: Iterable[Array], kept: int = _SCOUTS_KEPT) -> None:
        """Solve at each array, and descend from only the most promising."""
        scouts = [self._waveform_at(positions) for positions in self._clock.while_running(arrays)]
        ranked = sorted(filter(None, scouts), key=lambda waveform: waveform.islr)
        for waveform in self._clock.while_running(ranked[:kept]):
            self._descend(waveform)

    def promising(self, arrays: list[Array], rng: np.random.Generator) -> list[Array]:
        """The best of many arrays, by a rough solve on very few classes."""
        few, scored = (
            replace(self.model, classes=self.model.classes.sample(_GLANCE_CLASSES, rng)),
            [],
        )
        for positions in self._clock.while_running(rng.permutation(arrays)[:_GLANCED]):
            if waveform := self._solved(few.at(positions), _GLANCE):
                scored.append(Candidate(waveform.islr, positions))
        return [candidate.positions for candidate in distinct(scored, 0.0, _GLANCES_KEPT)]

    def _waveform_at(self, positions: Array) -> Waveform | None:
        return self._solved(self.model.at(positions), _COARSE)

    def _solved(self, model: Scaled, accuracy: float) -> Waveform | None:
        radar = optimal_beam(model)
        if np.log(radar.islr) > self.best or _needs_too_much(model):
            return None
        sweeper = Sweeper(model)
        return first_waveform(model, sweeper, radar.beam, radar.multiplier, self._clock, accuracy)

    def _descend(self, waveform: Waveform | None) -> None:
        if waveform is not None and np.isfinite(waveform.islr):
            moved = move_antennas(waveform, _COARSE, self._clock, self._race)
            self.found.append(Candidate(np.log(moved.islr), moved.model.positions))


def _needs_too_much(model: Scaled) -> bool:
    """Illumination is costly to take into account, and seldom matters with power to spare."""
    for_ci = least_ci_power(model).bound
    return for_ci > 1 or (
        np.sqrt(for_ci) + np.sqrt(model.floor) > 1 and least_power(model).bound > 1
    )


def _neighbours(model: Scaled, screened: list[Candidate], incumbent: float) -> list[Array]:
    """Of arrays that radar alone does not rule out, the best for radar and for the users."""
    hopeful = [c for c in screened if c.value < incumbent]
    cheapest = sorted(
        hopeful[_SCOUTED // 2 :], key=lambda c: least_ci_power(model.at(c.positions)).bound
    )
    return [c.positions for c in hopeful[: _SCOUTED // 2] + cheapest[: _SCOUTED // 2]]


def _slid(instance: Instance, candidates: list[Candidate]) -> list[Array]:
    """Each array at other places along the rail, where only the users see a difference."""
    start, end = instance.rail
    return [
        positions + shift
        for positions in _with_mirrors(candidates)
        for shift in np.linspace(start - positions[0], end - positions[-1], _SLIDES)
    ]


def _with_mirrors(candidates: list[Candidate]) -> list[Array]:
    arrays = []
    for _, positions in candidates:
        symmetric = np.abs(mirrored(positions) - positions).max() < _SYMMETRIC
        arrays += [positions] if symmetric else [positions, mirrored(positions)]
    return arrays
