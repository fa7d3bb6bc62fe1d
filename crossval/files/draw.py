"""From scenario keys to an instance, drawing what is not given, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossval.files.schema import SCENARIO_VERSION, PathEntry, Scenario, UserEntry, validate
from crossval.referee.definitions import receive_correlation
from solvers.problem import Array, InputError, Instance, UserPaths

# Each user has streams of their own, so adding a user or a symbol keeps the other draws.
_PATH_STREAM, _SYMBOL_STREAM = 1, 2
_RECEIVE_NULL = 1e-3
_SECTIONS = ("array", "ofdm", "sensing", "power", "comm")


def build_instance(keys: Mapping[str, Any], source: str = "scenario") -> Instance:
    """The instance for the nested scenario `keys`. `source` names them in error messages."""
    scenario = validate(Scenario, keys, source)
    scalars = {k: v for section in _SECTIONS for k, v in getattr(scenario, section)}
    del scalars["n_users"]
    instance = Instance(
        **scalars, users=_users(scenario), symbols=_symbols(scenario, source), seed=scenario.seed
    )
    if not instance.in_mainlobe.any():
        raise InputError(
            f"{source}: no grid angle lies in the mainlobe, within sensing.mainlobe_halfwidth_deg "
            f"= {instance.mainlobe_halfwidth_deg:g} of the target at {instance.target_deg:g}; "
            "widen the mainlobe or refine sensing.grid_step_deg"
        )
    heard = np.abs(receive_correlation(instance, instance.angles_deg[instance.in_mainlobe]))
    if heard.max() < _RECEIVE_NULL * instance.n_rx:
        raise InputError(
            f"{source}: every grid angle in the mainlobe lies in a null of the receive array; "
            "refine sensing.grid_step_deg"
        )
    if instance.in_mainlobe.all():
        raise InputError(f"{source}: sensing.mainlobe_halfwidth_deg leaves no sidelobe angle")
    return instance


def scenario_keys(instance: Instance) -> dict[str, Any]:
    """Plain nested keys from which `build_instance` rebuilds exactly this instance."""
    keys: dict[str, Any] = {"version": SCENARIO_VERSION, "seed": instance.seed}
    defaults = Scenario.model_validate({})
    for section in _SECTIONS:
        names = [name for name, _ in getattr(defaults, section) if name != "n_users"]
        keys[section] = {name: getattr(instance, name) for name in names}
    keys["users"] = [
        {
            "paths": [
                {"gain": [gain.real, gain.imag], "delay_s": delay, "angle_deg": angle}
                for gain, delay, angle in zip(
                    user.gains.tolist(),
                    user.delays_s.tolist(),
                    user.angles_deg.tolist(),
                    strict=True,
                )
            ]
        }
        for user in instance.users
    ]
    keys["symbols"] = instance.symbols.tolist()
    return keys


def _users(scenario: Scenario) -> tuple[UserPaths, ...]:
    entries = scenario.users or [UserEntry.model_validate({})] * scenario.n_users
    spaced = np.linspace(scenario.channel.nearest_m, scenario.channel.farthest_m, len(entries))
    return tuple(
        _listed_paths(entry.paths)
        if entry.paths
        else _drawn_paths(scenario, user, entry.distance_m or spaced[user])
        for user, entry in enumerate(entries)
    )


def _listed_paths(paths: list[PathEntry]) -> UserPaths:
    return UserPaths(
        gains=np.array([complex(*path.gain) for path in paths]),
        delays_s=np.array([path.delay_s for path in paths]),
        angles_deg=np.array([path.angle_deg for path in paths]),
    )


def _drawn_paths(scenario: Scenario, user: int, distance_m: float) -> UserPaths:
    channel = scenario.channel
    rng = np.random.default_rng([scenario.seed, _PATH_STREAM, user])
    shares = 10 ** (np.array(channel.path_powers_db) / 10)
    path_gain = 10 ** (channel.loss_at_1m_db / 10) * distance_m**-channel.exponent
    symbol_s = scenario.ofdm.n_subcarriers / scenario.ofdm.bandwidth_hz
    phases, delays, angles = rng.random((3, shares.size))
    return UserPaths(
        gains=np.sqrt(path_gain * shares / shares.sum()) * np.exp(2j * np.pi * phases),
        delays_s=delays * channel.cyclic_prefix_fraction * symbol_s,
        angles_deg=(2 * angles - 1) * channel.max_angle_deg,
    )


def _symbols(scenario: Scenario, source: str) -> Array:
    order = scenario.comm.psk_order
    n_subcarriers, n_symbols = scenario.ofdm.n_subcarriers, scenario.ofdm.n_symbols
    if scenario.symbols is None:
        streams = (
            np.random.default_rng([scenario.seed, _SYMBOL_STREAM, user])
            for user in range(scenario.n_users)
        )
        return np.stack([rng.integers(order, size=(n_symbols, n_subcarriers)).T for rng in streams])
    symbols = scenario.symbols
    if (
        len(symbols) != scenario.n_users
        or any(len(user) != n_subcarriers for user in symbols)
        or any(len(row) != n_symbols for user in symbols for row in user)
    ):
        raise InputError(
            f"{source}: symbols must be [user][subcarrier][symbol] with "
            f"{scenario.n_users} x {n_subcarriers} x {n_symbols} entries; leave it out to draw them"
        )
    if any(not 0 <= index < order for user in symbols for row in user for index in row):
        raise InputError(f"{source}: symbols must be PSK indices from 0 to {order - 1}")
    return np.array(symbols, dtype=np.int64)
