"""Decibels, for code that must not load the kernels."""

import math


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
