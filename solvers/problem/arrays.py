"""The paper's fixed arrays and the set of admissible positions, all in wavelengths."""

from collections.abc import Sequence

import numpy as np

from solvers.problem.errors import InputError
from solvers.problem.instance import Array, Instance
from solvers.problem.solution import FEASIBILITY_TOLERANCE

ArraySource = str | Sequence[float] | Array
ARRAY_NAMES = ("dense", "sparse", "random", "virtual", "movable")
_RANDOM_ARRAY_STREAM = 3  # scenario files draw paths and symbols from streams 1 and 2


def resolve_positions(instance: Instance, array: ArraySource) -> Array | None:
    """Positions for an array name, a list or a text such as "0,3,6"; None for `movable`."""
    if isinstance(array, str):
        name = array.strip().lower()
        if name == "movable":
            return None
        if name in ARRAY_NAMES:
            return _checked(instance, named_array(instance, name), f"the {name} array")
    try:
        values = array.strip("[] ").replace(",", " ").split() if isinstance(array, str) else array
        positions = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"positions {array!r}: expected {', '.join(ARRAY_NAMES)} "
            "or a list of wavelengths such as 0,3,6,9,12,15"
        ) from None
    return _checked(instance, positions, "positions")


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
    """`dense`, `sparse`, `random` or `virtual`. Only `virtual` can overrun the rail."""
    if name == "random":
        rng = np.random.default_rng([instance.seed, _RANDOM_ARRAY_STREAM])
        return random_arrays(instance, 1, rng)[0]
    widest = instance.aperture_wavelengths / max(instance.n_tx - 1, 1)
    spacing = {
        "dense": min(max(0.5, instance.min_spacing_wavelengths), widest),
        "sparse": widest,
        "virtual": instance.n_rx / 2,
    }[name]
    return spacing * np.arange(instance.n_tx, dtype=float)


def packed_array(instance: Instance) -> Array:
    """Every antenna at the minimum spacing."""
    return instance.min_spacing_wavelengths * np.arange(instance.n_tx, dtype=float)


def spare_rail(instance: Instance) -> float:
    """The length of rail that the packed array leaves free."""
    return max(instance.aperture_wavelengths - float(packed_array(instance)[-1]), 0.0)


def random_arrays(instance: Instance, count: int, rng: np.random.Generator) -> Array:
    """(count, n_tx) arrays, uniform over the admissible set."""
    offsets = rng.uniform(0, spare_rail(instance), (count, instance.n_tx))
    offsets[:, 0] = 0
    return packed_array(instance) + np.sort(offsets, axis=1)


def project_positions(instance: Instance, positions: Array) -> Array:
    """The nearest admissible array: a bounded isotonic regression on d_p - p·d_min."""
    from scipy.optimize import isotonic_regression

    projected = packed_array(instance)
    if instance.n_tx > 1:
        offsets = isotonic_regression(positions[1:] - projected[1:]).x
        projected[1:] += np.clip(offsets, 0, spare_rail(instance))
    return projected


def _checked(instance: Instance, positions: Array, what: str) -> Array:
    if positions.size != instance.n_tx:
        raise InputError(f"{what}: {positions.size} values for {instance.n_tx} transmit antennas")
    if not np.isfinite(positions).all():
        raise InputError(f"{what}: every value must be finite")
    if abs(positions[0]) > FEASIBILITY_TOLERANCE:
        raise InputError(f"{what}: the first antenna is the reference and must stand at 0")
    if (np.diff(positions) < instance.min_spacing_wavelengths - FEASIBILITY_TOLERANCE).any():
        raise InputError(
            f"{what}: antennas must ascend, at least "
            f"{instance.min_spacing_wavelengths:g} wavelengths apart"
        )
    if positions[-1] > instance.aperture_wavelengths + FEASIBILITY_TOLERANCE:
        raise InputError(
            f"{what}: the last antenna, at {positions[-1]:g} wavelengths, is beyond the "
            f"{instance.aperture_wavelengths:g}-wavelength rail"
        )
    return positions
