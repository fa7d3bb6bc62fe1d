"""The best array on a rail with steps. Rounding the best continuous array can lose several dB."""

from collections.abc import Iterable

import numpy as np

from solvers.element.sweep import Sweeper
from solvers.methods.decomposition.positions import best_joint_design
from solvers.methods.decomposition.waveform import best_waveform, first_waveform
from solvers.positions.comm import thriftiest_arrays
from solvers.positions.descent import mirrored
from solvers.positions.grid import GridScreen, all_arrays, count_arrays, positions_of
from solvers.positions.radar import radar_arrays
from solvers.problem import Array, Instance, Problem
from solvers.problem.arrays import grid_size, on_steps, step_of
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.feasibility import least_ci_power
from solvers.problem.radar_beam import optimal_beam
from solvers.problem.scaled import Scaled

_MOST_SCREENED = 5_000_000  # arrays; on a finer grid, only the neighbours of good arrays are tried
_MOST_SOLVED, _SOLVED_NEIGHBOURS = 600, 120  # of all arrays, and of one array's neighbours
_ROUNDED, _CLIMBED, _FINALISTS, _RUNNERS_UP = 20, 3, 6, 20  # arrays
_SAMPLED_CLASSES = 128
_COARSE = 1e-4
_CONTENDER = 1.06  # what a sample of the classes and a coarse solve can misjudge
_MOST_SITES = 200  # that one antenna is moved to


def ranked_on_grid(
    instance: Instance, problem: Problem, rng: np.random.Generator, clock: Clock
) -> list[Array]:
    """Arrays (n_tx,) in wavelengths, best first. The search ignores the limits on the waveform."""
    search, free = _Search(instance, problem, rng, clock), instance.without_limits
    finder = thriftiest_arrays if problem is Problem.COMM else radar_arrays
    starts = [found.positions for found in finder(free, rng, Clock(clock.remaining / 5))[:_ROUNDED]]
    if problem is Problem.ISAC:
        best = best_joint_design(free, rng, Clock(clock.remaining / 3))[0].model.positions
        starts = [best, *starts, *map(mirrored, starts)]
    search.score(_steps(instance, np.array(starts)))
    if problem is not Problem.COMM and count_arrays(instance) <= _MOST_SCREENED:
        search.climb()  # so that few arrays pass the screen
        search.score_hopeful(clock.while_running(all_arrays(instance)), _MOST_SOLVED)
    search.climb()
    return [search.winner(), *search.runners_up()]


class _Search:
    """`scores` has each array tried, with its linear ISLR, or its least power for Comm-only."""

    def __init__(
        self, instance: Instance, problem: Problem, rng: np.random.Generator, clock: Clock
    ) -> None:
        self._instance, self._problem, self._clock = instance, problem, clock
        self._screen, self._all_classes = GridScreen(instance), merged_classes(instance)
        self._classes = self._all_classes.sample(_SAMPLED_CLASSES, rng)
        self._climbed: set[tuple[int, ...]] = set()
        self.scores: dict[tuple[int, ...], float] = {}

    def score(self, arrays: Array) -> None:
        for steps in self._clock.while_running(map(tuple, arrays.tolist())):
            if steps not in self.scores:
                self.scores[steps] = self._solve(np.array(steps))

    def score_hopeful(self, blocks: Iterable[Array], most: int) -> None:
        """Score the arrays that radar alone does not rule out, the best for radar first."""
        if self._problem is Problem.COMM:
            return self.score(np.concatenate(list(blocks)))
        hopeful = self._screen.below(iter(blocks), min(*self.scores.values(), 1e3))
        return self.score(hopeful.steps[:most])

    def climb(self) -> None:
        """Try the neighbours of the best arrays, until those have no better ones."""
        while not self._clock.expired:
            leaders = [steps for steps in self._ranked()[:_CLIMBED] if steps not in self._climbed]
            if not leaders:
                return
            self._climbed.add(leaders[0])
            self.score_hopeful([self._neighbours(np.array(leaders[0]))], _SOLVED_NEIGHBOURS)

    def winner(self) -> Array:
        ranked = self._ranked()[:_FINALISTS]
        close = [
            steps for steps in ranked if self.scores[steps] <= _CONTENDER * self.scores[ranked[0]]
        ]
        arrays = positions_of(self._instance, np.array(close))
        if self._problem is not Problem.ISAC or len(arrays) == 1:
            return np.asarray(arrays[0])
        models = (
            Scaled(self._instance.without_limits, array, self._all_classes) for array in arrays
        )
        waveforms = [
            best_waveform(model, self._clock) for model in self._clock.while_running(models)
        ]
        return min(waveforms, key=lambda waveform: waveform.islr).model.positions

    def runners_up(self) -> Array:
        return positions_of(self._instance, np.array(self._ranked()[:_RUNNERS_UP]))

    def _ranked(self) -> list[tuple[int, ...]]:
        return sorted(self.scores, key=self.scores.__getitem__)

    def _solve(self, steps: Array) -> float:
        model = Scaled(
            self._instance.without_limits, positions_of(self._instance, steps), self._classes
        )
        if self._problem is Problem.COMM:
            return least_ci_power(model).bound
        radar = optimal_beam(model)
        if self._problem is Problem.RADAR:
            return radar.islr
        if radar.islr > min(self.scores.values(), default=np.inf):
            return np.inf
        if (needed := least_ci_power(model).bound) > 1:
            return 1e100 * needed  # so that a search without a feasible array moves towards one
        return first_waveform(
            model, Sweeper(model), radar.beam, radar.multiplier, self._clock, _COARSE
        ).islr

    def _neighbours(self, steps: Array) -> Array:
        """One antenna put on any other step, or a run of antennas moved by one step."""
        instance, size = self._instance, steps.size
        sites = np.unique(
            np.linspace(-steps[-1] // size, grid_size(instance)[1], _MOST_SITES).astype(int)
        )
        moved = [np.where(np.arange(size) == i, site, steps) for i in range(size) for site in sites]
        runs = [
            (i <= np.arange(size)) & (np.arange(size) <= j)
            for j in range(size)
            for i in range(j + 1)
        ]
        arrays = np.sort(
            [*moved, *(steps + sign * run for run in runs for sign in (1, -1))], axis=1
        )
        arrays -= arrays[:, :1] if instance.is_pinned else np.minimum(arrays[:, :1], 0)
        return np.unique(_steps(instance, positions_of(instance, arrays)), axis=0)


def _steps(instance: Instance, positions: Array) -> Array:
    travel = on_steps(instance, positions) - instance.rail[0]
    return np.rint(travel / step_of(instance)).astype(int)
