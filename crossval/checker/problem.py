"""The problem of an exported instance, in scaled units (Lemmas 4 and 5).

A feasible waveform has mean ‖x‖² ≤ 1 and mean |âᴴx|² ≥ `floor`, and meets Re(gᴴx) ≥ 1 for each CI
row g. These limits include the tolerance. Each antenna's phase towards the target is divided out,
so â is constant.
"""

import json
import math
from fractions import Fraction
from typing import Any

import numpy as np

from .balls import Ball, stack
from .functions import cis, from_decibels, sine
from .witness import LARGEST_INTEGER, require

TOLERANCE = 1.000001e-6  # the referee's 1e-6, and a little more for its own rounding
_EDGE_DEG = Fraction(1e-9)  # the referee counts an angle this close to an edge as inside
_DOUBT_DEG = 1e-12  # nearer to that limit, the referee's rounding could decide otherwise
# Each section's required keys, and its optional ones. The ISLR and the constraints depend on none
# of carrier_hz, radar_noise_dbm, psk_offset_deg and speed_of_light.
_SECTIONS = {
    "array": ("n_tx n_rx aperture_wavelengths min_spacing_wavelengths", "rail_start_wavelengths"),
    "ofdm": ("bandwidth_hz n_subcarriers n_symbols", "carrier_hz"),
    "sensing": ("target_deg mainlobe_halfwidth_deg grid_step_deg", "radar_noise_dbm"),
    "power": ("budget_w illumination_w", ""),
    "comm": ("psk_order qos_db noise_dbm", ""),
    "conventions": ("", "first_subcarrier psk_offset_deg speed_of_light"),
}


class ScaledProblem:
    """Enclosures of all that the proofs use. There are G angles, K users and C classes."""

    def __init__(self, keys: Any) -> None:
        with_keys(
            keys, "array ofdm sensing power comm users symbols", "version seed conventions H limits"
        )
        require(keys.get("version", 1) in (1, 2, 3), "the instance has an unknown version")
        given: dict[str, float] = {}
        for section, names in _SECTIONS.items():
            entries = with_keys(keys.get(section, {}), *names)
            given |= {name: real(value) for name, value in entries.items()}
        for name in ("n_tx", "n_rx", "n_subcarriers", "n_symbols", "psk_order"):
            is_whole = 1 <= given[name] < LARGEST_INTEGER and given[name] % 1 == 0
            require(is_whole, f"{name} must be a whole number from 1")
        for name in ("budget_w", "grid_step_deg"):
            require(given[name] > 0, f"{name} must be positive")
        self.n_tx = int(given["n_tx"])
        budget = Ball(given["budget_w"]) * (1 + Ball(TOLERANCE))
        self.floor = Ball(given["illumination_w"]) * (1 - Ball(TOLERANCE)) / budget / self.n_tx
        self._read_limits(given, keys.get("limits", {}))
        self._read_rail(given)
        self._read_angles(given)
        self._read_classes(given, keys)
        self._read_channels(given, keys, budget / given["n_subcarriers"])

    def _read_limits(self, given: dict[str, float], limits: Any) -> None:
        """Set the rail's `step`, and `power_shares` (n_tx,), each antenna's most power. Or None.

        A limit only removes designs, so a proof may leave it unused. None uses papr_db.
        """
        with_keys(
            limits, "", "antenna_w papr_db oversampling constant_modulus position_step_wavelengths"
        )
        self.step, self.power_shares = None, None
        if "position_step_wavelengths" in limits:
            self.step = real(limits["position_step_wavelengths"])
        if limits.get("constant_modulus") is True:
            self.power_shares = Ball(np.ones(self.n_tx)) / self.n_tx
        elif "antenna_w" in limits:
            watts = np.vectorize(real)(np.array(limits["antenna_w"], object))
            self.power_shares = Ball(np.broadcast_to(watts, self.n_tx)) / given["budget_w"]

    def _read_rail(self, given: dict[str, float]) -> None:
        """Set `start`, `least_gap`, and a box `rail` (2, n_tx) that holds each admissible array."""
        self.is_pinned = "rail_start_wavelengths" not in given
        self.start = start = Ball(given.get("rail_start_wavelengths", 0))
        place = np.arange(self.n_tx)
        self.least_gap = Ball(given["min_spacing_wavelengths"]) - TOLERANCE
        first = start - TOLERANCE + self.least_gap * place
        last = start + given["aperture_wavelengths"] + TOLERANCE - self.least_gap * place[::-1]
        self.rail = np.array([first.lower, last.upper])
        if self.is_pinned:
            self.rail[1, 0] = TOLERANCE

    def _read_angles(self, given: dict[str, float]) -> None:
        """Set `rates` (G,), which are sin θ - sin θ0, and the `weights` |ρ|², which sum to 1."""
        step, target = Fraction(given["grid_step_deg"]), Fraction(given["target_deg"])
        numbers = range(int((180 + _EDGE_DEG) / step) + 1)
        reach = Fraction(given["mainlobe_halfwidth_deg"]) + _EDGE_DEG
        outside = [abs(step * g - 90 - target) - reach for g in numbers]
        ends = [step * g - 180 - _EDGE_DEG for g in (numbers[-1], numbers.stop)]
        is_clear = abs(target) <= 90 and min(map(abs, outside + ends)) > _DOUBT_DEG
        require(is_clear, "rounding could move a grid angle into the mainlobe or off the grid")
        self.in_mainlobe = np.array([distance <= 0 for distance in outside])
        self.target = sine(Ball(given["target_deg"]))
        self.rates = sine(Ball(numbers) * given["grid_step_deg"] - 90) - self.target
        gains = cis(self.rates[:, None] * (np.arange(int(given["n_rx"])) / 2)).sum().abs2()
        self.weights = gains / gains.sum()

    def _read_classes(self, given: dict[str, float], keys: Any) -> None:
        """Set each class's `subcarrier` (C,), its `share` of the frame, and `row_factors`.

        A CI row is its entry in `row_factors` (K, 2, C) times its user's channel.
        """
        symbols, order = np.array(keys["symbols"]), int(given["psk_order"])
        shape = len(keys["users"]), given["n_subcarriers"], given["n_symbols"]
        require(symbols.shape == shape and symbols.dtype.kind == "i", "the symbols do not fit")
        require(order >= 2 and 0 <= symbols.min() <= symbols.max() < order, "a symbol is unknown")
        self.n_elements = symbols[0].size
        subcarriers = np.indices(symbols[0].shape)[:1]
        labels = np.concatenate([subcarriers, (symbols - symbols[0]) % order])
        classes, counts = np.unique(labels.reshape(len(labels), -1), axis=1, return_counts=True)
        self.subcarrier, self.share = classes[0], Ball(counts) / self.n_elements
        edge = cis(Ball(1) / (2 * order))
        sides = 1 + edge.real / edge.imag * np.array([-1j, 1j])
        self.row_factors = cis(Ball(classes[1:]) / order)[:, None] * sides[:, None]

    def _read_channels(self, given: dict[str, float], keys: Any, element_w: Ball) -> None:
        """Set `gains` (K, subcarriers, paths) and `path_rates` (K, paths), or `matrices`."""
        users = [with_keys(user, "", "paths qos_db noise_dbm") for user in keys["users"]]
        decibels = [
            [real((given | user)[name]) for name in ("qos_db", "noise_dbm")] for user in users
        ]
        required_w = stack([from_decibels(*own, -30) for own in decibels])
        scale = ((element_w / required_w).sqrt() / (1 - Ball(TOLERANCE)))[:, None, None]
        subcarriers, self.matrices = int(given["n_subcarriers"]), None
        if "H" in keys:
            parts = np.vectorize(real)(np.array(keys["H"], object))
            require(parts.shape == (len(users), self.n_tx, subcarriers, 2), "H does not fit")
            require(not any("paths" in user for user in users), "there are both paths and H")
            self.matrices = (Ball(parts[..., 0]) - Ball(parts[..., 1]) * 1j).moved(1, 2) * scale
            return
        require(all(user["paths"] for user in users), "a user has no paths")
        table = np.zeros((4, len(users), 1, max(len(user["paths"]) for user in users)))
        for k, user in enumerate(users):
            for number, path in enumerate(user["paths"]):
                re, im = with_keys(path, "gain delay_s angle_deg")["gain"]
                table[:, k, 0, number] = [*map(real, (re, im, path["delay_s"], path["angle_deg"]))]
        numbers = Ball(np.arange(subcarriers)[:, None]) + given.get("first_subcarrier", 0)
        delays = cis(-numbers * given["bandwidth_hz"] / subcarriers * table[2])
        self.gains = (Ball(table[0]) + Ball(table[1]) * 1j) * delays * scale
        self.path_rates = sine(Ball(table[3, :, 0])) - self.target


def parse_json(content: bytes) -> Any:
    return json.loads(content.decode("utf-8-sig"), object_pairs_hook=_without_repeats)


def with_keys(entries: Any, required: str, optional: str = "") -> dict[str, Any]:
    """`entries`, if it has all the `required` keys and no unknown one."""
    require(isinstance(entries, dict), f"expected an object with the keys {required} {optional}")
    unknown = sorted(entries.keys() - {*required.split(), *optional.split()})
    missing = sorted({*required.split()} - entries.keys())
    require(not unknown, f"the checker does not know the key {', '.join(unknown)}")
    require(not missing, f"the key {', '.join(missing)} is missing")
    return dict(entries)


def real(value: Any) -> float:
    require(type(value) in (int, float) and math.isfinite(value), f"{value!r} is not a number")
    return float(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "a key appears twice")
    return dict(pairs)
