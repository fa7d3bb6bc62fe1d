import numpy as np


def solve(instance, positions, seed, share=0.5):
    beam = np.exp(2j * np.pi * positions * np.sin(np.deg2rad(instance.target_deg)))
    size = np.sqrt(share * instance.max_power_w / np.prod(instance.shape))
    return size * beam[:, None, None] * np.ones(instance.shape), positions
