"""What neighbouring papers report of a design, and its ISLR hides."""

import math
from dataclasses import dataclass

import numpy as np

from crossval.referee.continuous import (
    continuous_islr_db,
    continuous_sidelobes_db,
    range_doppler_db,
)
from crossval.referee.definitions import (
    ambiguity,
    radiated,
    receive_correlation,
    steering,
    time_signals,
)
from crossval.referee.symbol_errors import expected_ser
from solvers.problem import Array, Design, Instance

_STEP_DEG = 0.01  # far finer than the scenario's grid, which can miss a narrow lobe
_ANGLES_AT_ONCE = 2048
_RIPPLE = 1e-9  # of the greatest level: less is rounding, not a lobe


@dataclass(frozen=True, kw_only=True)
class Merits:
    """What other papers often report of a design, and the 3D ISLR does not show.

    Attributes:
        peak_range_sidelobe_db: The highest nonzero delay bin at the target angle and zero Doppler,
            relative to the target. About -300 means zero, up to rounding.
        peak_doppler_sidelobe_db: The same for the Doppler bins at zero delay.
        peak_angle_sidelobe_db: The highest level at zero delay and Doppler, outside the lobe that
            holds the target. It is relative to the target, on a grid of 0.01°.
        pointing_error_deg: The angle at which the transmit beam peaks, minus the target angle. Only
            the lobe that holds the target counts.
        papr_db: The highest PAPR of any antenna.
        antenna_power_w: Each antenna's power, in watts per OFDM symbol.
        antenna_papr_db: Each antenna's PAPR over the frame.
        range_doppler_islr_db: At the target angle, the energy of all other delay-Doppler cells
            divided by the energy of cell (0, 0).
        continuous_islr_db: The 3D ISLR with both sums over angle replaced by integrals. The
            mainlobe is exactly the target ± its half-width. It is NaN if that half-width is 0.
        continuous_range_sidelobe_db: As `peak_range_sidelobe_db`, but at any real delay that is at
            least one bin from the target's.
        continuous_doppler_sidelobe_db: The same along Doppler.
        ser: The users' symbol error rate, as `expected_ser` gives it.
    """

    peak_range_sidelobe_db: float = math.nan
    peak_doppler_sidelobe_db: float = math.nan
    peak_angle_sidelobe_db: float = math.nan
    pointing_error_deg: float = math.nan
    papr_db: float = math.nan
    antenna_power_w: tuple[float, ...] = ()
    antenna_papr_db: tuple[float, ...] = ()
    range_doppler_islr_db: float = math.nan
    continuous_islr_db: float = math.nan
    continuous_range_sidelobe_db: float = math.nan
    continuous_doppler_sidelobe_db: float = math.nan
    ser: float = math.nan


def merits(instance: Instance, design: Design) -> Merits:
    powers, paprs = zip(*(_power_and_papr(x, instance.oversampling) for x in design.x), strict=True)
    by_range = by_doppler = by_angle = pointing = integrated = math.nan
    between_bins = math.nan, math.nan
    if radiated(design, instance.target_deg).any():
        between_bins = continuous_sidelobes_db(instance, design)
        plane = range_doppler_db(instance, design)
        by_range, by_doppler = (_greatest(line) for line in (plane[1:, 0], plane[0, 1:]))
        energies = np.abs(ambiguity(instance, design, np.array([instance.target_deg]))).ravel() ** 2
        integrated = 10 * math.log10(max(energies[1:].sum() / energies[0], 1e-30))
        angles, target, cut, beam = _fine_cuts(instance, design)
        first, _, last = _lobe(cut, target)
        beyond = _greatest(np.append(cut[:first], cut[last + 1 :]))
        by_angle = 10 * math.log10(beyond / cut[target]) if beyond > 0 < cut[target] else math.nan
        pointing = round(angles[_lobe(beam, target)[1]] - angles[target], 6)
    return Merits(
        peak_range_sidelobe_db=by_range,
        peak_doppler_sidelobe_db=by_doppler,
        peak_angle_sidelobe_db=by_angle,
        pointing_error_deg=float(pointing),
        papr_db=_greatest(np.array(paprs)),
        antenna_power_w=powers,
        antenna_papr_db=paprs,
        range_doppler_islr_db=integrated,
        continuous_islr_db=continuous_islr_db(instance, design),
        continuous_range_sidelobe_db=between_bins[0],
        continuous_doppler_sidelobe_db=between_bins[1],
        ser=expected_ser(instance, design),
    )


def _greatest(values: Array) -> float:
    return float(np.fmax.reduce(values, initial=math.nan))


def _power_and_papr(x: Array, oversampling: int) -> tuple[float, float]:
    """From one antenna's (n_subcarriers, n_symbols). A cyclic prefix only repeats these samples."""
    power = len(x) * np.abs(time_signals(x, oversampling)) ** 2
    mean = float(power.mean())
    return mean, max(10 * math.log10(power.max() / mean), 0.0) if mean else math.nan


def _fine_cuts(instance: Instance, design: Design) -> tuple[Array, int, Array, Array]:
    """Angles, the target's place among them, |χ(θ, 0, 0)|², and the power radiated."""
    below, above = (int((90 + sign * instance.target_deg) / _STEP_DEG) for sign in (1, -1))
    angles = instance.target_deg + _STEP_DEG * np.arange(-below, above + 1)
    x = design.x.reshape(instance.n_tx, -1)
    covariance, cuts, beams = x @ x.conj().T, [], []
    toward = covariance @ steering(design.positions, instance.target_deg)
    for block in np.array_split(angles, 1 + angles.size // _ANGLES_AT_ONCE):
        rows = steering(design.positions, block).conj()
        cuts.append(np.abs(receive_correlation(instance, block) * (rows @ toward)) ** 2)
        beams.append(((rows @ covariance) * rows.conj()).sum(axis=1).real)
    return angles, below, np.concatenate(cuts), np.concatenate(beams)


def _lobe(levels: Array, inside: int) -> tuple[int, int, int]:
    """The first index, the peak and the last index of the lobe that holds `inside`."""
    ripple = _RIPPLE * levels.max()

    def reach(values: Array) -> int:
        """How many steps `values` take before they rise from their lowest so far."""
        rises = np.flatnonzero(values > np.minimum.accumulate(values) + ripple)
        return int(rises[0]) - 1 if rises.size else values.size - 1

    first, last = inside - reach(-levels[inside::-1]), inside + reach(-levels[inside:])
    peak = first + int(levels[first : last + 1].argmax())
    peak = peak if levels[peak] > levels[inside] + ripple else inside
    return peak - reach(levels[peak::-1]), peak, peak + reach(levels[peak:])
