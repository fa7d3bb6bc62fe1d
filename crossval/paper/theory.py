"""The paper's analysis, as functions whose results can be compared with the ambiguity function."""

from dataclasses import dataclass

import numpy as np

from crossval.referee.assessment import checked_design, waveform_rank
from crossval.referee.definitions import ambiguity, radiated, receive_correlation, steering
from solvers.problem import Array, Design, InputError, Instance
from solvers.problem.arrays import ArraySource, fixed_positions

_ZERO = 1e-9  # relative; smaller values count as nulls in Conditions 1 to 3


def compensate_phase(instance: Instance, design: Design, positions: Array) -> Design:
    """Move the antennas and apply D0, which preserves the whole slice at the target angle."""
    positions = np.asarray(positions, dtype=float)
    turn = steering(positions - design.positions, instance.target_deg)
    return Design(turn[:, None, None] * design.x, positions)


def compensation_mismatch(instance: Instance, shift: Array, angle_deg: float) -> Array:
    """Proposition 1: the diagonal of D_Δ (n_tx,) for antennas moved by `shift` wavelengths.

    The compensated response at `angle_deg` is a(θ)ᴴ·D_Δ·x. It is unchanged for every x exactly
    when all entries are 1.
    """
    return steering(shift, instance.target_deg) * steering(shift, angle_deg).conj()


@dataclass(frozen=True)
class RankAnalysis:
    """rank Ξ ≤ rank X_RE always, with equality when the paper's Conditions 1 to 3 hold."""

    waveform_rank: int
    ambiguity_rank: int
    grid_spans_array: bool
    every_element_illuminates: bool
    no_receive_null: bool

    @property
    def conditions_hold(self) -> bool:
        return self.grid_spans_array and self.every_element_illuminates and self.no_receive_null


def analyse_rank(instance: Instance, design: Design) -> RankAnalysis:
    """Numerical ranks, counting singular values above 1e-6 of the largest."""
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


def decompose_ambiguity(instance: Instance, design: Design) -> tuple[Array, Array]:
    """Weights [angle, p, q] and components D[p, q, delay, Doppler], with χ = Σ_pq weight·D."""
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


def factor_ambiguity(instance: Instance, design: Design) -> tuple[Array, Array]:
    """Theorem 1: G[angle] and D_RD[delay, Doppler], with χ = G·D_RD for a rank-one waveform."""
    weights, components = decompose_ambiguity(instance, design)
    if len(components) != 1:
        raise InputError(f"the waveform has rank {len(components)}; only rank one separates")
    return weights[:, 0, 0], components[0, 0]


def compress_to_rank_one(instance: Instance, design: Design, phases: Array | float = 0.0) -> Design:
    """Theorem 2: the same angular response with no range-Doppler sidelobes and no more energy.

    `phases` (radians, a scalar or [subcarrier, symbol]) are free. CI is not preserved.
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
    """Corollary 1 at fixed positions: a radar-only optimum of rank one and equal energies."""
    from solvers.problem.radar_beam import optimal_beam, radar_model

    model = radar_model(instance, fixed_positions(instance, positions))
    return model.to_design(optimal_beam(model).beam[None])


def optimal_slack(margins: Array, multipliers: Array, penalty: float) -> Array:
    """Proposition 2: the u ≥ 0 that minimises λᵀ(u - ψ) + ‖u - ψ‖²/(2ϱ)."""
    if not penalty > 0:
        raise InputError("the penalty parameter must be positive")
    return np.maximum(np.asarray(margins) - penalty * np.asarray(multipliers), 0)
