"""Printing numbers. Proven values are rounded so that they stay true."""

from collections.abc import Iterable

import numpy as np


def floor_db(value: float, decimals: int = 4) -> str:
    """Rounded down, so that a printed bound is still a bound."""
    return f"{np.floor(value * 10**decimals) / 10**decimals:.{decimals}f}"


def ceiling_db(value: float, decimals: int = 4) -> str:
    """Rounded up, for a gap."""
    return f"{np.ceil(value * 10**decimals) / 10**decimals:.{decimals}f}"


def listed(values: Iterable[float]) -> str:
    """Positions or other numbers, to nine digits."""
    return " ".join(f"{value:.9g}" for value in values)
