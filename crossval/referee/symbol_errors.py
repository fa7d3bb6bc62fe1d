"""The users' symbol error rate in closed form."""

import numpy as np

from crossval.referee.assessment import checked_design
from crossval.referee.definitions import psk_symbols, received, user_noise_w
from solvers.problem import Array, DesignLike, Instance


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
    return ser_of(instance, received(instance, checked_design(instance, design)))


def ser_of(instance: Instance, heard: Array) -> float:
    """From the noiseless hᴴx[user, subcarrier, symbol]."""
    points = heard * psk_symbols(instance).conj()
    reach = np.abs(points) * np.sqrt(2 / user_noise_w(instance))
    phase, half_angle = np.abs(np.angle(points)), np.pi / instance.psk_order
    near, far = half_angle - phase, half_angle + phase
    # Outside its sector, a point is decided rightly only between the two boundaries.
    beyond_far = np.where(far <= np.pi, 1, -1) * _beyond(reach, np.minimum(far, 2 * np.pi - far))
    beyond_near = _beyond(reach, np.abs(near))
    return float((np.where(near >= 0, beyond_near, 1 - beyond_near) + beyond_far).mean())


def _beyond(reach: Array, angle: Array) -> Array:
    """Pawula's integral, through Owen's T function. `reach` is √(2γ)."""
    from scipy.special import ndtr, owens_t

    sine = np.maximum(np.sin(angle), 1e-100)
    return ndtr(-reach * sine) / 2 + owens_t(reach * sine, np.cos(angle) / sine)
