"""The users' symbol error rate, by simulation."""

import numpy as np

from crossval.paper.rates import Rate
from crossval.referee.assessment import checked_design
from crossval.referee.definitions import received, user_noise_w
from solvers.problem import Array, DesignLike, InputError, Instance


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


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], power: Array | float) -> Array:
    return np.sqrt(power / 2) * rng.standard_normal((*shape, 2)).view(complex)[..., 0]
