"""Printing proven values so that they stay true."""

import numpy as np


def floor_db(value: float) -> str:
    """Four decimals, rounded down, so that a printed bound is still a bound."""
    return f"{np.floor(value * 1e4) / 1e4:.4f}"


def ceiling_db(value: float) -> str:
    """Four decimals, rounded up, for a gap."""
    return f"{np.ceil(value * 1e4) / 1e4:.4f}"
