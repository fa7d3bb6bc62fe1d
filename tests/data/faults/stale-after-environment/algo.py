import os

import numpy as np


def beam(instance, positions, taper):
    w = np.exp(2j * np.pi * positions * np.sin(np.deg2rad(instance.target_deg)))
    w = w * (1 - taper * np.abs(np.linspace(-1, 1, len(positions))))
    w *= np.sqrt(instance.max_power_w / instance.n_elements) / np.linalg.norm(w)
    return w[:, None, None] * np.ones(instance.shape), positions


def solve(instance, positions, seed):
    return beam(instance, positions, float(os.environ["TAPER"]))
