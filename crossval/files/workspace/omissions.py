"""Catching a workspace whose own variables would be replaced by a default or a draw."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossval.files.assumed import defaults_used, unset_keys
from crossval.files.containers.selection import last_name, walk
from crossval.files.containers.variable import Variable, is_label, is_opaque, listing
from crossval.files.outside_model import outside_model
from crossval.files.remarks import Remarks
from crossval.files.schema import SECTION_OF, default_of
from crossval.files.workspace.look_alikes import is_outcome, resembled_keys, settings_in
from solvers.problem import InputError

_PER_SYMBOL = " (watts per OFDM symbol)"
_UNITS = {"budget_w": _PER_SYMBOL, "illumination_w": _PER_SYMBOL}
_PATH_NAMES = ("gain", "delay_s", "angle_deg", "distance_m")
_LIKE_A_LIMIT = {
    "papr_db": r"papr|crest",
    "constant_modulus": r"modulus|const\w*_?env",
    "antenna_w": r"per_?ant|antenna_?(w|pow)",
    "position_step_wavelengths": r"pos\w*_?step",
}
_LABEL_LENGTH = 12  # a longer text is a sentence or code, and may mention anything
_MOST_NAMED = 4  # variables, for one key
_NO_CHANNELS = (
    "It gives no channels: save paths, a struct with the columns user (from 1), gain (complex), "
    "delay_s and angle_deg, or else H, users x antennas x subcarriers, such that user k receives "
    "H(k,:,n) * x(:,n,m)."
)
_NO_SYMBOLS = (
    "It gives no symbols: save symbols, users x subcarriers x symbols, as complex points or as PSK "
    "indices from 0."
)


def refuse_omissions(
    path: Path, keys: Mapping[str, Any], others: list[Variable], everything: Mapping[str, Variable]
) -> None:
    """`others` are the variables that are neither the scenario's nor the design's."""
    has_channels = "H" in keys or "users" in keys
    inside = list(walk({variable.name: variable for variable in others}, into_arrays=True))
    has_data = not keys or any(
        (v.size != 1 or not v.shape or last_name(v) in _PATH_NAMES) and not is_label(v)
        for v in inside
    )
    problems = []
    if has_data and not has_channels:
        problems.append(_NO_CHANNELS)
    if has_data and "symbols" not in keys:
        problems.append(_NO_SYMBOLS)
    unset = [name for name in unset_keys(keys) if name != "n_users" or not has_channels]
    problems += _look_alikes(inside, unset)
    hidden = [variable for variable in inside if is_opaque(variable)]
    needed = [key for key in defaults_used(keys) if key != "ofdm.carrier_hz"]
    if hidden and needed and not problems:
        problems.append(
            f"{listing(hidden, _MOST_NAMED)} cannot be read, and may hold keys that are not set: "
            f"{', '.join(needed)}. Save each of those keys as a number, or remove what cannot be "
            "read. From Python, settings can also be saved as text, with json.dumps."
        )
    if problems:
        raise InputError(
            f"{path} is not a whole scenario. {' '.join(problems)} It holds "
            f"{listing(sorted(everything.values(), key=lambda variable: -variable.size), 20)}."
        )


def warn_of_unread(
    path: Path, keys: Mapping[str, Any], unread: list[Variable], remarks: Remarks
) -> None:
    """Of variables that seem to state a limit which is not set, or what the model lacks."""
    unset = [words for key, words in _LIKE_A_LIMIT.items() if key not in keys.get("limits", {})]
    pattern = re.compile("|".join(unset) or "(?!)", re.IGNORECASE)
    alike = [v for v in unread if any(map(pattern.search, [last_name(v), *settings_in(v.text)]))]
    if alike:
        remarks.warn(
            f"{path}: {listing(alike, _MOST_NAMED)} was not read as a limit. To judge the design "
            "under a limit, set a field of the struct limits, such as limits.papr_db."
        )
    for variable in unread:
        is_number = variable.is_numeric and variable.size == 1
        reason = outside_model(variable.text if len(variable.text) < _LABEL_LENGTH else "")
        if is_number and variable.load().real.item() > 1:
            reason = outside_model(last_name(variable))
        if reason:
            remarks.warn(f"{path}: {variable} was not used, because {reason}.")


def _look_alikes(variables: list[Variable], unset: list[str]) -> list[str]:
    """One sentence that names every variable which may have been meant for an `unset` key."""
    doubts: dict[str, list[Variable]] = {name: [] for name in unset}
    for variable in sorted(variables, key=is_outcome):
        names = [name for name in dict.fromkeys(resembled_keys(variable)) if name in unset]
        for name in names if variable.text else names[:1]:
            if not _is_default(variable, name):
                doubts[name].append(variable)
    pairs = [
        f"{SECTION_OF[name]}.{name}{_UNITS.get(name, '')} for "
        + " or ".join(map(str, found[:_MOST_NAMED]))
        for name, found in doubts.items()
        if found
    ]
    if not pairs:
        return []
    sentence = (
        "Some variables look like keys that it does not set, and the paper's values would "
        f"replace them. In the unit that its name gives, set {', '.join(pairs)}."
    )
    if doubts.get("qos_db"):
        sentence += " comm.qos_db is the threshold that the design must meet, not what it achieved."
    return [sentence]


def _is_default(variable: Variable, name: str) -> bool:
    """A power or a ratio may be in another unit, so an equal number shows nothing."""
    if SECTION_OF[name] == "power" or name in ("qos_db", "noise_dbm"):
        return False
    return variable.is_numeric and variable.size == 1 and variable.load().item() == default_of(name)
