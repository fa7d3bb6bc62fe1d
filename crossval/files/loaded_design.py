"""A design together with how it was read, so that a hint can name the flag to change."""

from dataclasses import dataclass

from crossval.files.axes import STANDARD, Order
from solvers.problem import Design


@dataclass(frozen=True, eq=False, repr=False)
class LoadedDesign(Design):
    """`order` is that of the stored axes. `from_metres` says that the positions were converted.

    `rival_orders` fit the stored shape as well as `order` does. `file` is where it was read from.
    """

    order: Order = STANDARD
    from_metres: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rival_orders: tuple[Order, ...] = ()
    file: str | None = None
