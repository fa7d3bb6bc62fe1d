"""A short ADMM solver. It is a generator, so the referee can score each of its iterates.

One copy of the waveform lowers the ISLR, and the other copy meets the constraints. The penalty rho
pulls them together. Run it with: crossval study examples/admm-study.toml --out admm-out --certify
"""

import numpy as np
from scipy.optimize import minimize

import crossval


def solve(instance, positions, seed, rho=1.0, steps=100):
    if positions is None:
        raise NotImplementedError("this solver needs a fixed array")
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(instance.shape[1:]))
    beam = crossval.steering(positions, instance.target_deg)
    z = _nearest_feasible(instance, beam[:, None, None] * phases, positions)
    x, dual = z, np.zeros_like(z)
    for _ in range(steps):
        x = _lower_islr(instance, x, positions, z - dual, rho)
        z = _nearest_feasible(instance, x + dual, positions)
        dual = dual + x - z
        yield x, positions
    yield z, positions


def _lower_islr(instance, start, positions, anchor, rho):
    """A few steps on log(ISLR) + rho/2 * |x - anchor|^2 / (the frame's power)."""
    weight = rho / instance.max_power_w

    def cost(parts):
        x = parts.view(complex).reshape(instance.shape)
        islr, gradient, _ = crossval.islr_gradient(instance, (x, positions))
        value = np.log(islr) + weight / 2 * np.linalg.norm(x - anchor) ** 2
        return value, (gradient / islr + weight * (x - anchor)).ravel().view(float)

    found = minimize(
        cost, start.ravel().view(float), jac=True, method="L-BFGS-B", options={"maxiter": 10}
    )
    return found.x.view(complex).reshape(instance.shape)


def _nearest_feasible(instance, x, positions):
    design = crossval.restore_feasibility(instance, (x, positions))
    if design is None:
        raise RuntimeError("found no feasible design")
    return design.x
