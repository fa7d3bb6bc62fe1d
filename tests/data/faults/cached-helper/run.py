import functools

import numpy as np

import crossval


def beam(instance, positions, taper):
    w = np.exp(2j * np.pi * positions * np.sin(np.deg2rad(instance.target_deg)))
    w = w * (1 - taper * np.abs(np.linspace(-1, 1, len(positions))))
    w *= np.sqrt(instance.max_power_w / instance.n_elements) / np.linalg.norm(w)
    return w[:, None, None] * np.ones(instance.shape), positions


@functools.lru_cache
def best_taper(n_tx):
    return 0.1 * n_tx


def solve(instance, positions, seed):
    return beam(instance, positions, best_taper(instance.n_tx))


result = crossval.solve("scenario.toml", solve, "dense", problem="radar")
print(result.status, result.message, result.islr_db)
