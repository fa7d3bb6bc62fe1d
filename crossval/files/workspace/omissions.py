"""Catching a workspace whose own variables would be replaced by a default or a draw."""

import difflib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from crossval.files.containers.selection import last_name, walk
from crossval.files.containers.variable import Variable, holds_numbers, is_label, listing
from crossval.files.remarks import Remarks
from crossval.files.schema import SECTION_OF, Scenario
from solvers.problem import InputError

# The paper's symbols and other usual names, without underscores. Only single letters keep their
# case, since the small ones are loop counters.
_ALIASES = {
    "n_tx": "nt ntx nant numtx nantennas numantennas",
    "n_rx": "nr nrx numrx",
    "aperture_wavelengths": "aperture dmax lmax rail raillength",
    "min_spacing_wavelengths": "dmin minspacing",
    "carrier_hz": "fc f0 carrier",
    "bandwidth_hz": "B bw bandwidth deltaf df scs",
    "n_subcarriers": "nc nsc nsub nfft numsubcarriers",
    "n_symbols": "ns nsym numsymbols",
    "target_deg": "theta0 thetat target thetatarget targetangle",
    "mainlobe_halfwidth_deg": "mainlobe halfwidth mainlobewidth deltatheta",
    "grid_step_deg": "gridstep thetastep",
    "budget_w": "budget pmax pt ptx ptotal ptot pbs powerbudget txpower maxpower totalpower p",
    "illumination_w": "illumination illuminationpower pill p0 pmin",
    "psk_order": "M mpsk psk modorder",
    "qos_db": "qos gamma sinr snr",
    "noise_dbm": "noise noisepower sigma sigma2 noisevar n0",
    "n_users": "K nusers numusers",
    "psk_offset_deg": "pskoffset",
    "rail_start_wavelengths": "railstart",
}
_SUFFIX = re.compile(
    r"(?<=\w)_?(dbm|dbw|db|deg|rad|[kmg]?hz|lin|linear|req|target|threshold|thr)$"
    r"|(?<=\w)_(w|mw|m|th|k|c|min|list|vec)$",
    re.IGNORECASE,
)
_TELLING_START = re.compile(r"^(gamma|sigma|noise|sinr|qos)")
_PER_SYMBOL = " (watts per OFDM symbol)"
_UNITS = {"budget_w": _PER_SYMBOL, "illumination_w": _PER_SYMBOL}
_PATH_NAMES = ("gain", "delay_s", "angle_deg", "distance_m")
_MISSPELT = 0.85  # difflib's ratio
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
    problems = [_NO_CHANNELS] * (has_data and not has_channels)
    problems += [_NO_SYMBOLS] * (has_data and "symbols" not in keys)
    unset = [name for name in _unset(keys) if name != "n_users" or not has_channels]
    doubts = {
        name: variable
        for variable in reversed(inside)
        if (name := _resembled(variable, unset)) and not _is_default(variable, name)
    }
    if doubts:
        pairs = (
            f"{SECTION_OF[name]}.{name}{_UNITS.get(name, '')} for {doubts[name]}"
            for name in unset
            if name in doubts
        )
        problems.append(
            "Some variables look like keys that it does not set, and the paper's values would "
            f"replace them. In the unit that its name gives, set {', '.join(pairs)}."
        )
    if problems:
        raise InputError(
            f"{path} is not a whole scenario. {' '.join(problems)} It holds "
            f"{listing(sorted(everything.values(), key=lambda variable: -variable.size), 20)}."
        )


def note_defaults(keys: Mapping[str, Any], remarks: Remarks) -> None:
    defaults = [
        f"{SECTION_OF[name]}.{name} = {_default(name):g}"
        for name in _unset(keys)
        if SECTION_OF[name] not in ("channel", "conventions")
        and name != "n_users"
        and _default(name) is not None
    ]
    if defaults:
        remarks.note(f"The paper's values stand for what is not set: {', '.join(defaults)}.")


def _unset(keys: Mapping[str, Any]) -> list[str]:
    given = {name.lower() for section in SECTION_OF.values() for name in keys.get(section, {})}
    users = keys.get("users", [{}])
    given |= {name for name in ("qos_db", "noise_dbm") if all(name in user for user in users)}
    return [name for name in SECTION_OF if name not in given]


def _resembled(variable: Variable, unset: list[str]) -> str | None:
    if variable.is_struct:
        return None
    name = last_name(variable)
    spellings = {key.replace("_", ""): key for key in SECTION_OF}
    close = difflib.get_close_matches(name.lower().replace("_", ""), spellings, 1, _MISSPELT)
    found = [spellings[word] for word in close]
    if holds_numbers(variable) and max(variable.shape, default=1) == variable.size:
        word = name.replace("_", "")
        words = (
            {word}
            if len(word) == 1
            else {word.lower(), *_stems(name), *_TELLING_START.findall(word.lower())}
        )
        found += [key for key, aliases in _ALIASES.items() if words & set(aliases.split())]
    return next((key for key in found if key in unset), None)


def _stems(name: str) -> Iterator[str]:
    """The name without one unit or qualifier after another."""
    while (shorter := _SUFFIX.sub("", name)) != name:
        name = shorter
        yield name.lower().replace("_", "")


def _is_default(variable: Variable, name: str) -> bool:
    """A power or a ratio may be in another unit, so an equal number shows nothing."""
    if SECTION_OF[name] == "power" or name in ("qos_db", "noise_dbm"):
        return False
    return variable.is_numeric and variable.size == 1 and variable.load().item() == _default(name)


def _default(name: str) -> Any:
    return getattr(Scenario.model_fields[SECTION_OF[name]].default, name)
