"""Enclosures of the elementary functions, from series with proven remainders (Lemma 2)."""

import decimal
import math
from functools import cache

import numpy as np

from .balls import EPS, Ball, as_ball, stack, where

TWO_PI = Ball(6.283185307179586, 1e-15)
_CIRCLE_TERMS = 9  # of the series for the sine, and of that for the cosine
_INVERSE_FACTORIALS = Ball([math.factorial(k) for k in range(2 * _CIRCLE_TERMS)]).inverse()
_BESSEL_TERMS = 16
_REMAINDER = 2.0**-50  # above the remainders of all these series, in the ranges where they are used


def cis(turns: Ball) -> Ball:
    """exp(j2π·turns), for real `turns`."""
    quarters = np.rint(4 * turns.mid)
    angle = TWO_PI * (turns - quarters / 4)
    square, cosine, sine = angle.abs2(), Ball(0.0), Ball(0.0)
    for k in reversed(range(_CIRCLE_TERMS)):
        cosine = _INVERSE_FACTORIALS[2 * k] - cosine * square
        sine = _INVERSE_FACTORIALS[2 * k + 1] - sine * square
    near_one = (cosine + 1j * sine * angle).widened(np.where(square.upper < 1, _REMAINDER, np.nan))
    return near_one * np.array([1, 1j, -1, -1j])[np.nan_to_num(quarters % 4).astype(int)]


def sine(degrees: Ball) -> Ball:
    return cis(degrees / 360).imag


def bessel(argument: Ball, orders: int) -> Ball:
    """J_k(argument) for each k below `orders` ≤ 8, on a new first axis. Needs |argument| < 4."""
    half, order = argument / 2, np.arange(orders).reshape(-1, *[1] * argument.mid.ndim)
    square, series, leading = half.abs2(), Ball(1.0), [0 * half + 1]
    for m in range(_BESSEL_TERMS - 1, 0, -1):
        series = 1 - series * square / (m * (m + order))
    for k in range(1, orders):
        leading.append(leading[-1] * half / k)
    return (stack(leading) * series).widened(np.where(square.upper < 4, _REMAINDER, np.nan))


def from_decibels(*terms: float) -> Ball:
    """10^(Σ terms/10). Python's decimal module rounds exp and ln correctly."""
    with decimal.localcontext(decimal.Context(prec=60)):
        exponent = sum(map(decimal.Decimal, terms)) * decimal.Decimal(10).ln() / 10
        value = float(exponent.exp()) if max(map(abs, terms)) < 1000 else math.nan
    return Ball(value).widened(EPS * value)


@cache
def cosine_basis(size: int) -> Ball:
    """An orthogonal matrix (size, size) whose first column is constant: the DCT-II basis."""
    index = np.arange(size)
    cosines = cis(Ball(np.outer(2 * index + 1, index)) / (4 * size)).real
    return cosines * (where(index == 0, 1, 2) / as_ball(size)).sqrt()
