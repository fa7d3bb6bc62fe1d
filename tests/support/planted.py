"""Seeded small instances whose limits are built around a design, so that one is feasible."""

import numpy as np
from cases import solved

import crossval
from crossval.referee import definitions
from solvers.problem.arrays import on_steps, random_arrays

LIMITS = "antenna_w", "papr_db", "constant_modulus", "position_step_wavelengths"


def planted(seed, least_limits=1):
    """An instance with up to four limits, and a design that is feasible for all three problems.

    Each threshold leaves the design between no room and much room.
    """
    rng = np.random.default_rng([seed, 30])
    used = [name for name in LIMITS if rng.random() < 0.45] or [LIMITS[seed % 3]]
    while len(used) < least_limits:
        used = list({*used, rng.choice(LIMITS)})
    n_tx = int(rng.integers(1, 6))
    keys = {
        "seed": seed,
        "array": {
            "n_tx": n_tx,
            "n_rx": int(rng.integers(1, 7)),
            "aperture_wavelengths": n_tx * rng.choice([1.0, 1.5, 3.0]),
            "min_spacing_wavelengths": rng.choice([0.25, 0.5]),
        },
        "ofdm": {
            "n_subcarriers": int(rng.choice([1, 2, 3, 4, 8])),
            "n_symbols": int(rng.integers(1, 5)),
        },
        "sensing": {
            "target_deg": int(rng.integers(-70, 71)),
            "mainlobe_halfwidth_deg": rng.choice([3, 10]),
            "grid_step_deg": rng.choice([1, 3]),
        },
        "power": {"budget_w": 10 ** rng.uniform(-1, 1), "illumination_w": 0},
        "comm": {
            "psk_order": int(rng.choice([2, 4, 4, 8])),
            "n_users": int(rng.integers(1, min(n_tx + 1, 3) + 1)),
        },
        "limits": {},
    }
    if "position_step_wavelengths" in used:
        keys["limits"]["position_step_wavelengths"] = rng.choice([0.25, 0.5, 1.0])
    instance = crossval.load_scenario(keys)
    positions = on_steps(instance, random_arrays(instance, 1, rng)[0])
    design = crossval.Design(_waveform(instance, positions, used, rng), positions)
    return crossval.load_scenario(_around(design, instance, keys, used, rng)), design


def outcome(seed, problem):
    """The row of `decomposition`. Every fourth instance has movable antennas."""
    instance, design = planted(seed)
    assert crossval.verify(design, instance, problem=problem).feasible
    return solved(
        instance, "decomposition", design.positions if seed % 4 else "movable", problem
    ).row


def _waveform(instance, positions, used, rng):
    signals = rng.standard_normal((*instance.shape, 2)) @ [1, 1j]
    if rng.random() < 0.4:  # nearly a beam, so that the illumination is hard to meet
        beam = crossval.steering(positions, instance.target_deg)[:, None, None]
        signals = beam * signals[0] + rng.choice([0.03, 0.3]) * signals
    if "constant_modulus" in used or rng.random() < 0.3:
        signals /= np.abs(signals)
    if "constant_modulus" not in used:
        signals *= 10 ** rng.uniform(-rng.choice([0.1, 1.5]), 0, (instance.n_tx, 1, 1))
        signals *= np.sqrt(1 / np.mean(np.abs(signals) ** 2))
    x = np.fft.fft(signals, axis=1, norm="ortho")
    share = 1.0 if "constant_modulus" in used else 1 / _room(rng)
    return x * np.sqrt(share * instance.max_power_w / x.size)


def _around(design, instance, keys, used, rng):
    received = definitions.received(instance, design)
    order = instance.psk_order
    keys["symbols"] = (
        np.rint(np.angle(received) * order / (2 * np.pi)).astype(int) % order
    ).tolist()
    depth = definitions.ci_margins(crossval.load_scenario(keys), design).min(axis=(0, 2, 3))
    keys["comm"]["qos_db"] = (instance.qos_db + 20 * np.log10(depth / _room(rng))).tolist()
    lit = np.abs(
        np.einsum(
            "i,inm->nm", crossval.steering(design.positions, instance.target_deg).conj(), design.x
        )
    )
    keys["power"]["illumination_w"] = (lit**2).sum() / instance.n_symbols / _room(rng)
    limits = keys["limits"]
    if "antenna_w" in used:
        watts = (np.abs(design.x) ** 2).sum(axis=(1, 2)) / instance.n_symbols
        limits["antenna_w"] = [own * _room(rng) for own in watts]
    if "papr_db" in used:
        limits["oversampling"] = int(rng.choice([1, 2, 4, 8]))
        power = np.abs(definitions.time_signals(design.x, limits["oversampling"])) ** 2
        ratio = (power.max(axis=(1, 2)) / power.mean(axis=(1, 2))).max()
        limits["papr_db"] = 10 * np.log10(ratio * _room(rng))
    limits["constant_modulus"] = "constant_modulus" in used
    return keys


def _room(rng):
    return 1 + rng.choice([0.001, 0.02, 0.1, 0.5])
