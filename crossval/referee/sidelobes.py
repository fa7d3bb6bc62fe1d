"""The 3D ISLR and its gradient by the paper's route: sums over every ambiguity sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from crossval.referee.definitions import (
    ambiguity,
    angle_blocks,
    radiated,
    receive_correlation,
    steering,
)
from solvers.problem import Array, Design, Instance


@dataclass(frozen=True, eq=False)
class Sidelobes:
    """The linear ISLR (NaN with no mainlobe energy) and its gradients.

    `waveform_gradient` is ∂/∂Re x + j·∂/∂Im x, shaped like x; `position_gradient` is per
    wavelength with x held.
    """

    islr: float
    waveform_gradient: Array
    position_gradient: Array


def sidelobes(instance: Instance, design: Design) -> Sidelobes:
    """Evaluate the ISLR of `design`, one block of angles at a time."""
    sidelobe, mainlobe = _Energy(instance, design), _Energy(instance, design)
    for in_mainlobe, angles, samples in _samples(instance, design):
        (mainlobe if in_mainlobe else sidelobe).add(angles, samples)
    if not mainlobe.value > 0:
        return Sidelobes(np.nan, np.full(instance.shape, np.nan), np.full(instance.n_tx, np.nan))
    islr = sidelobe.value / mainlobe.value
    return Sidelobes(
        islr,
        (sidelobe.by_waveform - islr * mainlobe.by_waveform) / mainlobe.value,
        (sidelobe.by_position - islr * mainlobe.by_position) / mainlobe.value,
    )


def islr_db(
    instance: Instance, design: Design, each_block: Callable[[int], None] = lambda _: None
) -> float:
    """The same ISLR in dB, without its gradients. `each_block` is told each block's size."""
    energy = {False: 0.0, True: 0.0}
    for in_mainlobe, _, samples in _samples(instance, design):
        energy[in_mainlobe] += float(np.vdot(samples, samples).real)
        each_block(samples.size)
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(energy[False] / energy[True])) if energy[True] > 0 else np.nan


def angular_energies(instance: Instance, design: Design, angles_deg: Array) -> tuple[Array, Array]:
    """For each angle: |χ|² at zero delay and Doppler, and its sum over all other bins.

    Parseval's theorem gives both from the mean and the covariance of x·(xᴴa0), with no transform.
    """
    products = design.x * radiated(design, instance.target_deg).conj()
    products = products.reshape(instance.n_tx, -1)
    total = products.sum(axis=1)
    deviations = products - total[:, None] / instance.n_elements
    beams = steering(design.positions, angles_deg).conj()
    spreads = ((beams @ (deviations @ deviations.conj().T)) * beams.conj()).real.sum(axis=1)
    gains = np.abs(receive_correlation(instance, angles_deg)) ** 2
    return gains * np.abs(beams @ total) ** 2, gains * instance.n_elements * spreads.clip(min=0)


def quick_islr_db(instance: Instance, design: Design) -> float:
    """The value of `islr_db`, from `angular_energies`."""
    peaks, others = angular_energies(instance, design, instance.angles_deg)
    mainlobe = peaks[instance.in_mainlobe].sum()
    sidelobe = peaks[~instance.in_mainlobe].sum() + others.sum()
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(sidelobe / mainlobe)) if mainlobe > 0 else np.nan


def _samples(instance: Instance, design: Design) -> Iterator[tuple[bool, Array, Array]]:
    """Blocks of χ, each with whether it is the mainlobe's and with its angles."""
    for angles, in_mainlobe in angle_blocks(instance):
        samples = ambiguity(instance, design, angles)
        if in_mainlobe.any():
            peaks = np.zeros_like(samples[in_mainlobe])
            peaks[:, 0, 0] = samples[in_mainlobe, 0, 0]
            samples[in_mainlobe, 0, 0] = 0
            yield True, angles[in_mainlobe], peaks
        yield False, angles, samples


class _Energy:
    """A running Σ|χ|² with its gradients."""

    def __init__(self, instance: Instance, design: Design) -> None:
        self._instance, self._design = instance, design
        self.value = 0.0
        self.by_waveform = np.zeros(instance.shape, dtype=complex)
        self.by_position = np.zeros(instance.n_tx)

    def add(self, angles: Array, samples: Array) -> None:
        instance, design = self._instance, self._design
        self.value += float(np.vdot(samples, samples).real)
        # The adjoint of the range-Doppler transform gives the gradient in (a0ᴴx)(xᴴa).
        weights = np.fft.fft(np.fft.ifft(samples, axis=1, norm="forward"), axis=2)
        weights *= 2 * receive_correlation(instance, angles).conj()[:, None, None]
        self._pull_back(angles, weights.conj() * radiated(design, instance.target_deg))
        at_target = (weights * radiated(design, angles)).sum(axis=0, keepdims=True)
        self._pull_back(np.array([instance.target_deg]), at_target)

    def _pull_back(self, angles: Array, by_radiated: Array) -> None:
        """Add the gradient that arrives through a(θ)ᴴx for each of `angles`."""
        beams = steering(self._design.positions, angles)
        self.by_waveform += np.tensordot(beams.T, by_radiated, axes=1)
        slopes = 2j * np.pi * np.sin(np.deg2rad(angles)) * beams.T
        moved = np.tensordot(slopes, by_radiated, axes=1)
        self.by_position += (moved.conj() * self._design.x).real.sum(axis=(1, 2))
