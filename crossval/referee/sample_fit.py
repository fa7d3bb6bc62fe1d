"""The KKT residual's multipliers, where constraints on the time samples tie the elements together.

Any multipliers are valid, so stopping short can only overstate the residual.
"""

from typing import NamedTuple

import numpy as np

from crossval.referee.gradients import SampleGradients
from solvers.problem import Array

_MOST_STEPS = 400
_NEAR = 0.02  # of a typical amplitude: a sample with more slack than this gets no multiplier


class ListedRows(NamedTuple):
    """The other constraints on the waveform."""

    rows: Array  # (elements, rows, n_tx), of unit length
    distances: Array  # (elements, rows)
    shared: Array  # (count, elements, n_tx)
    shared_slacks: Array  # (count,)


def fit_with_samples(
    gradient: Array, listed: ListedRows, samples: list[SampleGradients], local: Array, common: Array
) -> tuple[float, Array, Array]:
    """The least residual found, and the multipliers of `listed`.

    It starts from `local` and `common`.
    """
    from scipy.optimize import Bounds, minimize

    to_distance = np.sqrt(len(gradient))  # as for the CI rows
    slacks = [
        np.zeros(s.slacks.size) if s.is_equality else np.maximum(s.slacks, 0) * to_distance
        for s in samples
    ]
    near = [np.flatnonzero(slack < _NEAR) for slack in slacks]
    costs = np.concatenate(
        [listed.distances.ravel(), listed.shared_slacks, *map(np.take, slacks, near)]
    )
    ends = np.cumsum([local.size, common.size, *map(len, near)])[:-1]
    lowest = [
        np.full(own.size, -np.inf if s.is_equality else 0.0)
        for s, own in zip(samples, near, strict=True)
    ]

    def squared_residual(multipliers: Array) -> tuple[float, Array]:
        by_row, by_frame, *by_sample = np.split(multipliers, ends)
        left = gradient - np.einsum("br,bri->bi", by_row.reshape(local.shape), listed.rows)
        left -= np.tensordot(by_frame, listed.shared, 1)
        for record, own, values in zip(samples, near, by_sample, strict=True):
            left -= record.combined(np.bincount(own, values, record.slacks.size))
        products = [
            np.einsum("bri,bi->br", listed.rows, left.conj()).real.ravel(),
            np.tensordot(listed.shared, left.conj(), 2).real,
            *(record.products(left)[own] for record, own in zip(samples, near, strict=True)),
        ]
        value = np.vdot(left, left).real + np.sum((costs * multipliers) ** 2)
        return float(value), 2 * (costs**2 * multipliers - np.concatenate(products))

    start = np.concatenate([local.ravel(), common, *(np.zeros(own.size) for own in near)])
    bounds = Bounds(np.concatenate([np.zeros(ends[1]), *lowest]), np.inf)
    options = {"maxiter": _MOST_STEPS, "ftol": 1e-14, "gtol": 1e-10, "maxcor": 6}
    found = minimize(
        squared_residual, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    by_row, by_frame, *_ = np.split(found.x, ends)
    return float(np.sqrt(found.fun)), by_row.reshape(local.shape), by_frame
