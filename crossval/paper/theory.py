"""The paper's analysis, as functions whose results can be compared with the ambiguity function."""

from dataclasses import dataclass

import numpy as np

from crossval.referee.assessment import (
    checked_design,
    require_design,
    require_instance,
    waveform_rank,
)
from crossval.referee.definitions import ambiguity, radiated, receive_correlation, steering
from solvers.problem import Array, Design, DesignLike, InputError, Instance
from solvers.problem.arrays import ArraySource, fixed_positions

_ZERO = 1e-9  # relative; smaller values count as nulls in Conditions 1 to 3


def compensate_phase(instance: Instance, design: DesignLike, positions: Array) -> Design:
    """Move the antennas, and turn each one's phase so that the target sees no change.

    This applies the paper's D0. It keeps the whole range-Doppler slice at the target angle.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        positions: The new positions in wavelengths, with shape (n_tx,).

    Returns:
        The `Design` at the new positions.
    """
    design, positions = require_design(design), np.asarray(positions, dtype=float)
    turn = steering(positions - design.positions, require_instance(instance).target_deg)
    return Design(turn[:, None, None] * design.x, positions)


def compensation_mismatch(instance: Instance, shift: Array, angle_deg: float) -> Array:
    """Proposition 1: what `compensate_phase` changes at another angle.

    The response at that angle becomes a(θ)ᴴ·D_Δ·x. It is unchanged for every x exactly when all
    entries of D_Δ are 1.

    Args:
        instance: The `Instance`.
        shift: How far each antenna moves, in wavelengths, with shape (n_tx,).
        angle_deg: The angle θ.

    Returns:
        The diagonal of D_Δ, complex, with shape (n_tx,).
    """
    target_deg = require_instance(instance).target_deg
    return steering(shift, target_deg) * steering(shift, angle_deg).conj()


@dataclass(frozen=True)
class RankAnalysis:
    """What `analyse_rank` returns.

    The ambiguity function's rank is at most the waveform's rank. The two are equal if the paper's
    Conditions 1 to 3 hold.

    Attributes:
        waveform_rank: The rank of X_RE.
        ambiguity_rank: The rank of Ξ, which is the ambiguity function with one row for each angle.
        grid_spans_array: Condition 1: the steering vectors of the grid span all n_tx dimensions.
        every_element_illuminates: Condition 2: every resource element sends power to the target.
        no_receive_null: Condition 3: the receive array has no null on the grid.
    """

    waveform_rank: int
    ambiguity_rank: int
    grid_spans_array: bool
    every_element_illuminates: bool
    no_receive_null: bool

    @property
    def conditions_hold(self) -> bool:
        """Whether all three conditions hold."""
        return self.grid_spans_array and self.every_element_illuminates and self.no_receive_null


def analyse_rank(instance: Instance, design: DesignLike) -> RankAnalysis:
    """Compare the ranks of the waveform and of its ambiguity function.

    A rank counts the singular values above 1e-6 of the largest.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.

    Returns:
        A `RankAnalysis`.
    """
    design, angles = checked_design(instance, design), instance.angles_deg
    grid_rank = np.linalg.matrix_rank(steering(design.positions, angles), rtol=_ZERO)
    at_target = np.abs(radiated(design, instance.target_deg))
    return RankAnalysis(
        waveform_rank(design.x),
        waveform_rank(ambiguity(instance, design)),
        bool(grid_rank == instance.n_tx),
        bool(at_target.min() > _ZERO * np.abs(design.x).max()),
        bool(np.abs(receive_correlation(instance, angles)).min() > _ZERO * instance.n_rx),
    )


def decompose_ambiguity(instance: Instance, design: DesignLike) -> tuple[Array, Array]:
    """Write the ambiguity function of a waveform of rank r as a sum of r² separable terms.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.

    Returns:
        The weights with shape (angles, r, r), and the components D in watts with shape (r, r,
        n_subcarriers, n_symbols). χ is the sum over p and q of weight[:, p, q]·D[p, q].
    """
    design = checked_design(instance, design)
    vectors = np.linalg.svd(design.x.reshape(instance.n_tx, -1), full_matrices=False)[0]
    basis = vectors[:, : waveform_rank(design.x)]
    coefficients = np.tensordot(basis.conj().T, design.x, axes=1)
    products = coefficients[:, None] * coefficients.conj()
    components = np.fft.ifft(np.fft.fft(products, axis=2), axis=3, norm="forward")
    at_target = steering(design.positions, instance.target_deg).conj() @ basis
    at_angles = steering(design.positions, instance.angles_deg) @ basis.conj()
    rho = receive_correlation(instance, instance.angles_deg)
    return np.einsum("g,p,gq->gpq", rho, at_target, at_angles), components


def factor_ambiguity(instance: Instance, design: DesignLike) -> tuple[Array, Array]:
    """Theorem 1: write the ambiguity function of a rank-one waveform as χ = G·D_RD.

    Args:
        instance: The `Instance`.
        design: A design of rank one. Any other raises an `InputError`.

    Returns:
        G with shape (angles,), and D_RD in watts with shape (n_subcarriers, n_symbols).
    """
    weights, components = decompose_ambiguity(instance, design)
    if len(components) != 1:
        raise InputError(f"the waveform has rank {len(components)}; only rank one separates")
    return weights[:, 0, 0], components[0, 0]


def compress_to_rank_one(
    instance: Instance, design: DesignLike, phases: Array | float = 0.0
) -> Design:
    """Theorem 2: a rank-one waveform with the same angular response and no more energy.

    It has no range-Doppler sidelobes. It does not meet the users' CI constraints.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        phases: The free phases in radians: one number, or shape (n_subcarriers, n_symbols).

    Returns:
        A `Design` with the same positions.
    """
    design = checked_design(instance, design)
    at_target = radiated(design, instance.target_deg)
    illumination = np.vdot(at_target, at_target).real
    if not illumination > 0:
        raise InputError("Theorem 2 needs a waveform that illuminates the target")
    beam = np.tensordot(design.x, at_target.conj(), axes=2) / np.sqrt(
        instance.n_elements * illumination
    )
    turns = np.broadcast_to(np.exp(1j * np.asarray(phases)), instance.shape[1:])
    return Design(beam[:, None, None] * turns, design.positions)


def rank_one_optimum(instance: Instance, positions: ArraySource) -> Design:
    """Corollary 1: an optimum of the radar problem at fixed positions.

    Args:
        instance: The `Instance`.
        positions: An array's name, or a list of wavelengths.

    Returns:
        A `Design` of rank one, with the same energy on every resource element.
    """
    from solvers.problem.radar_beam import optimal_beam, radar_model

    model = radar_model(instance, fixed_positions(require_instance(instance), positions))
    return model.to_design(optimal_beam(model).beam[None])


def optimal_slack(margins: Array, multipliers: Array, penalty: float) -> Array:
    """Proposition 2: the slack u ≥ 0 that minimises λᵀ(u - ψ) + ‖u - ψ‖²/(2ϱ).

    Args:
        margins: The constraints' margins ψ, with any shape.
        multipliers: The multipliers λ, with the same shape.
        penalty: The penalty parameter ϱ. It must be positive.

    Returns:
        u, with the shape of `margins`.
    """
    if not penalty > 0:
        raise InputError("the penalty parameter must be positive")
    return np.maximum(np.asarray(margins) - penalty * np.asarray(multipliers), 0)
