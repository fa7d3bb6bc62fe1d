"""From scenario keys to an instance, drawing what is not given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crossval.files.angle_grid import lopsided_warning, rounding_warning
from crossval.files.remarks import Remarks
from crossval.files.schema import Scenario, UserEntry, validate
from crossval.files.tables import channel_matrices, count_users, listed_symbols
from crossval.referee.definitions import receive_correlation
from solvers.problem import Array, InputError, Instance, Origin, UserPaths

# Each user has streams of their own, so adding a user or a symbol keeps the other draws.
_PATH_STREAM, _SYMBOL_STREAM = 1, 2
_RECEIVE_NULL = 1e-3
_EXPORTED_KEYS = {"version", "seed", "symbols"}  # we wrote such a file, so its angles are degrees


def build_instance(
    keys: Mapping[str, Any], source: str = "scenario", remarks: Remarks | None = None
) -> Instance:
    """The instance for the nested scenario `keys`. `source` names them in error messages."""
    scenario, remarks = validate(Scenario, keys, source), remarks or Remarks()
    try:
        if (count := count_users(scenario)) != scenario.n_users:
            comm = {**keys.get("comm", {}), "n_users": count}
            scenario = validate(Scenario, {**keys, "comm": comm}, "with the users of H")
        instance = _instance(scenario, remarks)
        _check_mainlobe(instance)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if text := lopsided_warning(scenario.sensing):
        remarks.warn(text)
        return replace(instance, origin=replace(instance.origin, warnings=tuple(remarks.warnings)))
    return instance


def _instance(scenario: Scenario, remarks: Remarks) -> Instance:
    conventions = scenario.conventions
    entries = scenario.users or [UserEntry.model_validate({})] * scenario.n_users
    matrices = None if scenario.h is None else channel_matrices(scenario, remarks)
    symbols, stated_offset = (
        (_drawn_symbols(scenario), None)
        if scenario.symbols is None
        else listed_symbols(scenario, remarks)
    )
    qos = _per_user(scenario.comm.qos_db, [entry.qos_db for entry in entries], "qos_db")
    noise = _per_user(scenario.comm.noise_dbm, [entry.noise_dbm for entry in entries], "noise_dbm")
    radar_dbm = scenario.sensing.radar_noise_dbm
    radar_dbm = float(np.max(scenario.comm.noise_dbm)) if radar_dbm is None else radar_dbm
    users = tuple(
        replace(
            paths,
            qos_db=None if own_qos == max(qos) else own_qos,
            noise_dbm=None if own_noise == radar_dbm else own_noise,
        )
        for paths, own_qos, own_noise in zip(_paths(scenario, entries), qos, noise, strict=True)
    )
    _remark_on_angles(scenario, entries, remarks)
    if text := rounding_warning(scenario.sensing):
        remarks.warn(text)
    if scenario.channel_seed is not None and (
        matrices is not None or all(e.paths for e in entries)
    ):
        remarks.warn("channel_seed has no effect, because no path is drawn.")
    return Instance(
        **dict(scenario.array),
        **dict(scenario.ofdm),
        **scenario.sensing.model_dump(exclude={"radar_noise_dbm"}),
        **dict(scenario.power),
        **scenario.limits.model_dump(exclude={"antenna_w"}),
        antenna_w=scenario.antenna_w,
        psk_order=scenario.comm.psk_order,
        qos_db=max(qos),
        noise_dbm=radar_dbm,
        users=users,
        symbols=symbols,
        seed=scenario.seed,
        psk_offset_deg=conventions.psk_offset_deg if stated_offset is None else stated_offset,
        first_subcarrier=conventions.first_subcarrier if matrices is None else 0.0,
        speed_of_light=conventions.speed_of_light,
        channel_matrices=matrices,
        origin=Origin(
            tuple(k for k, entry in enumerate(entries) if not entry.paths and matrices is None),
            scenario.symbols is None,
            stated_offset is not None,
            conventions.mirror_path_angles,
            conventions.ray_tracer_paths,
            tuple(remarks.notes),
            tuple(remarks.warnings),
            tuple(remarks.files),
            tuple(remarks.defaults.items()),
            remarks.reversed_axes,
            scenario.channel_seed,
        ),
    )


def _check_mainlobe(instance: Instance) -> None:
    if not instance.in_mainlobe.any():
        raise InputError(
            "no grid angle lies in the mainlobe, within sensing.mainlobe_halfwidth_deg "
            f"= {instance.mainlobe_halfwidth_deg:g} of the target at {instance.target_deg:g}; "
            "widen the mainlobe or refine sensing.grid_step_deg"
        )
    heard = np.abs(receive_correlation(instance, instance.angles_deg[instance.in_mainlobe]))
    if heard.max() < _RECEIVE_NULL * instance.n_rx:
        raise InputError(
            "every grid angle in the mainlobe lies in a null of the receive array; "
            "refine sensing.grid_step_deg"
        )
    if instance.in_mainlobe.all():
        raise InputError("sensing.mainlobe_halfwidth_deg leaves no sidelobe angle")


def _per_user(common: float | list[float], own: list[float | None], key: str) -> list[float]:
    defaults = common if isinstance(common, list) else [common] * len(own)
    if len(defaults) != len(own):
        raise InputError(f"comm.{key} has {len(defaults)} values for {len(own)} users")
    return [
        default if value is None else value for default, value in zip(defaults, own, strict=True)
    ]


def _remark_on_angles(scenario: Scenario, entries: list[UserEntry], remarks: Remarks) -> None:
    angles = np.abs([path.angle_deg for entry in entries for path in entry.paths or []])
    # Three small angles are more telling than one, so they may be as large as a whole turn.
    are_small = angles.any() and angles.max() <= (2 * np.pi if angles.size > 2 else np.pi)
    if are_small and not scenario.model_fields_set >= _EXPORTED_KEYS:
        remarks.warn(
            f"No path's angle_deg is above {angles.max():.3g}, so they may be radians. They were "
            "read as degrees; if they are radians, multiply them by 180/pi."
        )
    target = abs(scenario.sensing.target_deg)
    if target <= np.pi / 2 and abs(target - round(target, 2)) > 1e-9:
        remarks.warn(f"sensing.target_deg = {target:g} may be in radians. It was read as degrees.")
    idle = [] if angles.size else ["mirror_path_angles", "ray_tracer_paths"]
    if scenario.h is not None:
        idle.append("first_subcarrier")
    for key in idle:
        if getattr(scenario.conventions, key):
            remarks.warn(f"conventions.{key} has no effect, because no paths are listed.")


def _paths(scenario: Scenario, entries: list[UserEntry]) -> list[UserPaths]:
    if scenario.h is not None:
        return [UserPaths(np.zeros(0, complex), np.zeros(0), np.zeros(0))] * len(entries)
    spaced = np.linspace(scenario.channel.nearest_m, scenario.channel.farthest_m, len(entries))
    return [
        _listed_paths(scenario, entry)
        if entry.paths
        else _drawn_paths(scenario, user, entry.distance_m or spaced[user])
        for user, entry in enumerate(entries)
    ]


def _listed_paths(scenario: Scenario, entry: UserEntry) -> UserPaths:
    listed, conventions = entry.paths or [], scenario.conventions
    paths = UserPaths(
        gains=np.array([complex(*path.gain) for path in listed]),
        delays_s=np.array([path.delay_s for path in listed]),
        angles_deg=np.array([path.angle_deg for path in listed]),
    )
    return paths.with_signs(conventions.mirror_path_angles, conventions.ray_tracer_paths)


def _drawn_paths(scenario: Scenario, user: int, distance_m: float) -> UserPaths:
    channel = scenario.channel
    seed = scenario.seed if scenario.channel_seed is None else scenario.channel_seed
    rng = np.random.default_rng([seed, _PATH_STREAM, user])
    shares = 10 ** (np.array(channel.path_powers_db) / 10)
    path_gain = 10 ** (channel.loss_at_1m_db / 10) * distance_m**-channel.exponent
    symbol_s = scenario.ofdm.n_subcarriers / scenario.ofdm.bandwidth_hz
    phases, delays, angles = rng.random((3, shares.size))
    return UserPaths(
        gains=np.sqrt(path_gain * shares / shares.sum()) * np.exp(2j * np.pi * phases),
        delays_s=delays * channel.cyclic_prefix_fraction * symbol_s,
        angles_deg=(2 * angles - 1) * channel.max_angle_deg,
    )


def _drawn_symbols(scenario: Scenario) -> Array:
    shape = scenario.ofdm.n_symbols, scenario.ofdm.n_subcarriers
    streams = (
        np.random.default_rng([scenario.seed, _SYMBOL_STREAM, user])
        for user in range(scenario.n_users)
    )
    return np.stack([rng.integers(scenario.comm.psk_order, size=shape).T for rng in streams])
