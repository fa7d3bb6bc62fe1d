"""Cuts through the ambiguity function, in dB relative to its value at the target."""

import numpy as np

from crossval.referee.definitions import ambiguity, angle_blocks
from solvers.problem import Array, Design, Instance

_FLOOR = 1e-30  # -300 dB: rounding, where the true value is zero


def slices_db(instance: Instance, design: Design) -> tuple[Array, Array]:
    """[angle, delay bin] at zero Doppler, and [angle, Doppler bin] at zero delay."""
    peak = ambiguity(instance, design, np.array([instance.target_deg]))[0, 0, 0]
    blocks = (ambiguity(instance, design, angles) for angles, _ in angle_blocks(instance))
    by_delay, by_doppler = zip(
        *((_db(b[:, :, 0], peak), _db(b[:, 0], peak)) for b in blocks), strict=True
    )
    return np.vstack(by_delay), np.vstack(by_doppler)


def angular_cut_db(instance: Instance, design: Design) -> Array:
    """[angle] at zero delay and Doppler."""
    return slices_db(instance, design)[0][:, 0]


def range_doppler_db(instance: Instance, design: Design) -> Array:
    """[delay bin, Doppler bin] at the target angle."""
    plane = ambiguity(instance, design, np.array([instance.target_deg]))[0]
    return _db(plane, plane[0, 0])


def _db(samples: Array, peak: complex) -> Array:
    return 10 * np.log10(np.maximum(np.abs(samples) ** 2 / max(abs(peak) ** 2, 1e-300), _FLOOR))
