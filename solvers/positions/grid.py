"""The arrays on a rail with steps, and a proven radar-only bound for very many of them at once.

An array is given as each antenna's whole number of steps from the rail's start.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.problem import FEASIBILITY_TOLERANCE, Array, Instance
from solvers.problem.arrays import grid_size, step_of
from solvers.problem.clock import spend
from solvers.problem.radar_beam import radar_model
from solvers.problem.scaled import angle_weights

_ARRAYS_AT_ONCE = 2**13
_TABLE_ENTRIES = 2**19  # distances times angles, in one block
_BISECTIONS = 14  # for the illumination multiplier, on a logarithmic scale
_LEAST_MULTIPLIER, _MOST_MULTIPLIER = 1e-3, 1e4
_SAFELY = 1 - 1e-7  # of a computed ratio, so that the test which follows passes


class Screened(NamedTuple):
    """Arrays, each with a proven linear radar-only ISLR and the multiplier that proves it."""

    steps: Array  # (count, n_tx)
    ratios: Array  # (count,)
    multipliers: Array  # (count,)
    places: Array  # (count,): in the block that each came from


def count_arrays(instance: Instance) -> int:
    least, length = grid_size(instance)
    free = instance.n_tx - instance.is_pinned
    return math.comb(length - least * (instance.n_tx - 1) + free, free)


def all_arrays(instance: Instance) -> Iterator[Array]:
    """Every admissible array in lexicographic order, in blocks (count, n_tx)."""
    (least, length), size = grid_size(instance), instance.n_tx
    free, spare = size - instance.is_pinned, length - least * (size - 1)
    offsets = itertools.combinations_with_replacement(range(spare + 1), free)
    for first in range(0, total := count_arrays(instance), _ARRAYS_AT_ONCE):
        count = min(_ARRAYS_AT_ONCE, total - first)
        spend(count * size**2)
        block = np.fromiter(itertools.chain.from_iterable(itertools.islice(offsets, count)), int)
        yield np.pad(block.reshape(count, free), [(0, 0), (size - free, 0)]) + least * np.arange(
            size
        )


def positions_of(instance: Instance, steps: Array) -> Array:
    """In wavelengths."""
    return np.asarray(instance.rail[0] + step_of(instance) * steps)


class _LagTables:
    """The entries of B_SL and B_ML for each distance in steps. A fine grid has millions of
    distances, so each block of them is computed when it is first needed."""

    def __init__(self, instance: Instance, beam_slope: complex) -> None:
        slopes, *weights = angle_weights(instance)
        self._slopes, self._weights = slopes - beam_slope, np.transpose(weights)
        self._step, count = step_of(instance), grid_size(instance)[1] + 1
        self._size = min(count, max(_TABLE_ENTRIES // slopes.size, 1))
        self._first_block = np.exp(np.outer(self._step * np.arange(self._size), self._slopes))
        self._is_filled = np.zeros(-(-count // self._size), bool)
        self._values = np.empty((2, self._is_filled.size * self._size), complex)

    def at(self, lags: Array) -> Array:
        """(2, *lags.shape), for whole `lags` of either sign."""
        distances = np.abs(lags)
        if not self._is_filled.all():
            blocks = distances // self._size
            for block in np.unique(blocks[~self._is_filled[blocks]]).tolist():
                spend(self._first_block.size)
                start = block * self._size
                turned = np.exp(self._step * start * self._slopes)[:, None] * self._weights
                self._values[:, start : start + self._size] = (self._first_block @ turned).T
                self._is_filled[block] = True
        values = self._values[:, distances]
        return np.conjugate(values, out=values, where=lags < 0)


class GridScreen:
    """The eigenvalue bound on a grid, where each entry of a Gram matrix is a table look-up."""

    def __init__(self, instance: Instance) -> None:
        model = radar_model(instance, np.linspace(*instance.rail, instance.n_tx))
        self._tables = _LagTables(instance, model.beam_slope)
        floor = (
            model.floor * (1 - 1.001 * FEASIBILITY_TOLERANCE) / (1 + 1.001 * FEASIBILITY_TOLERANCE)
        )
        self._light = 1 / instance.n_tx - floor * np.eye(instance.n_tx)
        self._rounding = 64 * instance.n_tx * model.data_error

    def screen(self, steps: Array, ceiling: float) -> Screened:
        """The arrays among `steps` on which `ceiling` is not proven without a multiplier.

        Each comes with the best ratio that is proven for it, which may be above the ceiling.
        """
        places = np.flatnonzero(
            ~self._holds(steps, np.full(len(steps), ceiling), np.zeros(len(steps)))
        )
        steps, multipliers = steps[places], np.zeros(places.size)
        ratios, is_dark = self._ratios(steps, multipliers)
        dark = np.flatnonzero(is_dark)
        low, high = np.full((2, dark.size), [[_LEAST_MULTIPLIER], [_MOST_MULTIPLIER]])
        for _ in range(_BISECTIONS if dark.size else 0):
            middle = np.sqrt(low * high).astype(np.float32).astype(float)
            found, needs_more = self._ratios(steps[dark], middle)
            is_better = found > ratios[dark]
            ratios[dark[is_better]], multipliers[dark[is_better]] = (
                found[is_better],
                middle[is_better],
            )
            low, high = np.where(needs_more, middle, low), np.where(needs_more, high, middle)
        return Screened(
            steps, np.where(self._holds(steps, ratios, multipliers), ratios, 0), multipliers, places
        )

    def below(self, blocks: Iterator[Array], ceiling: float) -> Screened:
        """The arrays on which `ceiling` is not proven, with the lowest bound first."""
        found = [
            _chosen(own := self.screen(steps, ceiling), own.ratios < ceiling) for steps in blocks
        ]
        joined = Screened(*(np.concatenate(parts) for parts in zip(*found, strict=True)))
        return _chosen(joined, np.argsort(joined.ratios, kind="stable"))

    def _holds(self, steps: Array, ratios: Array, multipliers: Array) -> Array:
        """Whether B_SL - ratio·B_ML - m·C has a Cholesky factor, beyond rounding."""
        margin, holds = self._rounding * (1 + ratios + multipliers), np.ones(len(steps), bool)
        factor: list[list[Array]] = []
        with np.errstate(all="ignore"):
            for j, here in enumerate(steps.T):
                factor.append([])
                for i in range(j + 1):
                    side, main = self._tables.at(here - steps[:, i])
                    entry = side - ratios * main - multipliers * self._light[j, i]
                    entry -= sum(factor[j][k] * factor[i][k].conj() for k in range(i))
                    factor[j].append(
                        entry / factor[i][i] if i < j else np.sqrt(entry.real - margin)
                    )
                holds &= factor[j][j] > 0
        return holds

    def _ratios(self, steps: Array, multipliers: Array) -> tuple[Array, Array]:
        """What each multiplier proves, and whether a larger one would prove more."""
        side, main = self._tables.at(steps[:, :, None] - steps[:, None])
        side = side - multipliers[:, None, None] * self._light
        values, vectors = np.linalg.eigh(side)
        values = values - 4 * self._rounding * (1 + multipliers[:, None])
        whitening = vectors / np.sqrt(np.maximum(values, 1e-30))[:, None]
        gains, beams = np.linalg.eigh(whitening.conj().mT @ main @ whitening)
        beam = whitening @ beams[..., -1:]
        is_dark = (beam.conj() * (self._light @ beam)).real.sum(axis=(1, 2)) < 0
        return _SAFELY / gains[:, -1], is_dark


def _chosen(arrays: Screened, which: Array) -> Screened:
    return Screened(*(part[which] for part in arrays))
