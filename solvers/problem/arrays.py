"""The paper's fixed arrays and the set of admissible positions, all in wavelengths."""

import math
from collections.abc import Sequence

import numpy as np

from solvers.problem.errors import InputError
from solvers.problem.instance import Array, Instance
from solvers.problem.solution import FEASIBILITY_TOLERANCE

ArraySource = str | Sequence[float] | Array
ARRAY_NAMES = ("dense", "sparse", "random", "virtual", "movable")
ANY_POSITIONS = "any"  # every admissible array at once, which only a bound can speak of
_RANDOM_ARRAY_STREAM = 3  # scenario files draw paths and symbols from streams 1 and 2


def resolve_positions(instance: Instance, array: ArraySource) -> Array | None:
    """Positions for an array name, a list or a text such as "0,3,6"; None for `movable`."""
    if isinstance(array, str):
        name = array.strip().lower()
        if name == "movable":
            refuse_moving(instance)
            return None
        if name == ANY_POSITIONS:
            raise InputError(
                "positions any is for `bound` only; use movable to let a solver choose the array, "
                "or `verify --certify --any-positions` to judge a design against every array"
            )
        if name in ARRAY_NAMES:
            return _named_and_checked(instance, name)
    try:
        values = array.strip("[] ").replace(",", " ").split() if isinstance(array, str) else array
        positions = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"positions {array!r}: expected {', '.join(ARRAY_NAMES)} "
            "or a list of wavelengths such as 0,3,6,9,12,15"
        ) from None
    _checked(instance, positions, "positions")
    if np.abs(on_steps(instance, positions) - positions).max() > FEASIBILITY_TOLERANCE:
        raise InputError(
            "positions: each antenna must stand a whole number of limits.position_step_wavelengths "
            f"= {instance.position_step_wavelengths:g} from the rail's start"
        )
    return positions


def _named_and_checked(instance: Instance, name: str) -> Array:
    return on_steps(instance, _checked(instance, named_array(instance, name), f"the {name} array"))


def step_of(instance: Instance) -> float:
    """In wavelengths, for a rail with steps."""
    if instance.position_step_wavelengths is None:
        raise ValueError("the rail has no steps")
    return instance.position_step_wavelengths


def grid_size(instance: Instance) -> tuple[int, int]:
    """In steps: the least gap between neighbours, and the rail's length."""
    step = step_of(instance)
    least = math.ceil((instance.min_spacing_wavelengths - FEASIBILITY_TOLERANCE) / step)
    return max(least, 0), math.floor((instance.aperture_wavelengths + FEASIBILITY_TOLERANCE) / step)


def on_steps(instance: Instance, positions: Array) -> Array:
    """An admissible array near `positions` (..., n_tx) on the rail's steps, if it has any."""
    if (step := instance.position_step_wavelengths) is None:
        return positions
    least, length = grid_size(instance)
    packed = least * np.arange(instance.n_tx)
    offsets = np.rint((positions - instance.rail[0]) / step) - packed
    offsets[..., : int(instance.is_pinned)] = 0
    offsets = np.clip(np.maximum.accumulate(offsets, axis=-1), 0, length - packed[-1])
    return instance.rail[0] + step * (packed + offsets)


def is_any(array: ArraySource | None) -> bool:
    return isinstance(array, str) and array_name(array) == ANY_POSITIONS


def refuse_moving(instance: Instance, what: str = "the antennas cannot move") -> None:
    if not instance.antennas_can_move:
        raise InputError(
            f"{what}: H is the channel of one array, and says nothing about any other. Name that "
            "array with --positions, or give the users' paths instead of H"
        )


def fixed_positions(instance: Instance, array: ArraySource) -> Array:
    positions = resolve_positions(instance, array)
    if positions is None:
        raise InputError("positions must be a fixed array here, not movable")
    return positions


def array_name(array: ArraySource) -> str:
    """The text that stands for an array in tables, and that `resolve_positions` reads back."""
    if isinstance(array, str):
        return array.strip().lower()
    return ",".join(repr(float(value)).removesuffix(".0") for value in np.ravel(array))


def named_array(instance: Instance, name: str) -> Array:
    """`dense`, `sparse`, `random` or `virtual`. Only `virtual` can overrun the rail.

    The uniform arrays begin where the rail does.
    """
    if name == "random":
        return random_array(instance, 0)
    widest = instance.aperture_wavelengths / max(instance.n_tx - 1, 1)
    spacing = {
        "dense": min(max(0.5, instance.min_spacing_wavelengths), widest),
        "sparse": widest,
        "virtual": instance.n_rx / 2,
    }[name]
    return instance.rail[0] + spacing * np.arange(instance.n_tx, dtype=float)


def random_array(instance: Instance, draw: int) -> Array:
    """Draw 0 is the `random` array. The others are independent of it and of each other."""
    stream = [instance.seed, _RANDOM_ARRAY_STREAM, *([draw] if draw else [])]
    return random_arrays(instance, 1, np.random.default_rng(stream))[0]


def fits(instance: Instance, name: str) -> bool:
    """Whether this named array is admissible."""
    try:
        _named_and_checked(instance, name)
    except InputError:
        return False
    return True


def packed_array(instance: Instance) -> Array:
    """Every antenna at the minimum spacing, from the start of the rail."""
    return instance.rail[0] + instance.min_spacing_wavelengths * np.arange(
        instance.n_tx, dtype=float
    )


def spare_rail(instance: Instance) -> float:
    """The length of rail that the packed array leaves free."""
    return max(instance.rail[1] - float(packed_array(instance)[-1]), 0.0)


def movable_antennas(instance: Instance) -> slice:
    return slice(int(instance.is_pinned), None)


def random_arrays(instance: Instance, count: int, rng: np.random.Generator) -> Array:
    """(count, n_tx) arrays, uniform over the admissible set."""
    offsets = rng.uniform(0, spare_rail(instance), (count, instance.n_tx))
    if instance.is_pinned:
        offsets[:, 0] = 0
    return packed_array(instance) + np.sort(offsets, axis=1)


def project_positions(instance: Instance, positions: Array) -> Array:
    """The nearest admissible array: a bounded isotonic regression on d_p - p·d_min."""
    from scipy.optimize import isotonic_regression

    projected, free = packed_array(instance), movable_antennas(instance)
    if projected[free].size:
        offsets = positions[free] - projected[free]
        if (offsets[1:] < offsets[:-1]).any():
            offsets = isotonic_regression(offsets).x
        spare = max(instance.rail[1] - projected[-1], 0.0)
        projected[free] += np.minimum(np.maximum(offsets, 0), spare)
    return projected


def _checked(instance: Instance, positions: Array, what: str) -> Array:
    if positions.size != instance.n_tx:
        raise InputError(f"{what}: {positions.size} values for {instance.n_tx} transmit antennas")
    if not np.isfinite(positions).all():
        raise InputError(f"{what}: every value must be finite")
    start, end = instance.rail
    if instance.is_pinned and abs(positions[0]) > FEASIBILITY_TOLERANCE:
        raise InputError(
            f"{what}: the first antenna is the reference and must stand at 0, unless the scenario "
            "sets array.rail_start_wavelengths"
        )
    if positions[0] < start - FEASIBILITY_TOLERANCE:
        raise InputError(
            f"{what}: the first antenna, at {positions[0]:g} wavelengths, is before the start of "
            f"the rail at {start:g}"
        )
    if (np.diff(positions) < instance.min_spacing_wavelengths - FEASIBILITY_TOLERANCE).any():
        raise InputError(
            f"{what}: antennas must ascend, at least "
            f"{instance.min_spacing_wavelengths:g} wavelengths apart"
        )
    if positions[-1] > end + FEASIBILITY_TOLERANCE:
        raise InputError(
            f"{what}: the last antenna, at {positions[-1]:g} wavelengths, is beyond the "
            f"{instance.aperture_wavelengths:g}-wavelength rail, which ends at {end:g}"
        )
    return positions
