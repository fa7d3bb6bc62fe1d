"""The penalty on each time sample's amplitude, for the PAPR limit and for constant modulus."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from solvers.problem.compiled import kernel
from solvers.problem.instance import Array
from solvers.problem.scaled import Scaled


class Overshoot(NamedTuple):
    """An excess is a sample's shift plus its amplitude over the ceiling, in `Envelope.unit`."""

    excesses: Array  # (n_tx, symbols, samples); the next call overwrites them
    gradient: Array  # (elements, n_tx): of half their squares' sum, with the ceilings held
    by_ceiling: Array  # (n_tx,): the same sum's slope in each ceiling
    highest: Array  # (n_tx,): amplitudes
    lowest: Array


class Envelope:
    """The time samples of a model with one class an element. Their mean power is the antenna's."""

    def __init__(self, model: Scaled, oversampling: int, *, is_equality: bool) -> None:
        size, subcarriers, symbols = model.instance.shape
        self._phases = model.element_phases.reshape(subcarriers, symbols).T / np.sqrt(subcarriers)
        # These are used again and again, because new memory costs more than the FFT does.
        self._signals = np.empty((size, symbols, oversampling * subcarriers), complex)
        self._excesses, self._no_shifts = np.zeros((2, *self._signals.shape))
        self.unit, self._least = self._signals[0].size ** -0.5, -np.inf if is_equality else 0.0

    def overshoot(self, x: Array, ceilings: Array, shifts: Array | None) -> Overshoot:
        """`ceilings` (n_tx,) are amplitudes."""
        symbols, subcarriers = self._phases.shape
        self._signals[..., :subcarriers] = x.reshape(subcarriers, symbols, -1).T * self._phases
        self._signals[..., subcarriers:] = 0
        signals = fft.ifft(self._signals, norm="forward", overwrite_x=True)
        shifts = self._no_shifts if shifts is None else shifts
        sums = _weigh(signals, ceilings, shifts, self.unit, self._least, self._excesses)
        spectra = fft.fft(signals, overwrite_x=True)[..., :subcarriers] * self._phases.conj()
        return Overshoot(self._excesses, spectra.T.reshape(x.shape), *sums)


@kernel("(c16[:, :, ::1], f8[::1], f8[:, :, ::1], f8, f8, f8[:, :, ::1])")
def _weigh(
    signals: Array, ceilings: Array, shifts: Array, unit: float, least: float, excesses: Array
) -> tuple[Array, Array, Array]:
    """Fill in `excesses`, and replace each sample by the gradient in it. See `Overshoot`."""
    size, symbols, samples = signals.shape
    by_ceiling, highest, lowest = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        total, most, fewest = 0.0, 0.0, np.inf
        for m in range(symbols):
            for t in range(samples):
                sample = signals[i, m, t]
                amplitude = np.sqrt(sample.real**2 + sample.imag**2)
                excess = max(shifts[i, m, t] + (amplitude - ceilings[i]) * unit, least)
                excesses[i, m, t] = excess
                signals[i, m, t] = sample * (excess * unit / (amplitude + 1e-300))
                total, most, fewest = total + excess, max(most, amplitude), min(fewest, amplitude)
        by_ceiling[i], highest[i], lowest[i] = -total * unit, most, fewest
    return by_ceiling, highest, lowest
