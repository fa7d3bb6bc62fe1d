"""Everything the referee has to say about one design."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from crossval.referee import definitions
from crossval.referee.constraints import constraints_of
from crossval.referee.kkt import kkt_residuals
from crossval.referee.sidelobes import sidelobes
from solvers.problem import (
    FEASIBILITY_TOLERANCE,
    Array,
    Design,
    DesignLike,
    InputError,
    Instance,
    Problem,
)

_RANK_TOLERANCE = 1e-6  # of the largest singular value; above single-precision rounding
_LARGEST_ENTRY = 1e50  # fourth powers must neither overflow nor underflow


@dataclass(frozen=True)
class Assessment:
    """The referee's numbers for one design.

    Attributes:
        islr_db: The 3D ISLR. It is NaN if no energy reaches the mainlobe.
        feasible: Whether every violation is at most 1e-6.
        max_violation: The greatest of the violations below. A violation is a fraction of the
            constraint's own threshold. For positions it is in wavelengths. It is 0 if the
            constraint holds, or is not part of the problem.
        ci_violation: The violation of the users' CI constraints.
        illumination_violation: The violation of the least power toward the target.
        power_violation: The violation of the power budget.
        position_violation: The violation of the rail's ends or of the least spacing.
        ci_margin: The least Re(h̃ᴴx)/γ over all users and resource elements. 1 just meets the QoS.
        power_w: The transmit power, in watts per OFDM symbol.
        illumination_w: The power toward the target, in watts per OFDM symbol.
        kkt_residual: The distance from a stationary point, with the positions held.
        kkt_residual_with_positions: The same distance, with the positions free.
        rank: The rank of X_RE. It counts singular values above 1e-6 of the largest.
        antenna_power_violation: The violation of `limits.antenna_w`.
        papr_violation: The violation of `limits.papr_db`.
        modulus_violation: The violation of `limits.constant_modulus`.
        position_step_violation: The violation of `limits.position_step_wavelengths`.
    """

    islr_db: float
    feasible: bool
    max_violation: float
    ci_violation: float
    illumination_violation: float
    power_violation: float
    position_violation: float
    ci_margin: float
    power_w: float
    illumination_w: float
    kkt_residual: float
    kkt_residual_with_positions: float
    rank: int
    antenna_power_violation: float = 0.0
    papr_violation: float = 0.0
    modulus_violation: float = 0.0
    position_step_violation: float = 0.0


def assess(instance: Instance, design: Design, problem: Problem | str = Problem.ISAC) -> Assessment:
    """Score `design`. Raises InputError if it has the wrong shape or is not finite."""
    problem = as_problem(problem)
    design = checked_design(instance, design)
    found = violations(instance, design, problem)
    lobes = sidelobes(instance, design)
    held, free = kkt_residuals(instance, design, problem, lobes)
    with np.errstate(divide="ignore"):
        islr_db = float(10 * np.log10(lobes.islr))
    return Assessment(
        islr_db=islr_db,
        feasible=max(found.values()) <= FEASIBILITY_TOLERANCE,
        max_violation=max(found.values()),
        **{f"{name}_violation": value for name, value in found.items()},
        ci_margin=float(definitions.ci_margins(instance, design).min()),
        power_w=definitions.energy(design.x) / instance.n_symbols,
        illumination_w=definitions.illumination(instance, design) / instance.n_symbols,
        kkt_residual=held,
        kkt_residual_with_positions=free,
        rank=waveform_rank(design.x),
    )


def is_feasible(instance: Instance, design: Design, problem: Problem) -> bool:
    return max(violations(instance, design, problem).values()) <= FEASIBILITY_TOLERANCE


def violations(instance: Instance, design: Design, problem: Problem) -> dict[str, float]:
    """The violation of each constraint by its name, as in `Assessment`."""
    return {
        c.name: max(0.0, float(c.violation(instance, design, problem)))
        for c in constraints_of(instance)
    }


def waveform_rank(x: Array) -> int:
    """The rank of X_RE, counting singular values above 1e-6 of the largest."""
    return int(np.linalg.matrix_rank(x.reshape(len(x), -1), rtol=_RANK_TOLERANCE))


def as_problem(name: Problem | str) -> Problem:
    try:
        return Problem(name)
    except ValueError:
        raise InputError(f"unknown problem {name!r}: expected {', '.join(Problem)}") from None


def require_instance(given: object) -> Instance:
    """`given`, or an InputError that says how to make an `Instance`."""
    if not isinstance(given, Instance):
        raise InputError(
            f"expected an Instance, not a {type(given).__name__}. Make one with "
            "crossval.load_scenario, and check the order of the arguments"
        )
    return given


def require_design(given: object) -> Design:
    """The design that a `Design`, a pair (x, positions) or a solver's result stands for."""
    design = getattr(given, "design", given)
    if isinstance(design, Design):
        return design
    if isinstance(given, tuple | list) and len(given) == 2:
        return Design(*map(_numbers, given))
    if design is None and given is not None:
        raise InputError(f"this result has no design. {getattr(given, 'message', '')}".strip())
    if given is None:
        raise InputError(
            "expected a design, not None. If it is the .design of a result, that solver gave no "
            "design. Pass the result itself to see why"
        )
    raise InputError(
        f"expected a design, not a {type(given).__name__}. Pass crossval.Design(x, positions), the "
        "pair (x, positions), or the result of crossval.solve"
    )


def _numbers(values: object) -> Array:
    with suppress(TypeError, ValueError):
        if (array := np.asarray(values)).dtype.kind in "iufc":
            return array
    raise InputError("x and positions must be numeric arrays")


def checked_design(instance: Instance, design: DesignLike) -> Design:
    """`design` in double precision, or an InputError that says what is wrong with it."""
    instance, design = require_instance(instance), require_design(design)
    try:
        x = np.asarray(design.x, dtype=complex)
        positions = np.asarray(design.positions, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise InputError("x and positions must be numeric arrays") from None
    if x.shape != instance.shape:
        raise InputError(
            f"x has shape {x.shape}, not (n_tx, n_subcarriers, n_symbols) = {instance.shape}"
        )
    if positions.size != instance.n_tx or positions.imag.any():
        raise InputError(f"positions must be {instance.n_tx} real values, one for each antenna")
    for name, values in (("x", x), ("positions", positions)):
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinite values")
        if np.abs(values).max() > _LARGEST_ENTRY:
            raise InputError(f"{name} holds values above {_LARGEST_ENTRY:g}, too large to evaluate")
    if 0 < np.abs(x).max() < 1 / _LARGEST_ENTRY:
        raise InputError(f"x holds only values below {1 / _LARGEST_ENTRY:g}, too small to evaluate")
    return Design(x, positions.real.copy())
