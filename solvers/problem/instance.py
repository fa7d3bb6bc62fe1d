"""One fully drawn problem, in physical units."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Keeps an inclusive edge inclusive when the grid step is not a binary fraction.
_EDGE_DEG = 1e-9


@dataclass(frozen=True, eq=False)
class UserPaths:
    """One user's L paths: complex gains β, delays τ in seconds, departure angles φ in degrees."""

    gains: Array
    delays_s: Array
    angles_deg: Array


@dataclass(frozen=True, eq=False)
class Instance:
    """A scenario with nothing left to draw. Scalars are named as in a scenario file.

    `symbols` has shape (n_users, n_subcarriers, n_symbols) and holds PSK indices μ, with
    s = exp(j2πμ/M). `seed` also fixes the `random` array.
    """

    n_tx: int
    n_rx: int
    aperture_wavelengths: float
    min_spacing_wavelengths: float
    carrier_hz: float
    bandwidth_hz: float
    n_subcarriers: int
    n_symbols: int
    target_deg: float
    mainlobe_halfwidth_deg: float
    grid_step_deg: float
    budget_w: float
    illumination_w: float
    psk_order: int
    qos_db: float
    noise_dbm: float
    users: tuple[UserPaths, ...]
    symbols: Array
    seed: int

    @property
    def n_users(self) -> int:
        return len(self.users)

    @property
    def n_elements(self) -> int:
        """The number of resource elements."""
        return self.n_subcarriers * self.n_symbols

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a waveform: (n_tx, n_subcarriers, n_symbols)."""
        return self.n_tx, self.n_subcarriers, self.n_symbols

    @property
    def max_power_w(self) -> float:
        """P_max, the limit on Σ‖x‖² over the frame."""
        return self.n_symbols * self.budget_w

    @property
    def min_illumination_w(self) -> float:
        """P_ill, the floor on Σ|aᴴx|² over the frame."""
        return self.n_symbols * self.illumination_w

    @property
    def angles_deg(self) -> Array:
        """The candidate angles Θ: from -90° in steps of `grid_step_deg`, up to 90°."""
        count = int((180 + _EDGE_DEG) / self.grid_step_deg) + 1
        return -90.0 + self.grid_step_deg * np.arange(count)

    @property
    def in_mainlobe(self) -> Array:
        """Which of `angles_deg` belong to the mainlobe."""
        return np.abs(self.angles_deg - self.target_deg) <= self.mainlobe_halfwidth_deg + _EDGE_DEG

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the problem data, without the seed.

        Values are hashed to 12 digits, so that one seed gives one fingerprint on machines whose
        `exp` differs in the last bit.
        """
        scalars = [f.name for f in fields(self) if f.name not in ("users", "symbols", "seed")]
        groups = [[getattr(self, name) for name in scalars]]
        for user in self.users:
            groups += map(list, (user.gains.real, user.gains.imag, user.delays_s, user.angles_deg))
        text = ";".join(",".join(f"{value + 0.0:.11e}" for value in group) for group in groups)
        return hashlib.sha256(text.encode() + self.symbols.astype("<i4").tobytes()).hexdigest()
