"""Noticing that a design has constant modulus, where its scenario does not ask for that."""

import numpy as np

from crossval.referee.definitions import time_signals
from solvers.problem import Design, Instance

_EVEN = 1e-4  # of the mean power
_FEWEST_SAMPLES = 2  # in a symbol; with one subcarrier, any steered beam has constant modulus


def modulus_hints(instance: Instance, design: Design) -> tuple[str, ...]:
    power = np.abs(time_signals(design.x, 1)) ** 2
    is_even = power.any() and np.ptp(power) <= _EVEN * power.mean()
    if instance.constant_modulus or instance.n_subcarriers < _FEWEST_SAMPLES or not is_even:
        return ()
    return (
        "This design has constant modulus, but the scenario does not ask for that. So it is "
        "compared with designs that its transmitter may be unable to send. If your transmitter "
        "needs constant modulus, set limits.constant_modulus = true.",
    )
