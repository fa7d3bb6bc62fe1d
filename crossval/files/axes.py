"""The orders in which a waveform's three axes can be stored, as `--axes` names them."""

import itertools

import numpy as np

from solvers.problem import Array, InputError

AXES = ("antenna", "subcarrier", "symbol")
Order = tuple[int, ...]  # the stored axes, fastest first
STANDARD: Order = (0, 1, 2)
ORDERS: list[Order] = list(itertools.permutations(STANDARD))


def parse_order(text: str) -> Order:
    names = [name.strip().lower() for name in text.split(",")]
    if sorted(names) != sorted(AXES):
        raise InputError(f"axes must be an order of {','.join(AXES)}")
    return tuple(AXES.index(name) for name in names)


def order_name(order: Order) -> str:
    return ",".join(AXES[axis] for axis in order)


def arranged(stored: Array, shape: tuple[int, ...], order: Order) -> Array:
    """Numbers that were stored in `order`, as (n_tx, n_subcarriers, n_symbols) = `shape`."""
    return stored.reshape([shape[axis] for axis in order], order="F").transpose(np.argsort(order))
