"""The users' symbol error rate, by simulation and in closed form."""

import numpy as np

from crossval.paper.rates import Rate
from crossval.referee.assessment import checked_design
from crossval.referee.definitions import psk_symbols, received, user_noise_w
from solvers.problem import Array, DesignLike, InputError, Instance

_NODES = 128


def simulate_ser(instance: Instance, design: DesignLike, frames: int = 1000, seed: int = 0) -> Rate:
    """Simulate the users' symbol error rate. Each user picks the PSK symbol with the nearest phase.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        frames: How many times the frame is sent, each time with new noise.
        seed: The seed of the noise.

    Returns:
        A `Rate`.
    """
    if frames < 1:
        raise InputError("at least one frame must be simulated")
    clean, rng = received(instance, checked_design(instance, design)), np.random.default_rng(seed)
    order, errors = instance.psk_order, 0
    for _ in range(frames):
        heard = clean + complex_noise(rng, clean.shape, user_noise_w(instance))
        phases = np.angle(heard) - np.deg2rad(instance.psk_offset_deg)
        decided = np.rint(phases * order / (2 * np.pi)).astype(int) % order
        errors += int(np.count_nonzero(decided != instance.symbols))
    return Rate(errors, frames * clean.size)


def expected_ser(instance: Instance, design: DesignLike) -> float:
    """The users' symbol error rate in closed form, from Pawula's integral for PSK.

    A point with SNR γ crosses a decision boundary at the angular distance ψ with probability
    (1/2π)·∫ exp(-γ·sin²ψ / sin²t) dt. The integral runs over t from 0 to π - ψ.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.

    Returns:
        The probability of an error, averaged over all users and resource elements.
    """
    points = received(instance, checked_design(instance, design)) * psk_symbols(instance).conj()
    snr = (np.abs(points) ** 2 / user_noise_w(instance)).ravel()
    phase = np.abs(np.angle(points)).ravel()
    half_angle = np.pi / instance.psk_order
    near, far = half_angle - phase, half_angle + phase
    # Outside its sector, a point is decided rightly only between the two boundaries.
    beyond_far = np.where(far <= np.pi, _beyond(snr, far), -_beyond(snr, 2 * np.pi - far))
    beyond_near = _beyond(snr, np.abs(near))
    return float((np.where(near >= 0, beyond_near, 1 - beyond_near) + beyond_far).mean())


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], power: Array | float) -> Array:
    return np.sqrt(power / 2) * rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def _beyond(snr: Array, angle: Array) -> Array:
    span = np.pi - np.minimum(angle, np.pi)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    depth, total = snr * np.sin(angle) ** 2, np.zeros(snr.size)
    for node, weight in zip(nodes, weights, strict=True):
        total += weight * np.exp(-depth / (np.sin(span * (node + 1) / 2) ** 2 + 1e-300))
    return total * span / (4 * np.pi)
