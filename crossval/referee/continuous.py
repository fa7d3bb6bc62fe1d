"""The ambiguity function between the grid's angles, and between the delay and Doppler bins."""

import math
from itertools import pairwise

import numpy as np

from crossval.referee.definitions import radiated, receive_correlation, steering
from crossval.referee.sidelobes import angular_energies
from solvers.problem import Array, Design, Instance

FLOOR = 1e-30  # -300 dB: rounding, where the true value is zero
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_CYCLES_IN_A_PANEL = 3  # which 16 nodes integrate to about 1e-12
_LONGEST_ARRAY = 1e5  # wavelengths; ten times the longest rail
_ANGLES_AT_ONCE = 4096
_POINTS_IN_A_BIN = 64  # a lobe's peak is then missed by at most 0.003 dB


def continuous_islr_db(instance: Instance, design: Design) -> float:
    """The 3D ISLR with integrals over θ. It is NaN if the mainlobe has no width or no energy."""
    extent = float(np.ptp(design.positions)) + instance.n_rx / 2
    if extent > _LONGEST_ARRAY:
        return math.nan
    low, high = (instance.target_deg + side * instance.mainlobe_halfwidth_deg for side in (-1, 1))
    edges = -90.0, max(low, -90.0), min(high, 90.0), 90.0
    left, main, right = (_integrals(instance, design, a, b, extent) for a, b in pairwise(edges))
    if not main[0] > 0:
        return math.nan
    return 10 * math.log10(max((left.sum() + right.sum() + main[1]) / main[0], FLOOR))


def _integrals(instance: Instance, design: Design, low: float, high: float, extent: float) -> Array:
    """Those of both `angular_energies` between two angles, by Gauss's rule on equal panels."""
    # The integrands oscillate at most `extent` times in one radian.
    count = math.ceil(extent * math.radians(high - low) / _CYCLES_IN_A_PANEL) + 1
    half = (high - low) / (2 * count)
    angles = (low + half * (2 * np.arange(count)[:, None] + 1 + _NODES)).ravel()
    weights = np.tile(half * _WEIGHTS, count)
    blocks = (slice(i, i + _ANGLES_AT_ONCE) for i in range(0, angles.size, _ANGLES_AT_ONCE))
    sums = [np.array(angular_energies(instance, design, angles[b])) @ weights[b] for b in blocks]
    return np.sum(sums, axis=0)


def continuous_sidelobes_db(instance: Instance, design: Design) -> tuple[float, float]:
    """The highest levels at least one bin from the target: along delay, and along Doppler.

    An axis with one bin has no such place, and gives NaN.
    """
    target = np.array([instance.target_deg])
    by_delay, by_doppler = (
        slice_db(instance, design, axis, target, _POINTS_IN_A_BIN)[0] for axis in (0, 1)
    )
    return _beyond_one_bin(by_delay), _beyond_one_bin(by_doppler)


def _beyond_one_bin(levels: Array) -> float:
    beyond = levels[_POINTS_IN_A_BIN : levels.size - _POINTS_IN_A_BIN + 1]
    return float(beyond.max()) if beyond.size else math.nan


def slice_db(
    instance: Instance, design: Design, axis: int, angles_deg: Array, points_in_a_bin: int = 1
) -> Array:
    """|χ|²[angle, point] in dB relative to the target. Axis 0 is delay, and axis 1 is Doppler.

    The other of the two is zero. Point k is at k / `points_in_a_bin` bins.
    """
    products, peak = _toward_the_target(instance, design)
    spectra = _beams(instance, design, angles_deg) @ products.sum(axis=2 - axis)
    size = points_in_a_bin * spectra.shape[1]
    samples = np.fft.ifft(spectra, size, norm="forward") if axis else np.fft.fft(spectra, size)
    return _relative_db(samples, peak)


def angular_cut_db(instance: Instance, design: Design, angles_deg: Array) -> Array:
    """[angle] at zero delay and Doppler, in dB relative to the target."""
    products, peak = _toward_the_target(instance, design)
    return _relative_db(_beams(instance, design, angles_deg) @ products.sum(axis=(1, 2)), peak)


def range_doppler_db(instance: Instance, design: Design) -> Array:
    """[delay bin, Doppler bin] at the target angle, in dB relative to the target."""
    powers = np.abs(radiated(design, instance.target_deg)) ** 2
    return _relative_db(np.fft.ifft(np.fft.fft(powers, axis=0), norm="forward"), powers.sum())


def _toward_the_target(instance: Instance, design: Design) -> tuple[Array, float]:
    """(a0ᴴx)·x* with the shape of x, and χ at the target."""
    toward = radiated(design, instance.target_deg)
    return toward * design.x.conj(), instance.n_rx * float(np.vdot(toward, toward).real)


def _beams(instance: Instance, design: Design, angles_deg: Array) -> Array:
    return receive_correlation(instance, angles_deg)[:, None] * steering(
        design.positions, angles_deg
    )


def _relative_db(samples: Array, peak: float) -> Array:
    return 10 * np.log10(np.maximum(np.abs(samples) ** 2 / max(peak**2, 1e-300), FLOOR))
