"""Arrays of real or complex numbers that are known to lie in discs (Lemma 1).

Every operation returns a disc that holds the exact result for all numbers in its operands' discs.
A disc with NaN or infinity in it says nothing, and its `lower` and `upper` fail every comparison.
"""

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

    def __init__(self, mid: Any, rad: Any = None, size: Any = None) -> None:
        """`size` is |Re mid| + |Im mid| or more. That is at least |mid|, but for one rounding."""
        if size is None:
            mid = np.asarray(mid)
            mid = mid.astype(complex if mid.dtype.kind == "c" else float, copy=False)
            size = _size(mid)
        self.mid: Array = mid
        self.size: Array = size
        self.rad: Array = np.zeros(mid.shape) if rad is None else rad

    @property
    def lower(self) -> Array:
        """A float below the real part of every number in the disc, or else NaN."""
        return self.mid.real - self._reach()

    @property
    def upper(self) -> Array:
        return self.mid.real + self._reach()

    def _reach(self) -> Array:
        """The radius, with room for one more rounding. It is NaN if the disc is not finite."""
        reach: Array = self.size * EPS
        reach += self.rad
        reach *= _GROWTH
        reach += 0 * (reach + self.size)
        return reach

    @property
    def real(self) -> "Ball":
        return Ball(self.mid.real, self.rad, self.size)

    @property
    def imag(self) -> "Ball":
        return Ball(self.mid.imag, self.rad, self.size)

    @property
    def H(self) -> "Ball":
        """The conjugate transpose of the last two axes."""
        return self.conj().moved(-1, -2)

    def conj(self) -> "Ball":
        return Ball(self.mid.conj(), self.rad, self.size)

    def moved(self, axis: int, place: int) -> "Ball":
        return Ball(np.moveaxis(self.mid, axis, place), np.moveaxis(self.rad, axis, place))

    def parts(self) -> "Ball":
        """The real and imaginary parts of a complex vector, in turns."""
        return Ball(np.ascontiguousarray(self.mid, complex).view(float), self.rad.repeat(2))

    def take(self, indices: Array) -> "Ball":
        """These entries of the last axis."""
        return Ball(self.mid.take(indices, axis=-1), self.rad.take(indices, axis=-1))

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], self.rad[index], self.size[index])

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.rad, self.size)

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
        rad = self.size * other.rad
        rad += self.rad * (other.size + other.rad)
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
        least = self.lower
        return _rounded(1 / self.mid, self.rad / np.where(least > 0, least, np.nan) / self.mid)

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


def below(rounded: Array) -> Array:
    """A float below the exact result of the one real operation that gave `rounded`, or NaN."""
    return rounded - (np.abs(rounded) * EPS + _TINY) + 0 * rounded


def _rounded(mid: Array, rad: Array) -> Ball:
    """The disc about a rounded result `mid`, if `rad` is the radius about the unrounded one."""
    size = _size(mid)
    grown = size * EPS
    grown += rad
    grown *= _GROWTH
    grown += _TINY
    return Ball(mid, grown, size)


def _size(mid: Array) -> Array:
    return np.abs(mid.real) + np.abs(mid.imag) if mid.dtype.kind == "c" else np.abs(mid)
