"""A waveform and its positions, from the layouts and containers that people keep them in."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crossval.files.axes import ORDERS, STANDARD, Order, arranged, order_name
from crossval.files.containers.selection import from_parts, indexed, is_real
from crossval.files.containers.variable import MAX_NESTING, Variable, squeezed, stacked, unwrapped
from crossval.files.remarks import Remarks
from solvers.problem import Array, InputError, Instance

_REVERSED, _ROW_MAJOR_MATRIX, _TRANSPOSED_MATRIX = (2, 1, 0), (0, 2, 1), (1, 2, 0)


class StoredWaveform(NamedTuple):
    """x (n_tx, n_subcarriers, n_symbols), its stored order, and other orders that fit as well."""

    x: Array
    order: Order
    rival_orders: tuple[Order, ...] = ()


def as_waveform(x: Array, instance: Instance) -> StoredWaveform:
    """`x` from any of the standard layouts."""
    _check_fit(x.shape, instance, STANDARD, "x")
    return StoredWaveform(
        arranged(x, instance.shape, STANDARD), STANDARD, _row_major(x.shape, instance)
    )


def could_be_waveform(instance: Instance, variable: Variable) -> bool:
    """Whether it has the size of one waveform, or of several trials."""
    size = math.prod(instance.shape)
    return _entries(variable) == size or bool(_waveform_trials(variable, instance, None))


def could_be_positions(instance: Instance, variable: Variable) -> bool:
    return "complex" not in variable.kind and _entries(variable) == instance.n_tx


def read_waveform(
    variable: Variable,
    instance: Instance,
    order: Order | None,
    remarks: Remarks,
    may_be_reversed: bool = False,
) -> StoredWaveform:
    """`order` is the user's, if they gave one. `may_be_reversed` holds for plain HDF5."""
    variable = _joined_on_axis(unwrapped(variable), instance, order, remarks)
    if trials := _waveform_trials(variable, instance, order):

        def read(trial: Variable) -> Array:
            return read_waveform(trial, instance, order, Remarks(quiet=True), may_be_reversed).x

        axes = _spare_axes(variable, instance, order)
        others = [_along(variable, axis) for axis in axes[:-1]]
        _require_equal(variable, trials, read, "--x-name", remarks, others)
        return read_waveform(trials[0], instance, order, remarks, may_be_reversed)
    variable.refuse_huge()
    values = None if variable.is_numeric else stacked(variable)
    shape = variable.shape if values is None else values.shape
    rivals: tuple[Order, ...] = ()
    if order is None and values is not None:
        order = _order_of_cell(variable, shape, instance)
        remarks.note(f"{variable} was read with the axes {order_name(order)}.")
    elif order is None:
        order, rivals = _order_of_array(shape, instance, may_be_reversed)
        if order != STANDARD or len(squeezed(shape)) == 1:
            remarks.note(f"{variable} was read with the axes {order_name(order)}, fastest first.")
    _refuse_stacked_parts(variable, instance, order)
    _check_fit(shape, instance, order, f"{variable.path}: {variable.name}")
    values = variable.load() if values is None else values
    if not np.iscomplexobj(values) and values.size > 1:
        remarks.warn(
            f"{variable} is real. If its imaginary part is stored apart, join the two with "
            '--x-name "complex(REAL,IMAGINARY)".'
        )
    return StoredWaveform(arranged(values, instance.shape, order), order, rivals)


def _order_of_array(
    shape: tuple[int, ...], instance: Instance, may_be_reversed: bool
) -> tuple[Order, tuple[Order, ...]]:
    """The order to read an array in, and the rival orders that its shape leaves open."""
    rivals = _row_major(shape, instance)
    if may_be_reversed and len(squeezed(shape)) > 1 and _fits(shape, instance, _REVERSED):
        is_matrix = len(squeezed(shape)) < len(squeezed(instance.shape))
        turned = (_TRANSPOSED_MATRIX, _REVERSED) if is_matrix else (_REVERSED,)
        if not _fits(shape, instance, STANDARD):
            return turned[0], turned[1:]
        rivals += turned[:1]
    return STANDARD, rivals


def _row_major(shape: tuple[int, ...], instance: Instance) -> tuple[Order, ...]:
    """The order in which NumPy would have merged the axes that this shape lacks."""
    if len(squeezed(shape)) == len(squeezed(instance.shape)):
        return ()
    return (_REVERSED,) if len(squeezed(shape)) == 1 else (_ROW_MAJOR_MATRIX,)


def _joined_on_axis(
    variable: Variable, instance: Instance, order: Order | None, remarks: Remarks
) -> Variable:
    """A real array with a spare axis of length 2 holds the real and the imaginary part."""
    axes = [axis for axis in _spare_axes(variable, instance, order) if variable.shape[axis] == 2]
    if not (axes and is_real(variable)):
        return variable
    options = [from_parts(*_along(variable, axis)) for axis in axes]
    if len(options) > 1:
        flags = " or ".join(f'--x-name "{option.name}"' for option in options)
        raise InputError(
            f"{variable.path}: several axes of {variable} could hold the real and imaginary parts; "
            f"choose with {flags}"
        )
    remarks.note(f"Axis {axes[0] + 1} of {variable} was read as the real and imaginary parts.")
    return options[0]


def _refuse_stacked_parts(variable: Variable, instance: Instance, order: Order) -> None:
    """An axis of twice its length may hold the parts one after the other, or in turns."""
    shape = variable.shape
    if not is_real(variable) or _fits(shape, instance, order):
        return
    for axis, length in enumerate(shape):
        half = length // 2
        if not length % 2 and _fits((*shape[:axis], half, *shape[axis + 1 :]), instance, order):
            halves = (_part(variable, axis, span) for span in (f"1:{half}", f"{half + 1}:end"))
            raise InputError(
                f"{variable.path}: {variable} is real, and its axis {axis + 1} is twice as long as "
                "the scenario needs. If the real and imaginary parts follow each other there, use "
                f'--x-name "{from_parts(*halves).name}"; otherwise save x as a complex array'
            )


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
        flags = (f'--positions-name "{variable.name}{"(1,:)" if a else "(:,1)"}"' for a in axes)
        advice = (
            "only linear arrays are supported, so other coordinates must be zero. If these are "
            f"trials, choose one with {' or '.join(flags)}"
        )
    raise InputError(f"{variable.path}: {variable} is not a row or column of {n_tx}; {advice}")


def _waveform_trials(variable: Variable, instance: Instance, order: Order | None) -> list[Variable]:
    """The whole waveforms that a spare axis, a cell or a struct array holds, if it does."""
    if variable.has_items and variable.size:
        return variable.items if _entries(variable.items[0]) == math.prod(instance.shape) else []
    axes = _spare_axes(variable, instance, order)
    return _along(variable, axes[-1]) if axes else []


def _spare_axes(variable: Variable, instance: Instance, order: Order | None) -> list[int]:
    """The axes without which an array has a waveform's shape, in the likeliest order that fits."""
    shape = variable.shape
    if not variable.is_numeric or len(shape) < 2:
        return []
    rests = {axis: shape[:axis] + shape[axis + 1 :] for axis, n in enumerate(shape) if n > 1}
    for tried in [order] if order else [STANDARD, _REVERSED, *ORDERS]:
        if axes := [axis for axis, rest in rests.items() if _fits(rest, instance, tried)]:
            return axes
    return []


def _along(variable: Variable, axis: int) -> list[Variable]:
    variable.refuse_huge()
    return [_part(variable, axis, str(number + 1)) for number in range(variable.shape[axis])]


def _part(variable: Variable, axis: int, subscript: str) -> Variable:
    subscripts = (subscript if other == axis else ":" for other in range(len(variable.shape)))
    return indexed(variable, f"({','.join(subscripts)})")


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
    rivals: Sequence[list[Variable]] = (),
) -> Array:
    """Equal trials leave nothing to choose. `rivals` are the trials along each other axis that
    could hold them."""
    first = read(trials[0])
    if not all(np.array_equal(read(trial), first) for trial in trials[1:]):
        choices = [
            f'{_which_axis(variable, own[0])}; choose one, from {flag} "{own[0].name}" to {flag} '
            f'"{own[-1].name}"'
            for own in (*rivals, trials)
        ]
        doubt = ". Its shape does not show which axis holds them. If they lie" if rivals else ""
        if rivals:
            choices = [choice.removeprefix(",").replace(";", ",") for choice in choices]
        raise InputError(
            f"{variable.path}: {variable} holds {len(trials)} trials that differ{doubt}"
            f"{'. If they lie'.join(choices)}"
        )
    remarks.note(f"The {len(trials)} trials in {variable.name} are equal.")
    return first


def _which_axis(variable: Variable, trial: Variable) -> str:
    if not variable.is_numeric:
        return ""
    axis = next(i for i, length in enumerate(variable.shape) if trial.shape[i] != length)
    name = {0: "its first axis", len(variable.shape) - 1: "its last axis"}.get(axis)
    return f", along {name or f'axis {axis + 1}'}"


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
