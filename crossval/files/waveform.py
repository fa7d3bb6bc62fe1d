"""A waveform and its positions, from the layouts and containers that people keep them in."""

import math
from collections.abc import Callable

import numpy as np

from crossval.files.containers.selection import select
from crossval.files.containers.variable import MAX_NESTING, Variable, squeezed, stacked, unwrapped
from crossval.files.remarks import Remarks
from crossval.referee.axes import ORDERS, STANDARD, Order, arranged, order_name
from solvers.problem import Array, InputError, Instance


def as_waveform(x: Array, instance: Instance) -> Array:
    """`x` in any of the standard layouts, as (n_tx, n_subcarriers, n_symbols)."""
    _check_fit(x.shape, instance, STANDARD, "x")
    return arranged(x, instance.shape, STANDARD)


def could_be_waveform(instance: Instance, variable: Variable) -> bool:
    """Whether it has the size of one waveform, or of several trials."""
    size = math.prod(instance.shape)
    return _entries(variable) == size or bool(_waveform_trials(variable, instance))


def could_be_positions(instance: Instance, variable: Variable) -> bool:
    return "complex" not in variable.kind and _entries(variable) == instance.n_tx


def read_waveform(
    variable: Variable, instance: Instance, order: Order | None, remarks: Remarks
) -> tuple[Array, Order]:
    """x (n_tx, n_subcarriers, n_symbols), and the order that it was stored in."""
    variable = unwrapped(variable)
    if trials := _waveform_trials(variable, instance):

        def read(trial: Variable) -> Array:
            return read_waveform(trial, instance, order, Remarks())[0]

        _require_equal(variable, trials, read, "--x-name", remarks)
        return read_waveform(trials[0], instance, order, remarks)
    variable.refuse_huge()
    values = None if variable.is_numeric else stacked(variable)
    if values is not None and order is None:
        order = _order_of_cell(variable, values.shape, instance)
        remarks.note(f"{variable} was read with the axes {order_name(order)}.")
    shape = variable.shape if values is None else values.shape
    _check_fit(shape, instance, order or STANDARD, f"{variable.path}: {variable.name}")
    values = variable.load() if values is None else values
    return arranged(values, instance.shape, order or STANDARD), order or STANDARD


def read_positions(variable: Variable, n_tx: int, remarks: Remarks) -> Array:
    """(n_tx,), in the file's own unit."""
    variable = unwrapped(variable)
    if variable.has_items and variable.size and variable.items[0].size >= max(n_tx, 2):
        return _require_equal(
            variable,
            variable.items,
            lambda trial: read_positions(trial, n_tx, Remarks()),
            "--positions-name",
            remarks,
        )
    values = stacked(variable).squeeze()
    if values.size == n_tx and values.ndim <= 1:
        return values.ravel()
    axes = [axis for axis in (1, 0) if values.ndim == 2 and values.shape[axis] == n_tx]
    lines = [np.moveaxis(values, axis, 1) for axis in axes]
    rails = [rows[rows.any(axis=1)] for rows in lines if len(rows) <= 3]
    rails = [rail[0] for rail in rails if len(rail) == 1]
    if len(rails) > 1:  # a square matrix: antennas are listed in ascending order
        rails = [rail for rail in rails if (np.diff(rail.real) > 0).all()]
    if rails and all(np.array_equal(rail, rails[0]) for rail in rails):
        remarks.note(f"{variable} was read as coordinates of which only one is not zero.")
        return rails[0]
    if len(lines) == 1 and (lines[0] == lines[0][0]).all() and len(lines[0]) > 2:
        remarks.note(f"{variable} holds the same positions {len(lines[0])} times.")
        return lines[0][0]
    advice = "check array.n_tx"
    if lines:
        one = "(1,:)" if axes[0] else "(:,1)"
        advice = (
            "only linear arrays are supported, so other coordinates must be zero. If these are "
            f'trials, choose one with --positions-name "{variable.name}{one}"'
        )
    raise InputError(f"{variable.path}: {variable} is not a row or column of {n_tx}; {advice}")


def _waveform_trials(variable: Variable, instance: Instance) -> list[Variable]:
    """The whole waveforms that a fourth axis, a cell or a struct array holds, if it does."""
    size = math.prod(instance.shape)
    if variable.has_items and variable.size:
        return variable.items if _entries(variable.items[0]) == size else []
    shape = variable.shape
    if variable.is_numeric and len(shape) == 4 and math.prod(shape[:3]) == size and shape[3] > 1:
        variable.refuse_huge()
        names = (f"x(:,:,:,{number + 1})" for number in range(shape[3]))
        return [trial for name in names if (trial := select({"x": variable}, name))]
    return []


def _entries(variable: Variable, depth: int = 0) -> int:
    """How many numbers it holds, if a cell's elements are all like its first."""
    if variable.has_items and variable.size and depth < MAX_NESTING:
        return variable.size * _entries(variable.items[0], depth + 1)
    return variable.size if variable.is_numeric else 0


def _require_equal(
    variable: Variable,
    trials: list[Variable],
    read: Callable[[Variable], Array],
    flag: str,
    remarks: Remarks,
) -> Array:
    """Equal trials leave nothing to choose."""
    first = read(trials[0])
    if not all(np.array_equal(read(trial), first) for trial in trials[1:]):
        raise InputError(
            f"{variable.path}: {variable} holds {len(trials)} trials that differ; choose one, as "
            f'in {flag} "{trials[-1].name}"'
        )
    remarks.note(f"The {len(trials)} trials in {variable.name} are equal.")
    return first


def _order_of_cell(cell: Variable, shape: tuple[int, ...], instance: Instance) -> Order:
    """A cell has no standard order: it may run over subcarriers, symbols or antennas."""
    orders = {
        tuple(axis for axis in order if instance.shape[axis] > 1): order
        for order in reversed(ORDERS)
        if squeezed(shape) == squeezed(instance.shape[axis] for axis in order)
    }
    if len(orders) > 1 and not (len(squeezed(cell.shape)) == 2 and STANDARD in orders.values()):
        options = " or ".join(f"--axes {order_name(o)}" for o in sorted(orders.values()))
        raise InputError(
            f"{cell.path}: {cell} has axes of equal length, so state their order, with the "
            f"cell's own last: {options}"
        )
    return min(orders.values(), default=STANDARD)


def _check_fit(shape: tuple[int, ...], instance: Instance, order: Order, name: str) -> None:
    if _fits(shape, instance, order):
        return
    options = [f"--axes {order_name(o)}" for o in ORDERS if _fits(shape, instance, o)]
    advice = "check array.n_tx, ofdm.n_subcarriers and ofdm.n_symbols"
    if options:
        advice = f"its axes look swapped, so state their order with {' or '.join(options)}"
    elif math.prod(shape[:-1]) == math.prod(instance.shape):
        advice += ", or choose one trial by adding a subscript such as (:,:,2) to --x-name"
    elif name != "x":
        advice += ", or name another variable with --x-name"
    raise InputError(
        f"{name} has shape {shape}, but the scenario needs (n_tx, n_subcarriers, n_symbols) = "
        f"{instance.shape}, X_RE = {(instance.n_tx, instance.n_elements)} or a vector of "
        f"{math.prod(instance.shape)}; {advice}"
    )


def _fits(shape: tuple[int, ...], instance: Instance, order: Order) -> bool:
    """Neighbouring axes may have been merged."""
    first, second, third = (instance.shape[axis] for axis in order)
    merged = (first * second, third) if order[2] == 0 else (first, second * third)
    layouts = ((first, second, third), merged, (first * second * third,))
    return squeezed(shape) in map(squeezed, layouts)
