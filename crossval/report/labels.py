"""The field's own words for scenario keys and result columns, as they stand on an axis."""

import math

from crossval.study.spec import OPTION_PREFIX

COMM_OBJECTIVE = "-20·log10(CI margin)"
_LABELS = {
    "array.n_tx": "Transmit antennas",
    "array.n_rx": "Receive antennas",
    "array.aperture_wavelengths": "Aperture (λ)",
    "array.min_spacing_wavelengths": "Minimum spacing (λ)",
    "ofdm.carrier_hz": "Carrier frequency (Hz)",
    "ofdm.n_subcarriers": "Subcarriers",
    "ofdm.n_symbols": "OFDM symbols",
    "sensing.target_deg": "Target angle (degrees)",
    "sensing.mainlobe_halfwidth_deg": "Mainlobe half-width (degrees)",
    "sensing.grid_step_deg": "Angular grid step (degrees)",
    "power.budget_w": "Power budget (W)",
    "power.illumination_w": "Illumination threshold (W)",
    "comm.psk_order": "PSK order",
    "comm.qos_db": "QoS Γ (dB)",
    "comm.noise_dbm": "Noise power (dBm)",
    "comm.n_users": "Users K",
    "channel.exponent": "Path-loss exponent",
    "channel.max_angle_deg": "Largest path angle (degrees)",
    "channel.nearest_m": "Least user distance (m)",
    "channel.farthest_m": "Greatest user distance (m)",
    "limits.antenna_w": "Power limit of each antenna (W)",
    "limits.papr_db": "PAPR limit (dB)",
    "islr_db": "3D ISLR (dB)",
    "range_doppler_islr_db": "Range-Doppler ISLR (dB)",
    "continuous_islr_db": "Continuous 3D ISLR (dB)",
    "papr_db": "Worst PAPR (dB)",
    "gap_db": "Proven gap at these positions (dB)",
    "global_gap_db": "Proven gap over all positions (dB)",
    "lower_bound_db": "Lower bound at these positions (dB)",
    "global_lower_bound_db": "Lower bound over all positions (dB)",
    "max_violation": "Worst violation",
    "load_seconds": "Loading time (s)",
    "setup_seconds": "Set-up time (s)",
    "solve_seconds": "Solve time (s)",
    "seconds_to_target": "Time to the target (s)",
}
_UNITS = {"db": "dB", "dbm": "dBm", "w": "W", "hz": "Hz", "deg": "degrees", "m": "m", "s": "s"}
_UNITS["wavelengths"] = "λ"
_ACRONYMS = {"islr", "ci", "kkt", "papr", "psk", "ser"}
GREEK = dict(
    zip(["alpha", "beta", "gamma", "epsilon", "eta", "mu", "rho", "tau"], "αβγεημρτ", strict=True)
)


def label_of(name: str) -> str:
    """An option keeps the user's own name, unless that spells a Greek letter."""
    if name.startswith(OPTION_PREFIX):
        return GREEK.get(option := name.removeprefix(OPTION_PREFIX), option)
    if name in _LABELS:
        return _LABELS[name]
    *words, last = name.rpartition(".")[2].split("_")
    unit = _UNITS.get(last) if words else None
    text = " ".join(w.upper() if w in _ACRONYMS else w for w in (words if unit else [*words, last]))
    return text[:1].upper() + text[1:] + (f" ({unit})" if unit else "")


def measure_of(problem: object) -> str:
    return COMM_OBJECTIVE if problem == "comm" else "ISLR"


def where_of(array: object) -> str:
    return "with movable antennas" if array == "movable" else f"on the {array} array"


def value_text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def seconds_text(seconds: float) -> str:
    """Two digits or more, so that a quick solver's time is not shown as 0."""
    if math.isinf(seconds):
        return "never"
    digits = 1 - math.floor(math.log10(seconds)) if seconds > 0 else 0
    return f"{seconds:.{min(max(digits, 0), 6)}f}"
