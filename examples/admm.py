"""A short ADMM solver. It is a generator, so the referee can score each of its iterates.

One copy of the waveform lowers the ISLR, and the other copy meets the constraints. The penalty rho
pulls them together. Run it with: crossval study examples/admm-study.toml --out admm-out --certify
"""

import numpy as np

import crossval


def solve(instance, positions, seed, rho=1.0, steps=150):
    if positions is None:
        raise NotImplementedError("this solver needs a fixed array")
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(instance.shape[1:]))
    beam = crossval.steering(positions, instance.target_deg)
    z = _nearest_feasible(instance, beam[:, None, None] * phases, positions)
    x, dual = z, np.zeros_like(z)
    for _ in range(steps):
        # The gradient of log(ISLR), scaled so that rho does not depend on the power.
        islr, gradient, _ = crossval.islr_gradient(instance, (x, positions))
        slope = instance.max_power_w * gradient / islr
        x = (rho * (z - dual) + _DAMPING * x - slope) / (rho + _DAMPING)
        z = _nearest_feasible(instance, x + dual, positions)
        dual = dual + x - z
        yield x, positions
    yield z, positions


_DAMPING = 30.0  # it keeps each step where the gradient is a good model


def _nearest_feasible(instance, x, positions):
    design = crossval.restore_feasibility(instance, (x, positions))
    if design is None:
        raise RuntimeError("found no feasible design")
    return design.x
