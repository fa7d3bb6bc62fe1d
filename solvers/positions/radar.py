"""The best arrays for radar alone: screen many, breed the best, refine those."""

from dataclasses import replace

import numpy as np

from solvers.positions.combs import comb_arrays
from solvers.positions.descent import Candidate, Race, descend, distinct, mirrored
from solvers.problem import Array, Instance
from solvers.problem.arrays import packed_array, random_arrays, spare_rail
from solvers.problem.clock import Clock, spend
from solvers.problem.islr import constraint_position_gradient, islr, islr_position_gradient
from solvers.problem.radar_beam import optimal_beam, radar_model
from solvers.problem.scaled import angle_weights

SMALL_ARRAY = 6  # antennas; a larger array gets further starts
_SCREENED = 12_000
_GENERATIONS, _PARENTS, _CHILDREN = 4, 100, 30
_REFINED = 150
_ROUGH, _EXACT = 1e-4, 1e-12  # tolerances in ln ISLR, for all descents and for the winner
_MOST_STEPS = 60
_LAG, _PATIENCE = 0.3, 4  # in ln ISLR, and in evaluations; see Race
_SAME_OPTIMUM = 0.05  # wavelengths
_TABLE_STEP = 1 / 64  # wavelengths
_SAME_BASIN = 0.4  # wavelengths


def radar_arrays(instance: Instance, rng: np.random.Generator, clock: Clock) -> list[Candidate]:
    """Distinct local optima of ln(radar-only ISLR), best first, one of each mirror pair.

    Radar does not care where on the rail an array stands, so each begins at the rail's start.
    """
    if not instance.is_pinned:
        found = radar_arrays(replace(instance, rail_start_wavelengths=None), rng, clock)
        return [Candidate(value, instance.rail[0] + positions) for value, positions in found]
    screen = Screen(instance)
    uniform = np.linspace(0, 1, 400)[:, None] * np.linspace(0, spare_rail(instance), instance.n_tx)
    arrays = np.vstack([packed_array(instance) + uniform, random_arrays(instance, _SCREENED, rng)])
    if instance.n_tx > SMALL_ARRAY:
        arrays = np.vstack([comb_arrays(instance), arrays])
    pool = screen.best(arrays, _REFINED, clock)
    for _ in range(_GENERATIONS):
        if clock.expired:
            break
        parents = np.array([candidate.positions for candidate in pool])
        children = relocated(instance, np.repeat(parents[:_PARENTS], _CHILDREN, axis=0), rng)
        pool = screen.best(np.vstack([parents, children]), _REFINED, clock)
    race = Race(_LAG, _PATIENCE)
    for start in clock.while_running(pool):
        value, positions = refine(instance, start.positions, _ROUGH, race)
        race.finished.append(Candidate(value, _canonical(positions)))
    best = distinct(race.finished, _SAME_OPTIMUM, _REFINED)
    return [refined_array(instance, best[0].positions), *best[1:]]


def refined_array(instance: Instance, start: Array) -> Candidate:
    """The local optimum below `start`, to full accuracy."""
    return refine(instance, start, _EXACT, Race(_LAG, _PATIENCE))


def refine(instance: Instance, start: Array, tolerance: float, race: Race) -> Candidate:
    """Descend on the exact radar-only value, whose gradient is that of its Lagrangian."""
    model = radar_model(instance, start)

    def objective(positions: Array) -> tuple[float, Array]:
        spend(positions.size * instance.angles_deg.size)
        moved = model.at(positions)
        best = optimal_beam(moved)
        x = np.array([best.beam])
        here = islr(moved, x)
        gradient = islr_position_gradient(moved, x, here)
        if best.multiplier:
            price = best.multiplier * moved.illumination(x) / here.mainlobe
            gradient -= constraint_position_gradient(moved, x, np.zeros((1, 0)), price)
        return float(np.log(best.islr)), gradient / best.islr

    return descend(instance, objective, start, _MOST_STEPS, tolerance, race.is_pointless)


def relocated(instance: Instance, arrays: Array, rng: np.random.Generator) -> Array:
    """Each of `arrays` with one antenna put somewhere else, even beyond either end."""
    count = len(arrays)
    firsts, arrays = arrays[:, :1] - instance.rail[0], arrays - arrays[:, :1]
    moved = arrays.copy()
    spare = instance.aperture_wavelengths - arrays[:, -1]
    reach = np.minimum(spare, 2 * arrays[:, -1] / instance.n_tx + instance.n_rx / 2)
    moved[np.arange(count), rng.integers(instance.n_tx, size=count)] = rng.uniform(
        -reach, arrays[:, -1] + reach
    )
    moved.sort(axis=1)
    gaps = np.diff(moved, axis=1) - instance.min_spacing_wavelengths
    offsets = np.column_stack([np.zeros(count), np.cumsum(np.maximum(gaps, 0), axis=1)])
    offsets = np.minimum(offsets, spare_rail(instance))
    if not instance.is_pinned:  # the users care where the other antennas stand, so those stay
        offsets += np.clip(firsts + moved[:, :1], 0, spare_rail(instance) - offsets[:, -1:])
    return packed_array(instance) + offsets


class Screen:
    """Approximate radar-only values for many arrays at once.

    B_ij depends only on d_i - d_j, so with positions rounded to a fine grid it is a table look-up.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._step = max(_TABLE_STEP, instance.aperture_wavelengths / 20_000)
        slopes, *weights = angle_weights(instance)
        model = radar_model(instance, packed_array(instance))
        self._floor = model.floor
        lags = self._step * np.arange(round(instance.aperture_wavelengths / self._step) + 2)
        # With the beam's phases divided out, â is the same for every array.
        half = np.vstack(
            [
                np.exp(np.outer(block, slopes - model.beam_slope)) @ np.transpose(weights)
                for block in np.array_split(lags, 1 + lags.size * slopes.size // 2**21)
            ]
        )
        self._tables = np.vstack([half, half[:0:-1].conj()]).T

    def best(
        self, arrays: Array, count: int, clock: Clock, *, mirror_pairs: bool = True
    ) -> list[Candidate]:
        """The best `count` from distinct basins. With `mirror_pairs`, mirror images are one."""
        blocks = np.array_split(arrays, 1 + arrays.size * self._instance.n_tx // 2**19)
        values = np.concatenate([self.values(block) for block in clock.while_running(blocks)])
        order = np.argsort(values)[: 10 * count]
        ranked = (
            Candidate(values[i], _canonical(arrays[i]) if mirror_pairs else arrays[i])
            for i in order
        )
        return distinct(ranked, _SAME_BASIN, count)

    def values(self, arrays: Array) -> Array:
        """ln ISLR of the leading eigenvector, bent toward the target until it is bright enough."""
        size = self._instance.n_tx
        index = np.rint(arrays / self._step).astype(int)
        sidelobe, mainlobe = self._tables[:, index[:, :, None] - index[:, None, :]]
        iteration = np.linalg.solve(sidelobe + 1e-9 * np.eye(size), mainlobe)
        beams = iteration.sum(axis=2, keepdims=True)
        for _ in range(6):
            beams = iteration @ (beams / np.abs(beams).max(axis=1, keepdims=True))
        across = beams / beams.mean(axis=1, keepdims=True) - 1
        allowed = 1 / max(self._floor, 1e-9) - 1
        spread = (np.abs(across) ** 2).mean(axis=1, keepdims=True)
        beams = 1 + across * np.sqrt(allowed / np.maximum(spread, allowed + 1e-300))
        side, main = (
            (beams.conj() * (g @ beams)).real.sum(axis=(1, 2)) for g in (sidelobe, mainlobe)
        )
        return np.log(np.maximum(side, 1e-300) / main)


def _canonical(positions: Array) -> Array:
    return (
        positions if positions.mean() <= (positions[0] + positions[-1]) / 2 else mirrored(positions)
    )
