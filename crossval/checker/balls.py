"""Arrays of real or complex numbers that are known to lie in discs (Lemma 1).

Every operation returns a disc that holds the exact result for all numbers in its operands' discs.
A disc with NaN or infinity in it says nothing, and its `lower` and `upper` fail every comparison.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = 2.0**-51  # four unit roundoffs: more than any one real or complex operation loses
_GROWTH = 1 + 2.0**-47  # pays for the roundings in a formula for a radius
_TINY = 1e-150  # pays for underflow


class Ball:
    """The numbers within `rad` of `mid`. Without a radius, the numbers `mid` themselves."""

    __array_ufunc__ = None  # so that NumPy leaves `array * ball` to this class

    def __init__(self, mid: Any, rad: Any = None) -> None:
        self.mid = np.asarray(mid, complex if np.iscomplexobj(mid) else float)
        self.rad = np.zeros(self.mid.shape) if rad is None else np.asarray(rad)

    @cached_property
    def size(self) -> Array:
        """|Re mid| + |Im mid|, which is at least |mid| but for one rounding."""
        if self.mid.dtype == float:
            return np.abs(self.mid)
        return np.abs(self.mid.real) + np.abs(self.mid.imag)

    @property
    def lower(self) -> Array:
        """A float below the real part of every number in the disc, or else NaN."""
        bound = self.mid.real - (self.rad + EPS * self.size) * _GROWTH
        return bound + 0 * bound  # turns infinity into NaN

    @property
    def upper(self) -> Array:
        return -(-self).lower

    @property
    def real(self) -> "Ball":
        return Ball(self.mid.real, self.rad)

    @property
    def imag(self) -> "Ball":
        return Ball(self.mid.imag, self.rad)

    @property
    def H(self) -> "Ball":
        """The conjugate transpose of the last two axes."""
        return self.conj().moved(-1, -2)

    def conj(self) -> "Ball":
        return Ball(self.mid.conj(), self.rad)

    def moved(self, axis: int, place: int) -> "Ball":
        return Ball(np.moveaxis(self.mid, axis, place), np.moveaxis(self.rad, axis, place))

    def parts(self) -> "Ball":
        """The real and imaginary parts of a complex vector, in turns."""
        return Ball(np.ascontiguousarray(self.mid, complex).view(float), self.rad.repeat(2))

    def take(self, indices: Array) -> "Ball":
        """These entries of the last axis."""
        return Ball(self.mid.take(indices, axis=-1), self.rad.take(indices, axis=-1))

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], self.rad[index])

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.rad)

    def __add__(self, other: Any) -> "Ball":
        other = as_ball(other)
        return _rounded(self.mid + other.mid, self.rad + other.rad)

    def __sub__(self, other: Any) -> "Ball":
        other = as_ball(other)
        return _rounded(self.mid - other.mid, self.rad + other.rad)

    def __rsub__(self, other: Any) -> "Ball":
        return as_ball(other) - self

    def __mul__(self, other: Any) -> "Ball":
        other = as_ball(other)
        rad = self.size * other.rad + self.rad * (other.size + other.rad)
        return _rounded(self.mid * other.mid, rad)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Ball":
        return self * as_ball(other).inverse()

    def __matmul__(self, other: Any) -> "Ball":
        other, lost = as_ball(other), EPS * self.mid.shape[-1]
        rad = self.size @ (other.rad + lost * other.size + _TINY)
        rad = rad + self.rad @ (other.size + other.rad)
        return _rounded(self.mid @ other.mid, rad * (1 + lost))

    def sum(self, axis: int = -1) -> "Ball":
        lost = EPS * self.mid.shape[axis]
        rad = (self.rad + lost * self.size).sum(axis)
        return _rounded(self.mid.sum(axis), rad * (1 + lost))

    def inverse(self) -> "Ball":
        """1/x, for real x. The result says nothing unless the whole disc is positive."""
        least = np.where(self.lower > 0, self.lower, np.nan)
        return _rounded(1 / self.mid, self.rad / least / self.mid)

    def abs2(self) -> "Ball":
        """|x|², as a real number."""
        mid = (self.mid * self.mid.conj()).real
        return _rounded(mid, (2 * self.size + self.rad) * self.rad)

    def sqrt(self) -> "Ball":
        """√x, for the real x ≥ 0 in the disc."""
        mid, rad = np.sqrt(np.maximum(self.mid, 0)), self.rad + _TINY
        return _rounded(mid, rad / np.maximum(mid, np.sqrt(rad)) + 0 * self.size)

    def __abs__(self) -> "Ball":
        return self.abs2().sqrt()

    def widened(self, error: Any) -> "Ball":
        """The disc after an unknown change of at most `error`, which is not negative."""
        return _rounded(self.mid, self.rad + error)


def as_ball(value: Any) -> Ball:
    return value if isinstance(value, Ball) else Ball(value)


def stack(balls: list[Ball]) -> Ball:
    """Equally shaped discs along a new first axis."""
    return Ball(np.stack([ball.mid for ball in balls]), np.stack([ball.rad for ball in balls]))


def where(condition: Array, chosen: Any, other: Any) -> Ball:
    first, second = as_ball(chosen), as_ball(other)
    mid = np.where(condition, first.mid, second.mid)
    return Ball(mid, np.where(condition, first.rad, second.rad))


def _rounded(mid: Array, rad: Array) -> Ball:
    """The disc about a rounded result `mid`, if `rad` is the radius about the unrounded one."""
    ball = Ball(mid, rad)
    ball.rad = (rad + EPS * ball.size) * _GROWTH + _TINY
    return ball
