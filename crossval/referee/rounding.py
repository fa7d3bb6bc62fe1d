"""Printing proven values so that they stay true."""

import numpy as np


def floor_db(value: float, decimals: int = 4) -> str:
    """Rounded down, so that a printed bound is still a bound."""
    return f"{np.floor(value * 10**decimals) / 10**decimals:.{decimals}f}"


def ceiling_db(value: float, decimals: int = 4) -> str:
    """Rounded up, for a gap."""
    return f"{np.ceil(value * 10**decimals) / 10**decimals:.{decimals}f}"
