import numpy as np

TAPER = 1.0


def solve(instance, positions, seed):
    a = np.exp(2j * np.pi * positions * np.sin(np.deg2rad(instance.target_deg))) * [1, TAPER, 1]
    return np.zeros(instance.shape, complex) + a[:, None, None] * np.sqrt(0.8 / 4), positions
