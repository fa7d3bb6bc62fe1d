"""A scaled KKT residual, with multipliers that the referee estimates by least squares.

The objective is ln ISLR, the waveform is measured in √P_max and positions in wavelengths. The
residual is the norm of the Lagrangian's gradient together with each multiplier times the distance
to its constraint, over max(1, ‖objective gradient‖). No active set has to be guessed.
"""

from typing import TypeVar

import numpy as np

from crossval.referee import definitions
from crossval.referee.constraints import constraints_of
from crossval.referee.gradients import (
    ElementGradients,
    FrameGradients,
    Gradients,
    PositionGradients,
    SampleGradients,
    by_element,
)
from crossval.referee.sample_fit import ListedRows, fit_with_samples
from crossval.referee.sidelobes import Sidelobes
from solvers.problem import Array, Design, Instance, Problem

_RIDGE = 1e-13  # BPSK's two CI rows coincide
_MAX_PASSES = 40
Form = TypeVar("Form", ElementGradients, FrameGradients, PositionGradients)


def kkt_residuals(
    instance: Instance, design: Design, problem: Problem, sidelobes: Sidelobes
) -> tuple[float, float]:
    """The residual with positions held, and with positions free (NaN where none can move)."""
    unit = np.sqrt(instance.max_power_w)
    x = by_element(design.x) / unit
    if problem is Problem.COMM and instance.has_waveform_limits:
        return np.nan, np.nan  # the next step needs every constraint to scale with the waveform
    if problem is Problem.COMM:
        # Maximising the margin t is minimising power at that t, then spending the budget.
        power = definitions.energy(x)
        gradient, by_position = x / max(power, 1e-300), np.zeros(instance.n_tx)
        unspent = abs(1 - power)
    elif sidelobes.islr > 0:
        gradient = unit * by_element(sidelobes.waveform_gradient) / sidelobes.islr
        by_position, unspent = sidelobes.position_gradient / sidelobes.islr, 0.0
    else:
        return np.nan, np.nan
    found = [c.gradients(instance, design, problem) for c in constraints_of(instance)]
    elements, frame, rail = _gathered(instance, found)
    norms = np.maximum(np.linalg.norm(elements.by_waveform, axis=2), 1e-300)
    distances = np.maximum(elements.slacks, 0) / norms * np.sqrt(instance.n_elements)
    rows = elements.by_waveform / norms[..., None]
    slacks = np.maximum(frame.slacks, 0)
    held, local, common = _fit(gradient, rows, distances, frame.by_waveform, slacks)
    if samples := [record for record in found if isinstance(record, SampleGradients)]:
        listed = ListedRows(rows, distances, frame.by_waveform, slacks)
        held, local, common = fit_with_samples(gradient, listed, samples, local, common)
    by_position = (
        by_position
        - np.einsum("br,bri,bi->i", local / norms, elements.row_slopes.conj(), x).real
        - common @ frame.by_position
    )
    moving = _position_residual(instance, rail, by_position)
    scale = max(1.0, float(np.linalg.norm(gradient)))
    held = float(np.hypot(held, unspent))
    return held / scale, float(np.hypot(held, moving)) / scale


def _gathered(
    instance: Instance, found: list[Gradients | None]
) -> tuple[ElementGradients, FrameGradients, PositionGradients]:
    """The gradients that can be listed, joined into one record of each form."""

    def joined(empty: Form, axis: int) -> Form:
        records = [empty, *(record for record in found if isinstance(record, type(empty)))]
        return type(empty)(*(np.concatenate(parts, axis) for parts in zip(*records, strict=True)))

    count, size = instance.n_elements, instance.n_tx
    no_rows, no_slopes = np.zeros((count, 0, size), complex), np.zeros((0, size))
    return (
        joined(ElementGradients(np.zeros((count, 0)), no_rows, no_rows), axis=1),
        joined(FrameGradients(np.zeros(0), no_rows.swapaxes(0, 1), no_slopes), axis=0),
        joined(PositionGradients(np.zeros(0), no_slopes), axis=0),
    )


def _nnls(matrix: Array, target: Array) -> tuple[Array, float]:
    """The non-negative least-squares fit of `target`, and the norm of what it leaves."""
    # Slow to load, and a plug-in's process never needs it.
    from scipy.optimize import lsq_linear, nnls

    try:
        return nnls(matrix, target)
    except (np.linalg.LinAlgError, RuntimeError):
        # Parallel gradients defeat SciPy 1.13's normal equations, and any version may cycle.
        fit = np.maximum(lsq_linear(matrix, target, (0, np.inf), method="bvls").x, 0)
        return fit, float(np.linalg.norm(matrix @ fit - target))


def _fit(
    gradient: Array, rows: Array, distances: Array, shared: Array, shared_slack: Array
) -> tuple[float, Array, Array]:
    """The least residual over per-element (`local`) and frame-wide (`common`) multipliers.

    A primal-dual active-set iteration. Every pass yields valid multipliers, so stopping short
    can only overstate the residual.
    """
    identity = np.eye(rows.shape[1])
    gram = (rows.conj() @ rows.swapaxes(1, 2)).real + identity * (distances**2 + _RIDGE)[:, None]
    targets = np.concatenate([gradient[None], shared])
    products = np.einsum("bri,tbi->brt", rows.conj(), targets).real
    active = distances < 1e-3
    best = (np.inf, np.zeros(distances.shape), np.zeros(len(shared)))
    for _ in range(_MAX_PASSES):
        system = np.where(active[:, :, None] & active[:, None, :], gram, identity)
        fitted = np.linalg.solve(system, products * active[..., None])
        common = _common_multipliers(targets, rows, distances, fitted, shared_slack)
        mix = np.concatenate([[1.0], -common])
        local = fitted @ mix
        clipped = np.maximum(local, 0)
        stationarity = np.tensordot(mix, targets, 1) - np.einsum("br,bri->bi", clipped, rows)
        parts = (stationarity, clipped * distances, common * shared_slack)
        residual = float(np.linalg.norm([np.linalg.norm(part) for part in parts]))
        if residual < best[0]:
            best = (residual, clipped, common)
        pull = products @ mix - np.einsum("brs,bs->br", gram, local)
        updated = np.where(active, local > 0, pull > 1e-14)
        if (updated == active).all():
            break
        active = updated
    return best


def _common_multipliers(
    targets: Array, rows: Array, distances: Array, fitted: Array, slack: Array
) -> Array:
    """Fit the frame-wide gradients to what the CI rows leave of the objective's."""
    if not slack.size:
        return np.zeros(0)
    left = (targets - np.einsum("brt,bri->tbi", fitted, rows)).reshape(len(targets), -1)
    complementarity = (fitted * distances[..., None]).reshape(-1, len(targets))
    own = np.column_stack([np.zeros(slack.size), np.diag(slack)])
    columns = np.linalg.qr(np.vstack([left.real.T, left.imag.T, complementarity, own])).R
    return _nnls(columns[:, 1:], columns[:, 0])[0]


def _position_residual(instance: Instance, rail: PositionGradients, gradient: Array) -> float:
    """What the constraints on the positions cannot absorb. A pinned antenna never moves."""
    if not instance.antennas_can_move:
        return np.nan
    free = slice(int(instance.is_pinned), None)
    if not gradient[free].size:
        return 0.0
    columns = np.vstack([rail.by_position[:, free].T, np.diag(np.maximum(rail.slacks, 0))])
    return float(_nnls(columns, np.append(gradient[free], np.zeros(rail.slacks.size)))[1])
