"""One fully drawn problem, in physical units."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.problem.display import Summarised, Summary

Array = NDArray[Any]

# Keeps an inclusive edge inclusive when the grid step is not a binary fraction.
EDGE_DEG = 1e-9
SPEED_OF_LIGHT = 299_792_458.0
OVERSAMPLING = 8
# Every fingerprint covers these fields. Any later one counts only where it is not at its default.
_VERSION_1_FIELDS = (
    "n_tx",
    "n_rx",
    "aperture_wavelengths",
    "min_spacing_wavelengths",
    "carrier_hz",
    "bandwidth_hz",
    "n_subcarriers",
    "n_symbols",
    "target_deg",
    "mainlobe_halfwidth_deg",
    "grid_step_deg",
    "budget_w",
    "illumination_w",
    "psk_order",
    "qos_db",
    "noise_dbm",
)
_HASHED_APART = ("users", "symbols", "channel_matrices")
_NOT_PROBLEM_DATA = ("seed", "origin")


class Feature(StrEnum):
    """Something that an instance uses beyond the paper's problem.

    Each solver and each proof lists the features that it supports, and declines the others.
    """

    CHANNEL_MATRICES = "channel matrices H"
    FREE_RAIL = "array.rail_start_wavelengths"
    PER_USER_QOS = "a QoS or noise for each user"
    ANTENNA_POWER = "limits.antenna_w"
    PAPR = "limits.papr_db"
    CONSTANT_MODULUS = "limits.constant_modulus"
    POSITION_STEP = "limits.position_step_wavelengths"


WAVEFORM_LIMITS = frozenset({Feature.ANTENNA_POWER, Feature.PAPR, Feature.CONSTANT_MODULUS})
LIMITS = WAVEFORM_LIMITS | {Feature.POSITION_STEP}


@dataclass(frozen=True, eq=False)
class UserPaths:
    """One user's L paths: complex gains β, delays τ in seconds, departure angles φ in degrees.

    `qos_db` and `noise_dbm` are None where the user has the instance's own.
    """

    gains: Array
    delays_s: Array
    angles_deg: Array
    qos_db: float | None = None
    noise_dbm: float | None = None

    def with_signs(self, mirrored: bool, ray_tracer: bool) -> "UserPaths":
        """To or from another sign convention. Ray tracers write y = hᵀx for the paper's hᴴx."""
        return replace(
            self,
            gains=self.gains.conj() if ray_tracer else self.gains,
            delays_s=-self.delays_s if ray_tracer else self.delays_s,
            angles_deg=-self.angles_deg if mirrored else self.angles_deg,
        )


@dataclass(frozen=True)
class Origin:
    """Where an instance's data came from and how they were read. No result depends on it.

    `drawn_users` counts from 0. `mirrored` and `ray_tracer` say what was done to listed paths.
    `files` are the absolute paths that were read. `defaults` pairs each dotted key that a workspace
    left out with its default. `reversed_axes` says that an HDF5 file was read as Julia writes it.
    `channel_seed` drew the paths, if the scenario has that key.
    """

    drawn_users: tuple[int, ...] = ()
    drawn_symbols: bool = False
    symbols_as_points: bool = False
    mirrored: bool = False
    ray_tracer: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    defaults: tuple[tuple[str, Any], ...] = ()
    reversed_axes: bool = False
    channel_seed: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Summarised):
    """One fully drawn problem: a scenario together with its channels and symbols.

    `load_scenario` makes it. Every solver receives one. An instance cannot be changed.

    Attributes:
        n_tx: The number of transmit antennas.
        n_rx: The number of receive antennas. They stand half a wavelength apart.
        aperture_wavelengths: The length of the rail on which the transmit antennas stand.
        min_spacing_wavelengths: The least distance between two transmit antennas.
        carrier_hz: The carrier frequency.
        bandwidth_hz: The bandwidth of all subcarriers together.
        n_subcarriers: The number of subcarriers.
        n_symbols: The number of OFDM symbols in the frame.
        target_deg: The target's angle from broadside.
        mainlobe_halfwidth_deg: Angles within this distance of the target belong to the mainlobe.
        grid_step_deg: The step between the angles at which the ISLR is summed.
        budget_w: The most transmit power, in watts per OFDM symbol.
        illumination_w: The least power toward the target, in watts per OFDM symbol.
        psk_order: The number M of PSK symbols.
        qos_db: The QoS of each user who has none of their own.
        noise_dbm: The noise power of the radar, and of each user who has none of their own.
        users: One entry for each user. It has the arrays `gains`, `delays_s` and `angles_deg`, with
            one value for each path. They follow the paper's signs, whatever the file's signs were.
        symbols: The PSK indices μ, with shape (n_users, n_subcarriers, n_symbols). A symbol is
            exp(j(offset + 2πμ/M)).
        seed: The seed of the draw. It also fixes the `random` array.
        psk_offset_deg: The offset of the constellation.
        first_subcarrier: The number n of the first subcarrier in exp(-j2π·n·Δf·τ).
        speed_of_light: In metres per second.
        rail_start_wavelengths: Where the rail starts. None means that the first antenna stands at
            0.
        channel_matrices: None, or H with shape (n_users, n_tx, n_subcarriers). H replaces the
            paths: user k receives H[k, :, n] @ x[:, n, m].
        origin: Where the data came from. No result depends on it.
        antenna_w: None, or each antenna's power limit in watts per OFDM symbol.
        papr_db: None, or the limit on each antenna's PAPR.
        oversampling: How many samples the PAPR uses for each whole sample.
        constant_modulus: Whether every whole sample must have the same power.
        position_step_wavelengths: None, or the step of the rail.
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
    psk_offset_deg: float = 0.0
    first_subcarrier: float = 0.0
    speed_of_light: float = SPEED_OF_LIGHT
    rail_start_wavelengths: float | None = None
    channel_matrices: Array | None = None
    origin: Origin = field(default_factory=Origin)
    antenna_w: tuple[float, ...] | None = None
    papr_db: float | None = None
    oversampling: int = OVERSAMPLING
    constant_modulus: bool = False
    position_step_wavelengths: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without cached values, so that a pickle does not change when the instance is used."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def user_qos_db(self) -> Array:
        """Each user's QoS Γ_k in dB, with shape (n_users,)."""
        return np.array([self.qos_db if u.qos_db is None else u.qos_db for u in self.users])

    @property
    def user_noise_dbm(self) -> Array:
        """Each user's noise power σ²_k in dBm, with shape (n_users,)."""
        return np.array(
            [self.noise_dbm if u.noise_dbm is None else u.noise_dbm for u in self.users]
        )

    @cached_property
    def features(self) -> frozenset[Feature]:
        """What this instance uses beyond the paper's problem."""
        has_own_qos = (self.user_qos_db != self.qos_db) | (self.user_noise_dbm != self.noise_dbm)
        is_used = {
            Feature.CHANNEL_MATRICES: self.channel_matrices is not None,
            Feature.FREE_RAIL: not self.is_pinned,
            Feature.PER_USER_QOS: has_own_qos.any(),
            Feature.ANTENNA_POWER: self.antenna_w is not None,
            Feature.PAPR: self.papr_db is not None,
            Feature.CONSTANT_MODULUS: self.constant_modulus,
            Feature.POSITION_STEP: self.position_step_wavelengths is not None,
        }
        return frozenset(feature for feature in Feature if is_used[feature])

    @property
    def has_waveform_limits(self) -> bool:
        """Whether the antennas' power, the PAPR or the modulus is limited."""
        return bool(self.features & WAVEFORM_LIMITS)

    @cached_property
    def without_limits(self) -> "Instance":
        """The same problem without its `[limits]`. A bound for that one holds for this one too."""
        if not self.features & LIMITS:
            return self
        return replace(
            self,
            antenna_w=None,
            papr_db=None,
            oversampling=OVERSAMPLING,
            constant_modulus=False,
            position_step_wavelengths=None,
        )

    def limits_other_than(self, *used: Feature) -> tuple[str, ...]:
        """The keys of this instance's `[limits]`, except for those that are `used`."""
        others = (self.features & LIMITS).difference(used)
        return tuple(feature.removeprefix("limits.") for feature in Feature if feature in others)

    @property
    def antennas_can_move(self) -> bool:
        """False if the channel is known at one array only."""
        return self.channel_matrices is None

    @property
    def is_pinned(self) -> bool:
        """Whether the first antenna must stand at 0, as in the paper."""
        return self.rail_start_wavelengths is None

    @property
    def rail(self) -> tuple[float, float]:
        """The two ends of the rail, in wavelengths."""
        start = self.rail_start_wavelengths or 0.0
        return start, start + self.aperture_wavelengths

    @property
    def n_users(self) -> int:
        """The number of users."""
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
        """P_max in watts: the limit on Σ‖x‖² over the whole frame."""
        return self.n_symbols * self.budget_w

    @property
    def min_illumination_w(self) -> float:
        """P_ill in watts: the least Σ|aᴴx|² over the whole frame."""
        return self.n_symbols * self.illumination_w

    @property
    def angles_deg(self) -> Array:
        """The candidate angles Θ: from -90° in steps of `grid_step_deg`, up to 90°."""
        count = int((180 + EDGE_DEG) / self.grid_step_deg) + 1
        return -90.0 + self.grid_step_deg * np.arange(count)

    @property
    def in_mainlobe(self) -> Array:
        """Which of `angles_deg` belong to the mainlobe."""
        return np.abs(self.angles_deg - self.target_deg) <= self.mainlobe_halfwidth_deg + EDGE_DEG

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the problem data, without the seed.

        Values are hashed to 12 digits, so that one seed gives one fingerprint on machines whose
        `exp` differs in the last bit.
        """
        text, symbols = self._text(".11e"), self.symbols.astype("<i4").tobytes()
        return hashlib.sha256(text.encode() + symbols).hexdigest()

    @cached_property
    def exact_text(self) -> str:
        """The problem data to the last bit."""
        return self._text(".17e") + self.symbols.astype("<i4").tobytes().hex()

    @property
    def radar_key(self) -> tuple[float, ...]:
        """All that the radar-only proof over the rail uses. Equal keys share one proof."""
        return (
            self.n_tx,
            self.n_rx,
            self.aperture_wavelengths,
            self.min_spacing_wavelengths,
            self.target_deg,
            self.mainlobe_halfwidth_deg,
            self.grid_step_deg,
            self.illumination_w / self.budget_w,
        )

    def _summary(self) -> Summary:
        sentence = (
            f"{self.n_tx} transmit antennas, {self.n_users} users, {self.n_subcarriers} "
            f"subcarriers and {self.n_symbols} symbols."
        )
        shown = "target_deg", "budget_w", "illumination_w", "psk_order", "user_qos_db", "seed"
        return Summary(
            sentence,
            {
                "rail": "{:g} to {:g} wavelengths".format(*self.rail),
                **{name: getattr(self, name) for name in shown},
                "limits": ", ".join(self.limits_other_than()),
                "fingerprint": self.fingerprint[:12],
            },
        )

    def _text(self, digits: str) -> str:
        """What is left at its default adds nothing, so that stored fingerprints stay valid."""
        groups = [[getattr(self, name) for name in _VERSION_1_FIELDS]]
        for user in self.users:
            groups += map(list, (user.gains.real, user.gains.imag, user.delays_s, user.angles_deg))
        extras: dict[str, Any] = {
            f.name: np.ravel(value).tolist()
            for f in fields(self)
            if f.name not in (*_VERSION_1_FIELDS, *_HASHED_APART, *_NOT_PROBLEM_DATA)
            and not np.array_equal(value := getattr(self, f.name), np.asarray(f.default))
        }
        if Feature.PER_USER_QOS in self.features:
            extras["users"] = [*self.user_qos_db, *self.user_noise_dbm]
        if (matrices := self.channel_matrices) is not None:
            extras["H"] = [*matrices.real.ravel(), *matrices.imag.ravel()]
        labelled = [("", group) for group in groups] + list(extras.items())
        return ";".join(
            label + ",".join(format(value + 0.0, digits) for value in group)
            for label, group in labelled
        )


def why_unsupported(instance: Instance, supported: frozenset[Feature], who: str) -> str | None:
    """A sentence that names the instance's features which `who` cannot take, if there are any."""
    missing = sorted(instance.features - supported)
    return f"{who} does not support {' or '.join(missing)}." if missing else None
