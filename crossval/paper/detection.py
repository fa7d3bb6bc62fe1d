"""The detection experiment: where the targets stand, and each design's chance of detection.

The detector is the usual one: the matched filter's power against one threshold for all cells.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crossval.paper.experiments import Settings
from crossval.paper.radar import Target, exceeding, matched_filter, radar_echo, threshold
from crossval.referee.definitions import wavelength_m
from solvers.problem import Array, Design, Instance

PFA = 1e-3
PAPER_PD = 0.460  # MA's at that false-alarm rate: the one value that the range is fitted to
_PHASES = np.exp(1j * np.pi * (np.arange(24) + 0.5) / 24)  # between the two targets' echoes
_FARTHEST_M = 1e6
REFITTED = "range fitted to PDD-AO from dense and sparse"
_MASKING_DB = 20, 27  # added to the strong echo; chosen so that sidelobes matter


class Geometry(NamedTuple):
    """One reading of where the targets stand. The ranges set only the echoes' strengths.

    `weak_offset_deg` is added to the weak target's angle.
    """

    name: str
    weak_m: float
    strong_m: float
    is_fitted: bool = False
    weak_offset_deg: float = 0.0


class Exposure(NamedTuple):
    """Magnitudes at the filter's output, over the noise, for targets at 1 m: the strong one's
    `leakage` into each other cell, and the weak one's `peak`."""

    leakage: Array
    peak: float

    def detections(
        self, where: Geometry, pfa: float, gains_db: Sequence[float] = (0,)
    ) -> list[float]:
        """Pd, with the weak target in any cell and its RCS raised by each of `gains_db`."""
        leakage = self.leakage / where.strong_m**2
        level, peak = threshold(leakage, pfa), self.peak / where.weak_m**2
        echoes = (peak * 10 ** (gain / 20) * _PHASES for gain in gains_db)
        return [exceeding(np.abs(np.add.outer(leakage, echo)).ravel(), level) for echo in echoes]

    def scaled_to(self, peak: float) -> "Exposure":
        """With the same relative sidelobes, but another illumination."""
        return Exposure(self.leakage * (peak / max(self.peak, 1e-300)), peak)

    def without_sidelobes(self) -> "Exposure":
        return Exposure(np.zeros(1), self.peak)


def exposure(
    instance: Instance, design: Design, settings: Settings, weak_offset_deg: float = 0.0
) -> Exposure:
    weak, strong = settings.weak.at(1.0), settings.strong.at(1.0)
    weak = replace(weak, angle_deg=weak.angle(instance) + weak_offset_deg)

    def response(target: Target) -> Array:
        echo = radar_echo(instance, design, [replace(target, delay_bin=0, doppler_bin=0)])
        return np.abs(matched_filter(instance, design, echo, weak.angle(instance))).ravel()

    return Exposure(response(strong)[1:], float(response(weak)[0]))


def off_peak_deg(instance: Instance) -> float:
    """From the target angle halfway to the edge of the mainlobe."""
    return instance.mainlobe_halfwidth_deg / 2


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
        first = _fitted(movable, nearest, strong_m)
    if strong_m is not None or first.strong_m <= nearest:
        return [first]
    return [first, first._replace(name="strong target at the far-field limit", strong_m=nearest)]


def side_geometries(
    instance: Instance,
    settings: Settings,
    movable: list[Exposure],
    uniform: list[Exposure],
    off_peak: list[Exposure],
) -> list[Geometry]:
    """Further geometries, each with its own fit, unless the settings give a range.

    `uniform` is MA from the dense and sparse starts. `off_peak` is MA with the weak target at
    `off_peak_deg`.
    """
    if any(entry.given_range_m(instance) for entry in (settings.weak, settings.strong)):
        return []
    nearest, offset = far_field_m(instance), off_peak_deg(instance)
    found = {REFITTED: _fitted(uniform, nearest)}
    for extra_db in _MASKING_DB:
        ratio_db = settings.strong.rcs_dbsm - settings.weak.rcs_dbsm + extra_db
        name = f"the strong echo is {ratio_db:g} dB above the weak echo"
        found[name] = _fitted(movable, nearest, extra_db=extra_db)
    aside = _fitted(off_peak, nearest)._replace(weak_offset_deg=offset)
    found[f"the weak target is {offset:g}° off the beam's centre"] = aside
    return [where._replace(name=name) for name, where in found.items() if where.is_fitted]


def _fitted(
    movable: list[Exposure], nearest_m: float, strong_m: float | None = None, extra_db: float = 0
) -> Geometry:
    """Without `strong_m`, the strong target is so much nearer that its echo gains `extra_db`."""
    from scipy.optimize import brentq

    def at(range_m: float) -> Geometry:
        return Geometry("fitted range", range_m, strong_m or range_m / 10 ** (extra_db / 40), True)

    def excess(logarithm: float) -> float:
        found = [own.detections(at(np.exp(logarithm)), PFA)[0] for own in movable]
        return float(np.median(found)) - PAPER_PD

    ends = np.log([nearest_m, _FARTHEST_M])
    if not movable or not excess(ends[0]) > 0 > excess(ends[1]):
        return at(nearest_m)._replace(name="far-field limit", is_fitted=False)
    return at(float(np.exp(brentq(excess, *ends, xtol=1e-4))))
