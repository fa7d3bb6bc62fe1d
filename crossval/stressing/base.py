"""The base scenario of `stress`, and the instances that changes make of it."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.export import scenario_keys
from crossval.files.keys import tidy_keys
from crossval.files.remarks import Remarks
from crossval.files.scenario import ScenarioSource, gather_keys, load_scenario
from crossval.files.schema import SECTION_OF, Scenario, close_key, default_of
from crossval.stressing.changes import Keys
from crossval.study.spec import changed_instance
from solvers.problem import InputError, InputWarning, Instance

# Only the frame differs from Table I, so a constant from that table is found under its own key.
_DEFAULT = {"ofdm": {"n_subcarriers": 4, "n_symbols": 2}}
DOTTED_KEYS = [f"{section}.{name}" for name, section in SECTION_OF.items()]
# A list of symbols or users no longer fits when one of these keys changes.
_SHAPED_BY = {
    "symbols": ("ofdm.n_subcarriers", "ofdm.n_symbols", "comm.n_users", "comm.psk_order"),
    "users": ("comm.n_users", "channel."),
}


class Base:
    """The scenario that is changed, and the keys that are `held`."""

    def __init__(self, scenario: ScenarioSource, hold: Sequence[str]) -> None:
        source = _DEFAULT if scenario is None else scenario
        self.instance = load_scenario(source)
        self.held = {key for name in hold for key in _keys_named(name)}
        origin = self.instance.origin
        if isinstance(source, Instance) or len(origin.drawn_users) < self.instance.n_users:
            self.keys = _listed(self.instance)
        else:
            self.keys = gather_keys(source, Path(), Remarks(quiet=True))

    def value_of(self, key: str) -> Any:
        section, _, name = key.partition(".")
        if key == "comm.n_users":
            return self.instance.n_users
        if key == "seed":
            return self.instance.seed
        if key == "channel_seed":
            return self.instance.origin.channel_seed
        return self.keys.get(section, {}).get(name, default_of(name)) if name else None

    def changed(self, changes: Keys) -> Instance | None:
        """None if a held key would change, or if the scenario is not valid."""
        unfit = {
            name
            for name, keys in _SHAPED_BY.items()
            if name in self.keys and any(key.startswith(keys) for key in changes)
        }
        if self.held & {*changes, *unfit}:
            return None
        keys = {name: value for name, value in self.keys.items() if name not in unfit}
        keys["comm"] = keys.get("comm", {}) | {"n_users": self.instance.n_users}
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            try:
                return changed_instance(keys, changes, "scenario")
            except InputError:
                return None

    def back_to_table_one(self) -> Keys:
        """Table I's value of each key that has another value here."""
        defaults = {key: default_of(key.partition(".")[2]) for key in DOTTED_KEYS}
        return {
            key: value
            for key, value in defaults.items()
            if value is not None and not np.array_equal(value, self.value_of(key))
        }


def _listed(instance: Instance) -> Keys:
    """The exact instance, with each user's QoS and noise where a change of `comm` reaches them."""
    keys: Keys = tidy_keys(scenario_keys(instance), "scenario", keep=("h",))
    users = keys.pop("users")
    if instance.channel_matrices is None:
        keys["users"] = [{"paths": user["paths"]} for user in users]
    for name, own in (("qos_db", instance.user_qos_db), ("noise_dbm", instance.user_noise_dbm)):
        keys["comm"][name] = own.tolist() if np.ptp(own) else float(own[0])
    if instance.noise_dbm != instance.user_noise_dbm.max():
        keys["sensing"]["radar_noise_dbm"] = instance.noise_dbm
    return keys


def _keys_named(given: str) -> list[str]:
    """A dotted key, a key without its section, or a whole section."""
    name = given.strip().lower()
    found = [key for key in DOTTED_KEYS if name in (key, *key.split("."))]
    if "comm.noise_dbm" in found:
        found.append("sensing.radar_noise_dbm")  # it replaces `instance.noise_dbm`
    if not found and name not in Scenario.model_fields:
        meant = close_key(name.rpartition(".")[2])
        advice = f"did you mean {meant}?" if meant else "an example is comm.psk_order"
        raise InputError(f"cannot hold {given}, because it is no scenario key; {advice}")
    return found or [name]
