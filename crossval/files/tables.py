"""A scenario's two large arrays, `symbols` and `H`, from the forms that people keep them in."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossval.files.containers.variable import dimensions, squeezed
from crossval.files.outside_model import NULL_SUBCARRIERS, QAM
from crossval.files.remarks import Remarks
from crossval.files.schema import Scenario
from solvers.problem import Array, InputError

_PHASE_TOLERANCE = 2e-6  # radians; admits points that were rounded to single precision
_MODULUS_TOLERANCE = 1e-3
_TELLING_COUNT = 24  # so many symbols do not all fall on a smaller constellation by chance


@dataclass(frozen=True, eq=False)
class StoredArray:
    """Numbers, and what to call them. A cell's axes may come in any order that their sizes tell."""

    values: Array
    label: str
    cell_axes: int = 0  # how many of the last axes are a cell's own


def count_users(scenario: Scenario) -> int:
    """Where only H says how many users there are, its size does."""
    if scenario.h is None or scenario.users or "n_users" in scenario.comm.model_fields_set:
        return scenario.n_users
    table, n_tx = _matrix_table(scenario), scenario.array.n_tx
    frame = scenario.ofdm.n_subcarriers * scenario.ofdm.n_symbols
    symbols = 0 if scenario.symbols is None else _table(scenario.symbols, "symbols").values.size
    if symbols and not symbols % frame:
        return symbols // frame
    if not table.cell_axes:
        return max(len(table.values), 1) if table.values.ndim > 1 else 1
    per_user = n_tx * (scenario.ofdm.n_subcarriers if table.values.ndim > 2 else 1)
    return max(table.values.size // per_user, 1)


def channel_matrices(scenario: Scenario, remarks: Remarks) -> Array:
    """H as (n_users, n_tx, n_subcarriers)."""
    table = _matrix_table(scenario)
    axes = {
        "users": scenario.n_users,
        "array.n_tx": scenario.array.n_tx,
        "ofdm.n_subcarriers": scenario.ofdm.n_subcarriers,
    }
    flat = dict(list(axes.items())[:2])
    is_flat = table.values.size == math.prod(flat.values())
    meaning = "user k receives H(k,:,n) * x(:,n,m), with no conjugate; a flat H has two axes"
    matrices = _arranged(table, "H", flat if is_flat else axes, meaning, remarks)
    if np.abs(matrices).max() > 1e12:
        raise InputError("H holds values above 1e12")
    matrices = matrices[..., None] if is_flat else matrices
    if (silent := np.argwhere(~matrices.any(axis=1))).size:
        user, subcarrier = silent[0] + 1
        raise InputError(
            f"H({user},:,{subcarrier}) is zero (counting from 1), so nothing can reach that user "
            f"there; {NULL_SUBCARRIERS}"
        )
    return np.broadcast_to(matrices, tuple(axes.values())).astype(complex, order="C")


def listed_symbols(scenario: Scenario, remarks: Remarks) -> tuple[Array, float | None]:
    """PSK indices (n_users, n_subcarriers, n_symbols), and the offset if the symbols state one."""
    table, order = _table(scenario.symbols, "symbols"), scenario.comm.psk_order
    ofdm = scenario.ofdm
    axes = {
        "users": scenario.n_users,
        "ofdm.n_subcarriers": ofdm.n_subcarriers,
        "ofdm.n_symbols": ofdm.n_symbols,
    }
    by_element = {"users": scenario.n_users, "N_RE": ofdm.n_subcarriers * ofdm.n_symbols}
    lengths = sorted(squeezed(table.values.shape))
    if lengths == sorted(squeezed(by_element.values())) != sorted(squeezed(axes.values())):
        remarks.note(
            "Each user's symbols were read in the order of X_RE's columns: subcarriers first."
        )
        values = table.values.squeeze()
        turned = values.shape[0] != scenario.n_users or (
            table.cell_axes and len(values) == len(values.T)
        )
        values = (values.T if turned else values).reshape(tuple(axes.values()), order="F")
    else:
        meaning = "the order is [user][subcarrier][symbol]"
        values = _arranged(table, "symbols", axes, meaning, remarks)
    is_bpsk = (values.real < 0).any() and np.allclose(np.abs(values[values != 0]), 1)
    if values.imag.any() or is_bpsk:
        return _from_phases(_phases(values, remarks), scenario, remarks)
    values = values.real
    if not 0 <= values.min() <= values.max() < order:
        advice = "; subtract 1 if they count from 1" if values.max() == order else ""
        if values.min() == -1:
            advice = f". If -1 marks an unused subcarrier: {NULL_SUBCARRIERS}"
        raise InputError(
            f"symbols must be complex points, or PSK indices from 0 to {order - 1} for "
            f"comm.psk_order = {order}, but run from {values.min():g} to {values.max():g}{advice}"
        )
    if (values % 1).any():
        return _from_phases(2 * np.pi * values / order, scenario, remarks)
    if values.size >= _TELLING_COUNT and 0 < values.max() < order / 2:
        remarks.warn(f"No symbol index is above {values.max():g}, but comm.psk_order is {order}.")
    return values.astype(np.int64), None


def _phases(points: Array, remarks: Remarks) -> Array:
    moduli = np.abs(points)
    is_silent = moduli <= _MODULUS_TOLERANCE * moduli.max()
    if np.ptp(moduli[~is_silent]) > _MODULUS_TOLERANCE * moduli.max():
        raise InputError(
            f"symbols are not PSK points: their moduli run from {moduli.min():.4g} to "
            f"{moduli.max():.4g}. {QAM}"
        )
    if is_silent.any():
        subcarrier = np.argwhere(is_silent)[0, 1] + 1
        raise InputError(
            f"symbols are not PSK points: some are 0, as on subcarrier {subcarrier} (counting from "
            f"1); {NULL_SUBCARRIERS}"
        )
    if abs(moduli.max() - 1) > _MODULUS_TOLERANCE:
        remarks.note(f"The symbols have modulus {moduli.max():.4g}; only their phases count.")
    return np.angle(points)


def _from_phases(phases: Array, scenario: Scenario, remarks: Remarks) -> tuple[Array, float]:
    order, conventions = scenario.comm.psk_order, scenario.conventions
    fitting = (m for m in range(2, 1025) if _offset_deg(phases, m) is not None)
    offset_deg, least = _offset_deg(phases, order), next(fitting, None)
    if offset_deg is None:
        advice = f"; they are {least}-PSK points, so set comm.psk_order = {least}" if least else ""
        raise InputError(f"symbols do not lie on one {order}-PSK constellation{advice}")
    if least != order:
        doubt = f"The symbols use only {least} of the {order} points of comm.psk_order = {order}"
        if "psk_order" not in scenario.comm.model_fields_set:
            raise InputError(f"{doubt}, which is only the default; set comm.psk_order")
        if phases.size >= _TELLING_COUNT:
            remarks.warn(f"{doubt}.")
    if "psk_offset_deg" in conventions.model_fields_set:
        apart = math.remainder(conventions.psk_offset_deg - offset_deg, 360 / order)
        if abs(apart) > math.degrees(_PHASE_TOLERANCE):
            raise InputError(
                f"the symbols are offset by {offset_deg:g}°, but conventions.psk_offset_deg = "
                f"{conventions.psk_offset_deg:g}; leave that key out"
            )
        offset_deg = conventions.psk_offset_deg
    elif offset_deg:
        remarks.note(f"The symbols state a constellation offset of {offset_deg:g}°.")
    steps = (phases - math.radians(offset_deg)) * order / (2 * np.pi)
    return np.rint(steps).astype(np.int64) % order, offset_deg


def _offset_deg(phases: Array, order: int) -> float | None:
    """The offset in [0, 360/order) of the constellation that holds every phase, if one does."""
    sector, phases = 2 * np.pi / order, phases.ravel()
    for part in (phases[:64], phases):  # most orders fail at once
        errors = (part - phases[0] + sector / 2) % sector - sector / 2
        if np.abs(errors).max() > 2 * _PHASE_TOLERANCE:
            return None
    offset = (phases[0] + errors.mean()) % sector
    halves = round(2 * offset / sector)
    if abs(offset - halves * sector / 2) <= _PHASE_TOLERANCE:  # the two usual ones, exactly
        return halves % 2 * 180 / order
    return round(math.degrees(offset), 9)


def _matrix_table(scenario: Scenario) -> StoredArray:
    """Text formats have no complex numbers, so there the last axis holds [re, im]."""
    table = _table(scenario.h, "H")
    if not isinstance(scenario.h, list) or table.values.imag.any():
        return table
    if table.values.shape[-1] != 2:
        raise InputError("H must hold [re, im] pairs, as H[user][antenna][subcarrier]")
    return StoredArray(table.values[..., 0] + 1j * table.values[..., 1], table.label)


def _table(given: Any, name: str) -> StoredArray:
    table = given if isinstance(given, StoredArray) else StoredArray(given, name)
    try:
        is_boolean = isinstance(given, list) and np.asarray(given).dtype == bool
        values = np.asarray(table.values, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from None
    if is_boolean or not values.size or not np.isfinite(values).all():
        advice = f"; if NaN marks an unused subcarrier: {NULL_SUBCARRIERS}"
        raise InputError(
            f"{table.label} must hold finite numbers{advice if np.isnan(values).any() else ''}"
        )
    return StoredArray(values, table.label, table.cell_axes)


def _arranged(
    table: StoredArray, name: str, axes: dict[str, int], meaning: str, remarks: Remarks
) -> Array:
    """The values with `axes` in their order. Axes of length 1 may be missing or misplaced."""
    values, shape = table.values.squeeze(), tuple(axes.values())
    orders = [
        order
        for order in itertools.permutations(range(values.ndim))
        if tuple(values.shape[axis] for axis in order) == squeezed(shape)
    ]
    # A cell's elements have their axes in the documented order, unless the lengths say otherwise.
    first_own = values.ndim - table.cell_axes
    places = {tuple(axis >= first_own for axis in order) for order in orders}
    if table.cell_axes and len(places) == 1:
        remarks.note(f"The axes of {table.label} were told apart by their lengths.")
        return values.transpose(orders[0]).reshape(shape)
    if not table.cell_axes and values.shape == squeezed(shape):
        return values.reshape(shape)
    advice = "check those keys"
    if table.cell_axes and orders:
        advice = (
            f"two of those are equal, so make it one array in that order, as by cat(3, {name}{{:}})"
        )
    elif orders and values.ndim == table.values.ndim:
        options = (f"permute({name}, [{' '.join(str(a + 1) for a in order)}])" for order in orders)
        advice = f"check those keys, or save {' or '.join(options)}"
    raise InputError(
        f"{table.label} has the shape {dimensions(table.values.shape) or 1}, but "
        f"{' x '.join(axes)} is {' x '.join(map(str, shape))} ({meaning}); {advice}"
    )
