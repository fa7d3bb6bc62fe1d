"""The detection experiment: where the targets stand, and each design's chance of detection.

The detector is the usual one: the matched filter's power against one threshold for all cells.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crossval.paper.experiments import PROPOSED, UNIFORM_STARTS, Settings
from crossval.paper.radar import Target, exceeding, matched_filter, radar_echo, threshold
from crossval.referee.definitions import wavelength_m
from solvers.problem import Array, Design, Instance

PFA = 1e-3
PAPER_PD = 0.460  # MA's at that false-alarm rate: the one value that the range is fitted to
_PHASES = np.exp(1j * np.pi * (np.arange(24) + 0.5) / 24)  # between the two targets' echoes
_FARTHEST_M = 1e6
REFITTED = "range fitted to PDD-AO from dense and sparse"
BETWEEN_BINS = "both targets are between the bins"
_MASKING_DB = 20, 27  # added to the strong echo; chosen so that sidelobes matter
_BIN_OFFSET = 0.25  # the mean distance of a random target from the nearest bin
_AS_GOOD_AS_NORMAL = 50.0  # above this magnitude, more leakage only shifts a cell's threshold


class Geometry(NamedTuple):
    """One reading of where the targets stand. The ranges set only the echoes' strengths.

    `weak_offset_deg` is added to the weak target's angle. `bin_offset` is added to both targets'
    delay and Doppler bins. With `has_cell_thresholds`, each cell has a threshold of its own.
    """

    name: str
    weak_m: float
    strong_m: float
    is_fitted: bool = False
    weak_offset_deg: float = 0.0
    bin_offset: float = 0.0
    has_cell_thresholds: bool = False


ON_THE_BINS = Geometry("fitted range", 1.0, 1.0)


class Exposure(NamedTuple):
    """Magnitudes at the filter's output, over the noise, for targets at 1 m: the strong one's
    `leakage` into each other cell, and the weak one's `peak`."""

    leakage: Array
    peak: float

    def detections(
        self, where: Geometry, pfa: float, gains_db: Sequence[float] = (0,)
    ) -> list[float]:
        """Pd, with the weak target in any cell and its RCS raised by each of `gains_db`."""
        leakage, peak = self.leakage / where.strong_m**2, self.peak / where.weak_m**2
        echoes = (peak * 10 ** (gain / 20) * _PHASES for gain in gains_db)
        if where.has_cell_thresholds:
            return _with_cell_thresholds(leakage, list(echoes), pfa)
        level = threshold(leakage, pfa)
        return [exceeding(np.abs(np.add.outer(leakage, echo)).ravel(), level) for echo in echoes]

    def scaled_to(self, peak: float) -> "Exposure":
        """With the same relative sidelobes, but another illumination."""
        return Exposure(self.leakage * (peak / max(self.peak, 1e-300)), peak)

    def without_sidelobes(self) -> "Exposure":
        return Exposure(np.zeros(1), self.peak)


def exposure(
    instance: Instance,
    design: Design,
    settings: Settings,
    weak_offset_deg: float = 0.0,
    bin_offset: float = 0.0,
) -> Exposure:
    """The cells of the strong target's own mainlobe are no leakage: one, or four between bins."""
    weak, strong = settings.weak.at(1.0), settings.strong.at(1.0)
    weak = replace(weak, angle_deg=weak.angle(instance) + weak_offset_deg)
    delay, doppler = np.ogrid[: instance.n_subcarriers, : instance.n_symbols]
    cycles = bin_offset * (doppler / instance.n_symbols - delay / instance.n_subcarriers)

    def response(target: Target) -> Array:
        echo = radar_echo(instance, design, [replace(target, delay_bin=0, doppler_bin=0)])
        echo *= np.exp(2j * np.pi * cycles)
        return np.abs(matched_filter(instance, design, echo, weak.angle(instance)))

    in_mainlobe = np.maximum(delay, doppler) < 1 + bin_offset
    return Exposure(response(strong)[~in_mainlobe], float(response(weak)[0, 0]))


def far_field_m(instance: Instance) -> float:
    """2D²/λ for the longer of the rail and the receive array."""
    longest = max(instance.aperture_wavelengths, (instance.n_rx - 1) / 2)
    return 2 * longest**2 * wavelength_m(instance)


def geometries(instance: Instance, settings: Settings, movable: list[Exposure]) -> list[Geometry]:
    """The reading that claims are judged by, and then any other. `movable` is MA on each draw."""
    weak_m, strong_m = (entry.given_range_m(instance) for entry in (settings.weak, settings.strong))
    nearest = far_field_m(instance)
    if weak_m is not None:
        first = Geometry("given ranges", weak_m, strong_m or weak_m)
    else:
        first = _fitted(movable, nearest, strong_m=strong_m)
    if strong_m is not None or first.strong_m <= nearest:
        return [first]
    return [first, first._replace(name="strong target at the far-field limit", strong_m=nearest)]


def side_geometries(
    instance: Instance,
    settings: Settings,
    main: Geometry,
    exposures: Callable[[str, Geometry], list[Exposure]],
) -> list[Geometry]:
    """Further geometries, unless the settings give a range. `exposures` gives a scheme's draws."""
    if any(entry.given_range_m(instance) for entry in (settings.weak, settings.strong)):
        return []

    def fitted(
        name: str, like: Geometry = ON_THE_BINS, scheme: str = PROPOSED, extra_db: float = 0
    ) -> Geometry:
        found = _fitted(exposures(scheme, like), far_field_m(instance), like, extra_db=extra_db)
        return found._replace(name=name)

    found = [fitted(REFITTED, scheme=UNIFORM_STARTS)]
    for extra_db in _MASKING_DB:
        ratio_db = settings.strong.rcs_dbsm - settings.weak.rcs_dbsm + extra_db
        name = f"the strong echo is {ratio_db:g} dB above the weak echo"
        found.append(fitted(name, extra_db=extra_db))
    offset = instance.mainlobe_halfwidth_deg / 2
    name = f"the weak target is {offset:g}° off the beam's centre"
    found.append(fitted(name, ON_THE_BINS._replace(weak_offset_deg=offset)))
    # With one threshold, no range gives the paper's Pd between the bins. So none is fitted.
    between = main._replace(name=BETWEEN_BINS, is_fitted=False, bin_offset=_BIN_OFFSET)
    name = f"{BETWEEN_BINS}, with a threshold for each cell"
    adapted = fitted(name, between._replace(has_cell_thresholds=True))
    return [where for where in (*found, between, adapted) if where.is_fitted or where is between]


def _fitted(
    movable: list[Exposure],
    nearest_m: float,
    like: Geometry = ON_THE_BINS,
    strong_m: float | None = None,
    extra_db: float = 0,
) -> Geometry:
    """Without `strong_m`, the strong target is so much nearer that its echo gains `extra_db`."""
    from scipy.optimize import brentq

    def at(range_m: float) -> Geometry:
        nearer_m = strong_m or range_m / 10 ** (extra_db / 40)
        return like._replace(weak_m=range_m, strong_m=nearer_m, is_fitted=True)

    def excess(logarithm: float) -> float:
        found = [own.detections(at(np.exp(logarithm)), PFA)[0] for own in movable]
        return float(np.median(found)) - PAPER_PD

    ends = np.log([nearest_m, _FARTHEST_M])
    if not movable or not excess(ends[0]) > 0 > excess(ends[1]):
        return at(nearest_m)._replace(name="far-field limit", is_fitted=False)
    return at(float(np.exp(brentq(excess, *ends, xtol=1e-4))))


def _with_cell_thresholds(leakage: Array, echoes: list[Array], pfa: float) -> list[float]:
    """Pd for each echo, if every cell's threshold gives `pfa` with that cell's own leakage."""
    from scipy.special import chndtr, chndtrix

    cells = np.minimum(leakage, _AS_GOOD_AS_NORMAL)[:, None]
    powers = chndtrix(1 - pfa, 2, 2 * cells**2)
    magnitudes = (np.minimum(np.abs(cells + echo), cells + 20) for echo in echoes)
    return [1 - float(chndtr(powers, 2, 2 * both**2).mean()) for both in magnitudes]
