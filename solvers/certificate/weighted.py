"""One weighted budget that the total budget and the antennas' limits imply together.

Take prices λ ≥ 0 for the budget and μ_i ≥ 0 for the antennas. In scaled units, every feasible
design has Σ(λ + μ_i)·P_i ≤ λ + Σμ_i·share_i, where P_i is antenna i's power. `prices` is (λ, μ).
"""

import numpy as np

from solvers.certificate.record import Certificate, CertificateError
from solvers.problem import Array, Instance
from solvers.problem.classes import Classes
from solvers.problem.limits import antenna_shares
from solvers.problem.scaled import Scaled

_WIDEST = 1e6  # the greatest weight over the least; the margins for rounding grow with this


def model_of(certificate: Certificate, classes: Classes) -> Scaled:
    """The problem that the certificate's proof is about. It has no limits but one budget."""
    instance, prices = certificate.instance, certificate.power_prices
    scales = None if prices is None else _scales(instance, prices)
    return Scaled(instance.without_limits, certificate.positions, classes, scales)


def cheapest_prices(weights: Array, shares: Array) -> Array:
    """The prices (1 + n_tx,) with λ + μ_i ≥ weight_i that leave the least budget."""
    choices = [np.append(price, np.maximum(weights - price, 0)) for price in (0.0, *weights)]
    return min(choices, key=lambda prices: prices[0] + prices[1:] @ shares)


def _scales(instance: Instance, prices: Array) -> Array:
    shares, weights = antenna_shares(instance), prices[0] + prices[1:]
    if shares is None:
        raise CertificateError("it prices each antenna's power, which the instance does not limit")
    if not (prices.min() >= 0 and weights.max() < _WIDEST * weights.min()):
        raise CertificateError("its prices of power are negative, or too far apart")
    return np.asarray(np.sqrt((prices[0] + prices[1:] @ shares) / weights))
