"""Lines that enclose an entry of B_SL - ratio·B_ML over a range of lags (Lemma 12).

Entry (j, i) of that matrix is f(d_j - d_i), where f(lag) = Σ weight·exp(j2π·rate·lag).
"""

import numpy as np

from .balls import Array, Ball, stack
from .functions import TWO_PI, cis
from .witness import portions

_STEP = 2.0**-7  # wavelengths between the nodes of the table, and at most between samples
_FIRST_NODE = -128
_FEWEST_PIECES = 16
_NARROWEST = 2.0**-20  # wavelengths


class LagFunction:
    """One function f. Its table holds four Taylor coefficients at each node."""

    def __init__(self, rates: Ball, weights: Ball, longest: float) -> None:
        speeds, terms = TWO_PI * rates, [weights * (1 + 0j)]
        for order in range(1, 5):
            terms.append(terms[-1] * speeds * 1j / order)
        self.at_zero = weights.sum()
        self._second, self._fourth = abs(terms[2]).sum(), abs(terms[4]).sum()
        self._nodes = _STEP * np.arange(_FIRST_NODE, (1.15 * longest + 1) / _STEP)
        blocks = [
            stack(terms[:4]) @ cis(rates[:, None] * self._nodes[some])
            for some in portions(self._nodes.size, rates.mid.size)
        ]
        self._table = Ball(np.hstack([b.mid for b in blocks]), np.hstack([b.rad for b in blocks]))

    def values(self, lags: Array) -> Ball:
        """f(lags), by Taylor's formula at the nearest node."""
        nearest = np.clip(np.rint(lags / _STEP) - _FIRST_NODE, 0, self._nodes.size - 1).astype(int)
        offset, terms = Ball(lags) - self._nodes[nearest], self._table.take(nearest)
        value = terms[0] + offset * (terms[1] + offset * (terms[2] + offset * terms[3]))
        return value.widened((self._fourth * Ball(offset.abs2().upper.max()).abs2()).upper)

    def lines(self, low: Array, high: Array) -> Array:
        """(3, count): value, slope and error. On each range, |f - value - slope·lag| ≤ error."""
        # Ranges are rounded outwards to a few binary digits, so that many of them share one line.
        unit = np.ldexp(1.0, np.frexp(np.maximum(high - low, _NARROWEST))[1] - 4)
        is_long = np.ceil(high / unit) - np.floor(low / unit) > 16
        unit *= np.where(unit < 2 * _STEP, 0.25, 1 + is_long)
        starts, ends = np.floor(low / unit) * unit, np.ceil(high / unit) * unit
        ranges, places = np.unique(
            starts + 1j * np.maximum(ends, starts + unit), return_inverse=True
        )
        pieces = np.maximum(
            2 ** np.ceil(np.log2((ranges.imag - ranges.real) / _STEP)), _FEWEST_PIECES
        )
        found = np.full((3, ranges.size), np.nan, complex)
        for count in np.unique(pieces).astype(int):
            alike = np.flatnonzero(pieces == count)
            for some in portions(alike.size, 2 * count):
                chosen = ranges[alike[some]]
                found[:, alike[some]] = self._fit(np.linspace(chosen.real, chosen.imag, count + 1))
        return found[:, places]

    def _fit(self, lags: Array) -> list[Array]:
        """A line through the samples at `lags` (samples, ranges), and its error between them."""
        values, centred = self.values(lags), lags - lags.mean(axis=0)
        slope = (values.mid * centred).sum(axis=0) / (centred * centred).sum(axis=0)
        rest = values - Ball(slope) * lags
        re, im = ((p.min(axis=0) + p.max(axis=0)) / 2 for p in (rest.mid.real, rest.mid.imag))
        value = re + 1j * im  # any value and slope would be valid
        at_samples = Ball((rest - value).abs2().upper.max(axis=0)).sqrt()
        longest_step = Ball((Ball(lags[1:]) - lags[:-1]).upper.max(axis=0))
        return [value, slope, (at_samples + self._second * longest_step.abs2() / 4).upper]
