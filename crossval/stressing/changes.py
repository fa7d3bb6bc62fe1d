"""The changes that `stress` makes to its base scenario."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from crossval.files.export import scenario_keys
from solvers.problem import Instance

Keys = dict[str, Any]  # from a dotted scenario key to its value
_UNIT_CHANGE = 1e-4
_VALUES: dict[str, list[Any]] = {
    "comm.psk_order": [8, 2, 16],
    "comm.n_users": [1, 3, 4],
    "array.n_rx": [16, 3, 1],
    "array.rail_start_wavelengths": [3.0, -7.5],
    "sensing.target_deg": [-35.0, 0.0, 24.6, 88.0],
    "sensing.mainlobe_halfwidth_deg": [12.0, 0.0, 1.5],
    "sensing.grid_step_deg": [10.0, 0.5, 7.0],
    "ofdm.carrier_hz": [3.5e9],
    "ofdm.bandwidth_hz": [20e6],
    "conventions.psk_offset_deg": [45.0, -20.0],
    "conventions.first_subcarrier": [1.0, -2.5],
    "conventions.speed_of_light": [3e8],
    "channel.path_powers_db": [[0.0], [0.0, -1.0, -2.0, -3.0, -4.0]],
    "channel.loss_at_1m_db": [-35.0, 0.0],
    "channel.exponent": [2.2],
    "channel.max_angle_deg": [90.0],
    "channel.cyclic_prefix_fraction": [1.0, 0.0],
    "channel.nearest_m": [5.0],
    "channel.farthest_m": [110.0],
}


def single_changes(base: Instance, seeds: list[int]) -> list[Keys]:
    """Each has one key, unless it needs a second one to be feasible or to have an effect.

    Every key's first value comes before any second value, so that a short search is broad.
    """
    values = _VALUES | _scaled_values(base) | _limits(base) | {"seed": seeds}
    if base.origin.channel_seed is not None:
        values["channel_seed"] = list(seeds)
    rounds = itertools.zip_longest(*([{key: v} for v in own] for key, own in values.items()))
    first, *others = ([change for change in changes if change] for changes in rounds)
    return [*first, *_with_listed_paths(base), *itertools.chain(*others), *_edge_shapes(base)]


def _scaled_values(base: Instance) -> dict[str, list[Any]]:
    n_tx, spread = base.n_tx, np.linspace(4, -4, base.n_users)
    qos, noise = base.user_qos_db, base.user_noise_dbm
    widest = base.aperture_wavelengths / max(n_tx - 1, 1)
    brightest = n_tx * base.budget_w

    def levels(own: Any) -> list[Any]:
        changed = own.max() + 5, own + spread, own - spread, own.max() - 6
        return [np.round(value, 6).tolist() for value in changed]

    return {
        "array.n_tx": [n_tx - 1, n_tx + 2, n_tx // 2],
        "array.aperture_wavelengths": [_short(base.aperture_wavelengths * s) for s in (0.33, 1.7)],
        "array.min_spacing_wavelengths": [
            _short(0.98 * widest),
            _short(0.5 * base.min_spacing_wavelengths),
        ],
        "ofdm.n_subcarriers": [base.n_subcarriers + 1, 1, base.n_symbols],
        "ofdm.n_symbols": [base.n_symbols + 1, 1, base.n_subcarriers + 1],
        "power.budget_w": [_short(0.35 * base.budget_w), _short(4 * base.budget_w)],
        "power.illumination_w": [_short(share * brightest) for share in (0.9, 0, 0.97, 0.7)],
        "comm.qos_db": levels(qos),
        "comm.noise_dbm": levels(noise),
        "sensing.radar_noise_dbm": [base.noise_dbm - 10, base.noise_dbm + 20],
    }


def _limits(base: Instance) -> dict[str, list[Any]]:
    """Only those that the base has."""
    values: dict[str, list[Any]] = {}
    if base.antenna_w:
        tilted = np.linspace(0.5, 1.5, base.n_tx) * base.antenna_w
        values["limits.antenna_w"] = [_short(0.7 * max(base.antenna_w)), [*map(_short, tilted)]]
    if base.papr_db is not None:
        values["limits.papr_db"] = [_short(0.7 * base.papr_db), base.papr_db + 2]
        values["limits.oversampling"] = [16, 1]
    if base.constant_modulus:
        values["limits.constant_modulus"] = [False]
    if step := base.position_step_wavelengths:
        values["limits.position_step_wavelengths"] = [_short(1.4 * step), step / 2]
    return values


def _with_listed_paths(base: Instance) -> Iterator[Keys]:
    if base.channel_matrices is None:
        users = [{"paths": user["paths"]} for user in scenario_keys(base)["users"]]
        yield {"users": [{"paths": users[0]["paths"][:1]}, *users[1:]]}
        yield {"users": [*users[:-1], {"paths": users[-1]["paths"][:1]}]}
        yield {"conventions.mirror_path_angles": True, "users": users}
        yield {"conventions.ray_tracer_paths": True, "users": users}


def _edge_shapes(base: Instance) -> Iterator[Keys]:
    yield {"ofdm.n_subcarriers": 1, "ofdm.n_symbols": 1}
    yield {"array.n_tx": 1, "comm.n_users": 1, "power.illumination_w": base.budget_w / 4}
    yield {"array.n_tx": base.n_users, "comm.qos_db": base.qos_db - 15}
    yield {"comm.n_users": base.n_tx, "comm.qos_db": base.qos_db - 25}


def equivalents(instance: Instance) -> dict[str, Keys]:
    """Changes that pose the same problem again, each under the words that describe it."""
    keys = scenario_keys(instance)
    scaled: Keys = {
        "power.budget_w": _UNIT_CHANGE * instance.budget_w,
        "power.illumination_w": _UNIT_CHANGE * instance.illumination_w,
        "comm.noise_dbm": _one_or_each(instance.user_noise_dbm + 10 * np.log10(_UNIT_CHANGE)),
    }
    if instance.antenna_w:
        scaled["limits.antenna_w"] = [_UNIT_CHANGE * watts for watts in instance.antenna_w]
    reordered: Keys = {"symbols": keys["symbols"][::-1]}
    if "H" in keys:
        reordered["h"] = keys["H"][::-1]
    else:
        reordered["users"] = [{"paths": user["paths"]} for user in keys["users"][::-1]]
    for name, own in (("qos_db", instance.user_qos_db), ("noise_dbm", instance.user_noise_dbm)):
        if np.ptp(own):
            reordered[f"comm.{name}"] = own[::-1].tolist()
    turned = {
        "conventions.psk_offset_deg": (instance.psk_offset_deg + 360 / instance.psk_order) % 360,
        "symbols": ((instance.symbols - 1) % instance.psk_order).tolist(),
    }
    return {
        f"every power and the noise times {_UNIT_CHANGE:g}": scaled,
        "the users in reverse order": reordered,
        "the offset turned by one symbol and the indices turned back": turned,
    }


def combinations(changes: list[Keys], rng: np.random.Generator) -> Iterator[Keys]:
    """Without end: two to four of the changes at once."""
    while True:
        chosen = rng.permutation(len(changes))[: rng.integers(2, 5)]
        yield {key: value for place in chosen for key, value in changes[place].items()}


def smaller_frames(instance: Instance) -> list[Keys]:
    """The smallest comes first."""
    sides = (
        sorted({side, *(2**power for power in range(side.bit_length()))})
        for side in (instance.n_subcarriers, instance.n_symbols)
    )
    frames = sorted(itertools.product(*sides), key=lambda frame: (frame[0] * frame[1], frame[1]))
    return [{"ofdm.n_subcarriers": a, "ofdm.n_symbols": b} for a, b in frames[:-1]]


def _one_or_each(values: Any) -> Any:
    return values.tolist() if np.ptp(values) else float(values[0])


def _short(value: float) -> float:
    return float(f"{value:.3g}")
