"""Building blocks for people who write their own solver, in physical units."""

from collections.abc import Callable

import numpy as np

from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee import definitions
from crossval.referee.assessment import (
    as_problem,
    checked_design,
    require_design,
    require_instance,
    violations,
)
from solvers.problem import (
    FEASIBILITY_TOLERANCE,
    Array,
    Design,
    DesignLike,
    InputError,
    Instance,
    Problem,
)
from solvers.problem.classes import separate_classes, without_users
from solvers.problem.clock import Clock
from solvers.problem.scaled import Scaled


def ambiguity(instance: Instance, design: DesignLike, angles_deg: Array | None = None) -> Array:
    """The 3D ambiguity function χ over angle, delay and Doppler.

    χ(θ, l, ν) = ρ(θ)·Σ_n Σ_m (a0ᴴx_nm)(x_nmᴴa(θ))·exp(-j2πln/Nc)·exp(j2πνm/Ns). Here a0 is the
    steering vector of the target, and ρ is the correlation of the receive array.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        angles_deg: The angles θ. The default is the scenario's grid.

    Returns:
        A complex array in watts, with shape (angles, n_subcarriers, n_symbols). The last two axes
        are the delay bin l and the Doppler bin ν.
    """
    return definitions.ambiguity(require_instance(instance), require_design(design), angles_deg)


def channel(instance: Instance, positions: Array) -> Array:
    """The users' channel matrices H at these positions, with every convention applied.

    Args:
        instance: The `Instance`.
        positions: The positions in wavelengths, with shape (n_tx,).

    Returns:
        A complex array with shape (n_users, n_tx, n_subcarriers). Without noise, user k receives
        H[k, :, n] @ x[:, n, m]. So H holds the conjugates of the paper's h.
    """
    instance, positions = require_instance(instance), _given(positions)
    return definitions.channel(instance, positions).conj().swapaxes(1, 2)


def steering(positions: Array, angles_deg: Array | float) -> Array:
    """The steering vector a(θ) = exp(j2π·d·sin θ).

    Args:
        positions: The positions d in wavelengths, with shape (antennas,).
        angles_deg: One angle θ from broadside, or an array of angles.

    Returns:
        A complex array with shape (antennas,), or (angles, antennas).
    """
    return definitions.steering(_given(positions), angles_deg)


def ci_constraints(instance: Instance, positions: Array) -> tuple[Array, float]:
    """The users' constraints at fixed positions, as Re(h̃ᴴx) ≥ γ on each resource element.

    Every convention of the scenario is taken into account.

    Args:
        instance: The `Instance`.
        positions: The positions in wavelengths, with shape (n_tx,).

    Returns:
        The rows h̃ with shape (n_tx, n_subcarriers, n_symbols, 2·n_users), and γ in √W. Rows 2k and
        2k + 1 belong to user k. If the users' thresholds differ, γ is the largest, and the other
        users' rows are scaled up to match it.
    """
    instance, positions = require_instance(instance), _given(positions)
    threshold = float(definitions.ci_thresholds(instance).max())
    rows = threshold * definitions.ci_rows(instance, positions).transpose(4, 2, 3, 1, 0)
    return rows.reshape(*instance.shape, -1), threshold


def islr_gradient(instance: Instance, design: DesignLike) -> tuple[float, Array, Array]:
    """The ISLR and its gradients, computed without an FFT.

    Use it inside a solver. In a paper, report the ISLR that `verify` gives.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.

    Returns:
        Three values. The first is the ISLR as a linear ratio, not in dB. The second is its gradient
        ∂/∂Re x + j·∂/∂Im x, with the shape of x. The third is its gradient in the positions, per
        wavelength, with shape (n_tx,).
    """
    from solvers.problem.islr import islr, islr_position_gradient

    model, x = _scaled(instance, design)
    here = islr(model, x)
    by_x = model.to_design(here.gradient).x * instance.n_elements / instance.max_power_w
    return here.value, by_x, islr_position_gradient(model, x, here)


def restore_feasibility(instance: Instance, design: DesignLike) -> Design | None:
    """Find a nearby design that meets CI, illumination, the budget and the transmitter's limits.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.

    Returns:
        A `Design` with the same positions, or None if no feasible design was found. On a rail with
        steps, the positions move to the nearest steps.
    """
    from solvers.problem.feasibility import restored_design

    return restored_design(instance, checked_design(instance, design), Problem.ISAC)


def dinkelbach_subproblem(
    scenario: ScenarioSource,
    design: DesignLike,
    ratio: float,
    *,
    problem: Problem | str = Problem.ISAC,
    damping: float = 0.1,
    backend: str = "scs",
) -> Design | None:
    """Take one step of Dinkelbach's method: minimise a convex model of ISL - ratio·ML.

    ISL is the sidelobe energy and ML is the mainlobe energy. The positions stay as they are.

    Args:
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        design: The feasible design at which the model is built.
        ratio: The ISLR to test, as a linear ratio.
        problem: "isac" or "radar".
        damping: The weight of the squared length of the step.
        backend: The cone solver, "scs" or "clarabel".

    Returns:
        The solution as an exactly feasible `Design`, or None if the cone solver finds none. Every
        point between that design and the given one is feasible.
    """
    from solvers.methods.dinkelbach import fixed_ratio_step
    from solvers.problem.feasibility import restore

    instance, problem = load_scenario(scenario), as_problem(problem)
    if (
        backend not in ("scs", "clarabel")
        or problem is Problem.COMM
        or not (ratio >= 0 and damping >= 0)
    ):
        raise InputError("expected scs or clarabel, isac or radar, and a ratio and damping from 0")
    if instance.constant_modulus or instance.papr_db is not None:
        raise InputError(
            "limits.papr_db and limits.constant_modulus have no place in a cone program"
        )
    model, x = _scaled(instance, design, users=problem is Problem.ISAC)
    if (
        max(violations(instance, checked_design(instance, design), problem).values())
        > FEASIBILITY_TOLERANCE
    ):
        raise InputError("the model is built about a feasible design; see restore_feasibility")
    step = fixed_ratio_step(model, x, ratio, damping, backend, Clock())
    if step is not None and (
        instance.has_waveform_limits or model.violation(step) > FEASIBILITY_TOLERANCE / 10
    ):
        step = restore(model, step)
    return None if step is None else model.to_design(step)


def check_gradient(
    function: Callable[[Array], float],
    gradient: Array,
    point: Array,
    *,
    directions: int = 8,
    seed: int = 0,
) -> float:
    """Compare your gradient with central differences along random directions.

    Args:
        function: A function from an array to a real number.
        gradient: Your gradient at `point`, with the same shape. For a complex point it is
            ∂/∂Re + j·∂/∂Im, which is twice the Wirtinger derivative ∂/∂x*.
        point: Where to test.
        directions: The number of random directions.
        seed: The seed of those directions.

    Returns:
        The relative error. A correct gradient gives less than 1e-6. A missing factor of 2 gives
        0.5, and a wrong sign gives 2.
    """
    point, gradient = np.asarray(point), np.asarray(gradient)
    if gradient.shape != point.shape:
        raise InputError(f"the gradient has shape {gradient.shape}, but the point {point.shape}")
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((directions, *point.shape))
    steps = steps + 1j * rng.standard_normal(steps.shape) if np.iscomplexobj(point) else steps
    claimed = np.array([np.vdot(gradient, step).real for step in steps])
    errors = []
    for length in (np.sqrt(np.mean(np.abs(point) ** 2)) or 1.0) * np.logspace(-7, -4, 4):
        slopes = [
            (function(point + length * s) - function(point - length * s)) / (2 * length)
            for s in steps
        ]
        scale = np.max([np.linalg.norm(slopes), np.linalg.norm(claimed), 1e-300])
        errors.append(np.linalg.norm(slopes - claimed) / scale)
    return float(np.min(errors))


def _given(positions: Array | None) -> Array:
    if positions is None:
        raise InputError(
            "positions is None. A solver gets None if the antennas may move, and must then choose "
            'the positions itself. For a fixed array, call solve with positions="sparse"'
        )
    if np.asarray(positions).dtype.kind not in "iufc":
        raise InputError(
            f"positions must be numbers in wavelengths, not a {type(positions).__name__}. A "
            "solver gets them as an argument, and a design has them as design.positions"
        )
    return positions


def _scaled(instance: Instance, design: DesignLike, users: bool = True) -> tuple[Scaled, Array]:
    design, classes = checked_design(instance, design), separate_classes(instance)
    classes = classes if users else without_users(classes)
    model = Scaled(instance, design.positions, classes)
    return model, model.from_design(design)
