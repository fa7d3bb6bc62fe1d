"""The paper's signal model, term by term, in physical units."""

from collections.abc import Iterator

import numpy as np

from solvers.problem import Array, Design, Instance

_SAMPLES_AT_ONCE = 2**21


def wavelength_m(instance: Instance) -> float:
    return instance.speed_of_light / instance.carrier_hz


def steering(positions: Array, angles_deg: Array | float) -> Array:
    """a(θ) = exp(j2π·d·sin θ) for positions d in wavelengths: shape (*angles, antennas)."""
    return np.exp(2j * np.pi * np.multiply.outer(np.sin(np.deg2rad(angles_deg)), positions))


def receive_correlation(instance: Instance, angles_deg: Array) -> Array:
    """ρ(θ) = a_R(θ)ᴴ a_R(θ0) of the half-wavelength receive array: shape (angles,)."""
    receivers = 0.5 * np.arange(instance.n_rx)
    return steering(receivers, angles_deg).conj() @ steering(receivers, instance.target_deg)


def channel(
    instance: Instance,
    positions: Array,
    *,
    derivative: bool = False,
    subcarriers: Array | slice = slice(None),
) -> Array:
    """h[user, subcarrier, antenna] = Σ β·exp(-j2πnΔfτ)·a(φ); user k receives hᴴx.

    With `derivative`, each entry's derivative in its own antenna's position, per wavelength.
    Channel matrices do not tell that, so it is NaN for them.
    """
    if (matrices := instance.channel_matrices) is not None:
        return matrices[..., subcarriers].conj().swapaxes(1, 2) * (np.nan if derivative else 1)
    spacing_hz = instance.bandwidth_hz / instance.n_subcarriers
    frequencies = spacing_hz * (
        instance.first_subcarrier + np.arange(instance.n_subcarriers)[subcarriers]
    )
    channels = []
    for user in instance.users:
        paths = user.gains * np.exp(-2j * np.pi * np.outer(frequencies, user.delays_s))
        if derivative:
            paths = paths * 2j * np.pi * np.sin(np.deg2rad(user.angles_deg))
        channels.append(paths @ steering(np.asarray(positions), user.angles_deg))
    return np.stack(channels)


def psk_symbols(instance: Instance) -> Array:
    """s[user, subcarrier, symbol] on the unit circle."""
    offset = np.deg2rad(instance.psk_offset_deg)
    return np.exp(1j * (offset + 2 * np.pi * instance.symbols / instance.psk_order))


def watts(dbm: Array | float) -> Array:
    return np.asarray(10 ** ((dbm - 30) / 10))


def user_noise_w(instance: Instance) -> Array:
    """σ²_k: (n_users, 1, 1)."""
    return watts(instance.user_noise_dbm)[:, None, None]


def ci_thresholds(instance: Instance) -> Array:
    """γ_k = σ_k·√Γ_k·sin(π/M), in √W: (n_users, 1, 1)."""
    required_w = user_noise_w(instance) * 10 ** (instance.user_qos_db[:, None, None] / 10)
    return np.sqrt(required_w) * np.sin(np.pi / instance.psk_order)


def ci_rotations(instance: Instance) -> Array:
    """ξ[side, user, subcarrier, symbol], such that CI reads Re(ξ·hᴴx) ≥ γ on both sides."""
    half_angle = np.pi / instance.psk_order
    sides = np.sin(half_angle) + 1j * np.cos(half_angle) * np.array([1, -1])
    return np.multiply.outer(sides, psk_symbols(instance).conj())


def received(instance: Instance, design: Design) -> Array:
    """The noiseless hᴴx[user, subcarrier, symbol], in √W."""
    return np.einsum("kni,inm->knm", channel(instance, design.positions).conj(), design.x)


def ci_rows(instance: Instance, positions: Array, *, derivative: bool = False) -> Array:
    """h̃/γ_k[side, user, subcarrier, symbol, antenna]: CI reads Re(rowᴴx) ≥ 1."""
    rotations = ci_rotations(instance).conj() / ci_thresholds(instance)
    return rotations[..., None] * channel(instance, positions, derivative=derivative)[:, :, None]


def ci_margins(instance: Instance, design: Design) -> Array:
    """Re(ξ·hᴴx)/γ[side, user, subcarrier, symbol]. CI holds where this is at least 1."""
    return (ci_rotations(instance) * received(instance, design)).real / ci_thresholds(instance)


def position_slack(instance: Instance, positions: Array) -> Array:
    """The room (n_tx + 1,) to the rail's start, between neighbours, and to the rail's end.

    It is negative where a limit is violated. A pinned antenna has no room either way.
    """
    slack = np.diff(positions, prepend=instance.rail[0], append=instance.rail[1])
    slack[1:-1] -= instance.min_spacing_wavelengths
    slack[0] = -abs(positions[0]) if instance.is_pinned else positions.min() - instance.rail[0]
    slack[-1] = instance.rail[1] - positions.max()
    return slack


def radiated(design: Design, angles_deg: Array | float) -> Array:
    """a(θ)ᴴx: shape (*angles, n_subcarriers, n_symbols), in √W."""
    return np.tensordot(steering(design.positions, angles_deg).conj(), design.x, axes=1)


def energy(values: Array) -> float:
    """Σ|value|². For a waveform, that is its power summed over the frame, in W."""
    return float(np.vdot(values, values).real)


def illumination(instance: Instance, design: Design) -> float:
    """Σ|a(θ0)ᴴx|² over the frame, in W."""
    return energy(radiated(design, instance.target_deg))


def time_signals(x: Array, oversampling: int) -> Array:
    """s(t) = Σ_n x_n·exp(j2πnt/Nc)/√Nc at steps of 1/`oversampling`, in √W.

    The last two axes of `x` are subcarriers and symbols. In the result they are samples and
    symbols.
    """
    count = x.shape[-2]
    return np.fft.ifft(x, oversampling * count, axis=-2, norm="forward") / np.sqrt(count)


def antenna_powers(instance: Instance, design: Design) -> Array:
    """Each antenna's power in W a symbol: (n_tx,)."""
    return (np.abs(design.x) ** 2).sum(axis=(1, 2)) / instance.n_symbols


def ambiguity(instance: Instance, design: Design, angles_deg: Array | None = None) -> Array:
    """χ[angle, delay bin, Doppler bin] in W, on the scenario's grid unless angles are given.

    χ(θ, l, ν) = ρ(θ) Σ_n Σ_m (a0ᴴx_nm)(x_nmᴴa(θ))·exp(-j2πln/Nc)·exp(j2πνm/Ns).
    """
    angles = instance.angles_deg if angles_deg is None else np.atleast_1d(angles_deg)
    products = radiated(design, instance.target_deg) * radiated(design, angles).conj()
    transformed = np.fft.ifft(np.fft.fft(products, axis=1), axis=2, norm="forward")
    return receive_correlation(instance, angles)[:, None, None] * transformed


def angle_blocks(instance: Instance) -> Iterator[tuple[Array, Array]]:
    """The grid as (angles, in mainlobe) in pieces whose ambiguity samples fit in memory."""
    angles, in_mainlobe = instance.angles_deg, instance.in_mainlobe
    step = max(_SAMPLES_AT_ONCE // instance.n_elements, 1)
    for first in range(0, angles.size, step):
        yield angles[first : first + step], in_mainlobe[first : first + step]
