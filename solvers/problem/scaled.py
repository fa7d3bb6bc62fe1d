"""The problem in scaled units, and the change of variables to and from a physical design.

A scaled waveform has shape (classes, n_tx). At full power its mean ‖x_b‖² is 1, every CI row
reads Re(gᴴx_b) ≥ 1, and illumination reads mean |âᴴx_b|² ≥ `floor` for the unit beam â.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from solvers.problem.classes import Classes
from solvers.problem.instance import Array, Instance
from solvers.problem.solution import Design


@dataclass(frozen=True, eq=False)
class Scaled:
    """An instance at given positions. Quantities are computed when first asked for.

    With `scales` (n_tx,), the budget is the weighted one Σ|x_i/scale_i|² ≤ 1, and x_i/scale_i is
    the variable. That is the same kind of problem, with other steering vectors and channels. Such a
    model is for proofs at fixed positions.
    """

    instance: Instance
    positions: Array
    classes: Classes
    scales: Array | None = None

    def at(self, positions: Array) -> "Scaled":
        return Scaled(self.instance, positions, self.classes)

    @property
    def weight(self) -> Array:
        return self.classes.weight

    @property
    def floor(self) -> float:
        """The share of full power that must lie along the beam, from 0 to 1."""
        instance = self.instance
        gain = instance.n_tx if self.scales is None else float(self.scales @ self.scales)
        return min(instance.illumination_w / (gain * instance.budget_w), 1.0)

    @cached_property
    def beam(self) -> Array:
        """â = a(θ0)/√Nt."""
        towards = np.exp(self.beam_slope * self.positions)
        if self.scales is not None:
            return towards * self.scales / np.linalg.norm(self.scales)
        return towards / np.sqrt(self.instance.n_tx)

    @cached_property
    def beam_slope(self) -> complex:
        """∂â_p/∂d_p over â_p."""
        return complex(_phase_slope(self.instance.target_deg))

    @cached_property
    def sidelobe_gram(self) -> Array:
        """B_SL, scaled so that B has a unit diagonal."""
        return self._gram(angle_weights(self.instance)[1])

    @cached_property
    def mainlobe_gram(self) -> Array:
        return self._gram(angle_weights(self.instance)[2])

    @cached_property
    def gram(self) -> Array:
        """B = B_SL + B_ML."""
        return self.sidelobe_gram + self.mainlobe_gram

    @cached_property
    def gram_slopes(self) -> tuple[Array, Array]:
        """For B and B_ML, the matrix S with ∂B_ij/∂d_i = S_ij and ∂B_ij/∂d_j = -S_ij."""
        slopes, sidelobe, mainlobe = angle_weights(self.instance)
        return self._gram(slopes * (sidelobe + mainlobe)), self._gram(slopes * mainlobe)

    @cached_property
    def channel(self) -> Array:
        """(subcarriers, users, n_tx), scaled so that user k must receive hᴴx at least 1 deep."""
        if (matrices := self.instance.channel_matrices) is not None:
            return matrices.conj().transpose(2, 0, 1) * _user_scales(self.instance)[:, None]
        return self._sum_paths(*scaled_paths(self.instance))

    @cached_property
    def rows(self) -> Array:
        """The CI rows g: (classes, rows, n_tx), two rows a user and one for BPSK."""
        return self._ci_rows(self._weighed(self.channel))

    @cached_property
    def row_slopes(self) -> Array:
        """Each entry of `rows`, differentiated in its own antenna's position."""
        gains, slopes = scaled_paths(self.instance)
        return self._ci_rows(self._sum_paths(gains * slopes[:, None], slopes))

    @property
    def data_error(self) -> float:
        """A generous relative allowance for rounding in the Gram matrices and the beam."""
        instance, angles = self.instance, self.instance.angles_deg.size
        phase = 2 * np.pi * float(np.abs(self.positions).max())
        # Each ρ is good to about π·Nr² ulp, and the weights are then divided by their sum.
        receive = np.pi * instance.n_rx**2 * np.sqrt(angles / _receive_weights(instance).sum())
        stretch = 1.0 if self.scales is None else max(self.scales.max() ** 2, 1.0)
        return 2.0**-47 * float((8 + phase + receive + angles) * stretch)

    def margins(self, x: Array) -> Array:
        """Re(gᴴx): (classes, rows)."""
        return np.einsum("cri,ci->cr", self.rows.view(float), x.view(float))

    def power(self, x: Array) -> float:
        return float(self.weight @ np.einsum("ci,ci->c", x.view(float), x.view(float)))

    def illumination(self, x: Array) -> float:
        return float(self.weight @ np.abs(x @ self.beam.conj()) ** 2)

    def violation(self, x: Array) -> float:
        """The worst violation of CI, power and illumination, relative to their thresholds."""
        dark = 1 - self.illumination(x) / self.floor if self.floor else 0.0
        return max(1 - self.margins(x).min(initial=1.0), self.power(x) - 1, dark)

    def to_design(self, x: Array) -> Design:
        elements = self._weighed(x)[self.classes.member] * self._to_physical[:, None]
        return Design(elements.T.reshape(self.instance.shape), self.positions.copy())

    def from_design(self, design: Design) -> Array:
        """Each class takes the waveform of its first member."""
        first = np.unique(self.classes.member, return_index=True)[1]
        elements = design.x.reshape(self.instance.n_tx, -1).T / self._to_physical[:, None]
        return np.ascontiguousarray(elements[first] / self._weighed(np.ones(self.instance.n_tx)))

    @property
    def element_phases(self) -> Array:
        """The first user's symbol on each resource element, which a scaled waveform omits."""
        instance = self.instance
        phases = 2 * np.pi * instance.symbols[0].ravel() / instance.psk_order
        return np.exp(1j * (phases + np.deg2rad(instance.psk_offset_deg)))

    @property
    def _to_physical(self) -> Array:
        return np.sqrt(self.instance.max_power_w / self.instance.n_elements) * self.element_phases

    def _weighed(self, values: Array) -> Array:
        """`values` (..., n_tx) times the scales."""
        return values if self.scales is None else values * self.scales

    @cached_property
    def _steering(self) -> Array:
        return self._weighed(np.exp(np.outer(self.positions, angle_weights(self.instance)[0])).T).T

    def _gram(self, weights: Array) -> Array:
        return (self._steering * weights) @ self._steering.conj().T

    def _sum_paths(self, gains: Array, slopes: Array) -> Array:
        return (gains @ np.exp(slopes[..., None] * self.positions)).swapaxes(0, 1)

    def _ci_rows(self, channel: Array) -> Array:
        order, symbols = self.instance.psk_order, self.classes.symbols
        aligned = channel[self.classes.subcarrier, : symbols.shape[1]]
        aligned = aligned * np.exp(2j * np.pi / order * symbols)[..., None]
        rows = aligned[:, :, None] * ci_sides(order)[:, None]
        return np.ascontiguousarray(rows.reshape(len(symbols), -1, self.instance.n_tx))


def ci_sides(psk_order: int) -> Array:
    """What a user's aligned channel is multiplied by, to give each of its CI rows."""
    return np.ones(1) if psk_order == 2 else 1 + np.array([-1j, 1j]) / np.tan(np.pi / psk_order)


@lru_cache(maxsize=4)
def angle_weights(instance: Instance) -> tuple[Array, Array, Array]:
    """j2π·sin θ on the grid, and |ρ|² in the sidelobes and the mainlobe, summing to 1 together."""
    weights = _receive_weights(instance) / _receive_weights(instance).sum()
    slopes = _phase_slope(instance.angles_deg)
    return slopes, weights * ~instance.in_mainlobe, weights * instance.in_mainlobe


@lru_cache(maxsize=4)
def _receive_weights(instance: Instance) -> Array:
    offsets = _phase_slope(instance.target_deg) - _phase_slope(instance.angles_deg)
    return np.abs(np.exp(np.outer(offsets, np.arange(instance.n_rx) / 2)).sum(axis=1)) ** 2


@lru_cache(maxsize=4)
def scaled_paths(instance: Instance) -> tuple[Array, Array]:
    """Path gains (users, subcarriers, paths) over σ√Γ, and j2π·sin φ (users, paths)."""
    scales = _user_scales(instance)
    numbers = instance.first_subcarrier + np.arange(instance.n_subcarriers)
    frequencies = numbers * instance.bandwidth_hz / instance.n_subcarriers
    most = max(user.gains.size for user in instance.users)
    gains = np.zeros((instance.n_users, instance.n_subcarriers, most), complex)
    slopes = np.zeros((instance.n_users, most), complex)
    for k, user in enumerate(instance.users):
        delays = np.exp(-2j * np.pi * np.outer(frequencies, user.delays_s))
        gains[k, :, : user.gains.size] = scales[k] * user.gains * delays
        slopes[k, : user.gains.size] = _phase_slope(user.angles_deg)
    return gains, slopes


def strongest_entries(instance: Instance) -> Array:
    """For each user, the most that an entry of the scaled channel can be at any positions."""
    if instance.channel_matrices is not None:
        return np.abs(instance.channel_matrices).max(axis=(1, 2)) * _user_scales(instance)
    return np.abs(scaled_paths(instance)[0][:, 0]).sum(axis=1)


def row_error(model: Scaled) -> float:
    """A generous allowance for the norm of the rounding error in any CI row."""
    instance = model.instance
    longest_s = max(float(np.abs(user.delays_s).max(initial=0)) for user in instance.users)
    highest_hz = instance.bandwidth_hz * (
        1 + abs(instance.first_subcarrier) / instance.n_subcarriers
    )
    relative = model.data_error + 2.0**-47 * (2 * np.pi * highest_hz * longest_s + 1e3)
    strongest = strongest_entries(instance).max()
    return float(relative * strongest * np.sqrt(instance.n_tx) / np.sin(np.pi / instance.psk_order))


def _user_scales(instance: Instance) -> Array:
    required_w = 10 ** ((instance.user_noise_dbm - 30 + instance.user_qos_db) / 10)
    return np.sqrt(instance.max_power_w / instance.n_elements / required_w)


def real_form(matrix: Array) -> Array:
    """The real matrix that acts on interleaved (re, im) parts as `matrix` acts on complex ones."""
    real = np.empty((2 * matrix.shape[0], 2 * matrix.shape[1]))
    real[::2, ::2] = real[1::2, 1::2] = matrix.real
    real[1::2, ::2], real[::2, 1::2] = matrix.imag, -matrix.imag
    return real


def beam_basis(beam: Array) -> Array:
    """A unitary matrix whose first column is `beam`, and which moves smoothly with it."""
    size, lengths = beam.size, np.abs(beam)
    if np.ptp(lengths) > 1e-15:  # a reflection that swaps the first axis with the beam's lengths
        normal = lengths + np.eye(size)[0]
        return (beam / lengths)[:, None] * (np.outer(normal, normal) / normal[0] - np.eye(size))
    return beam[:, None] * np.exp(2j * np.pi / size * np.outer(np.arange(size), np.arange(size)))


def _phase_slope(angles_deg: Array | float) -> Array:
    return np.asarray(2j * np.pi * np.sin(np.deg2rad(angles_deg)))
