"""A scaled KKT residual, with multipliers that the referee estimates by least squares.

The objective is ln ISLR, the waveform is measured in √P_max and positions in wavelengths. The
residual is the norm of the Lagrangian's gradient together with each multiplier times the distance
to its constraint, over max(1, ‖objective gradient‖). No active set has to be guessed.
"""

import numpy as np

from crossval.referee import definitions
from crossval.referee.sidelobes import Sidelobes
from solvers.problem import Array, Design, Instance, Problem

_RIDGE = 1e-13  # BPSK's two CI rows coincide
_MAX_PASSES = 40


def kkt_residuals(
    instance: Instance, design: Design, problem: Problem, sidelobes: Sidelobes
) -> tuple[float, float]:
    """The residual with positions held, and with positions free (NaN where none can move)."""
    unit = np.sqrt(instance.max_power_w)
    x = _by_element(design.x) / unit
    power = float(np.vdot(x, x).real)
    margins = _by_element(definitions.ci_margins(instance, design))
    rows, row_slopes = (unit * _ci_rows(instance, design, slope) for slope in (False, True))
    if problem is Problem.COMM:
        # Maximising the margin t is minimising power at that t, then spending the budget.
        level, unspent = margins.min(), abs(1 - power)
        gradient, by_position = x / max(power, 1e-300), np.zeros(instance.n_tx)
        shared, shared_slack = np.zeros((0, *x.shape), dtype=complex), np.zeros(0)
        shared_slopes = np.zeros((0, instance.n_tx))
    else:
        if not sidelobes.islr > 0:
            return np.nan, np.nan
        level, unspent = 1.0, 0.0
        gradient = unit * _by_element(sidelobes.waveform_gradient) / sidelobes.islr
        by_position = sidelobes.position_gradient / sidelobes.islr
        shared, shared_slack, shared_slopes = _power_and_illumination(instance, design, x)
    if problem is Problem.RADAR:
        rows, row_slopes, margins = rows[:, :0], row_slopes[:, :0], margins[:, :0]

    norms = np.maximum(np.linalg.norm(rows, axis=2), 1e-300)
    distances = np.maximum(margins - level, 0) / norms * np.sqrt(instance.n_elements)
    held, local, common = _fit(gradient, rows / norms[..., None], distances, shared, shared_slack)
    by_position = (
        by_position
        - np.einsum("br,bri,bi->i", local / norms, row_slopes.conj(), x).real
        - common @ shared_slopes
    )
    moving = _position_residual(instance, design.positions, by_position)
    scale = max(1.0, float(np.linalg.norm(gradient)))
    held = float(np.hypot(held, unspent))
    return held / scale, float(np.hypot(held, moving)) / scale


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


def _by_element(values: Array) -> Array:
    """(..., subcarrier, symbol) as (resource element, everything else)."""
    return values.reshape(-1, values.shape[-2] * values.shape[-1]).T


def _ci_rows(instance: Instance, design: Design, slope: bool) -> Array:
    """The gradients of the CI margins: (resource element, 2K, n_tx)."""
    rows = definitions.ci_rows(instance, design.positions, derivative=slope)
    return rows.transpose(2, 3, 0, 1, 4).reshape(instance.n_elements, -1, instance.n_tx)


def _power_and_illumination(
    instance: Instance, design: Design, x: Array
) -> tuple[Array, Array, Array]:
    """Both constraints' waveform gradients, slacks and position gradients."""
    beam = definitions.steering(design.positions, instance.target_deg) / np.sqrt(instance.n_tx)
    at_target = x @ beam.conj()
    along_beam = 2 * np.outer(at_target, beam)
    floor = instance.min_illumination_w / instance.max_power_w / instance.n_tx
    slacks = [1 - np.vdot(x, x).real, np.vdot(at_target, at_target).real - floor]
    turn = 2j * np.pi * np.sin(np.deg2rad(instance.target_deg))
    slope = ((turn * along_beam).conj() * x).real.sum(axis=0)
    return np.stack([-2 * x, along_beam]), np.maximum(slacks, 0), np.stack([0 * slope, slope])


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


def _position_residual(instance: Instance, positions: Array, gradient: Array) -> float:
    """What the spacing and rail constraints cannot absorb. A pinned antenna never moves."""
    if instance.channel_matrices is not None:
        return np.nan
    free = slice(int(instance.is_pinned), None)
    if not gradient[free].size:
        return 0.0
    normals = np.diff(np.eye(instance.n_tx), axis=0, prepend=0, append=0)[free, free]
    slack = definitions.position_slack(instance, positions)[free]
    columns = np.vstack([normals.T, np.diag(np.maximum(slack, 0))])
    return float(_nnls(columns, np.append(gradient[free], np.zeros(slack.size)))[1])
