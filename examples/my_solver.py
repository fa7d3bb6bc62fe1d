"""A short plug-in: gradient steps on the ISLR, each made feasible again.

crossval solve examples/small.toml --solver examples/my_solver.py:solve --positions sparse
"""

import numpy as np

import crossval


def solve(instance, positions, seed, steps=300):
    if positions is None:  # the antennas may move, but this solver just spreads them out
        positions = np.linspace(*instance.rail, instance.n_tx)
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(instance.shape[1:]))
    beam = crossval.steering(positions, instance.target_deg)
    design = crossval.restore_feasibility(
        instance, crossval.Design(beam[:, None, None] * phases, positions)
    )
    if design is None:
        raise RuntimeError("found no feasible start")
    step = 0.1 * instance.max_power_w
    for _ in range(steps):
        value, gradient, _ = crossval.islr_gradient(instance, design)
        trial = crossval.restore_feasibility(
            instance, crossval.Design(design.x - step * gradient, positions)
        )
        if trial is not None and crossval.islr_gradient(instance, trial)[0] < value:
            design, step = trial, 1.5 * step
        else:
            step /= 3
    return design
