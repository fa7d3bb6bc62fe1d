"""Causes of a stalled proof over all positions that the scenario shows, with what to change."""

import numpy as np

from solvers.certificate.record import Stall
from solvers.problem import Array, Instance
from solvers.problem.arrays import packed_array
from solvers.problem.classes import merged_classes
from solvers.problem.feasibility import least_power
from solvers.problem.radar_beam import radar_model
from solvers.problem.scaled import Scaled

_WEAKEST_BEAM = 1e-6  # of an antenna's own energy; a weaker beam is lost in the enclosures' errors
_SPACINGS = 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5  # wavelengths
_TIGHT_SHARE = 0.6  # of the power budget


def known_cause(instance: Instance, best_positions: Array, stall: Stall) -> str | None:
    if stall is Stall.ROUNDING:
        return _antennas_too_close(instance)
    if stall is Stall.ACCURACY and best_positions.size:
        return _budget_too_tight(instance, best_positions)
    return None


def _antennas_too_close(instance: Instance) -> str | None:
    def weakest_beam(positions: Array) -> float:
        return float(np.linalg.eigvalsh(radar_model(instance, positions).gram)[0])

    packed = packed_array(instance)
    if max(weakest_beam(packed), radar_model(instance, packed).floor) > _WEAKEST_BEAM:
        return None
    steps = np.arange(instance.n_tx)
    wide = next((gap for gap in _SPACINGS if weakest_beam(gap * steps) > _WEAKEST_BEAM), None)
    spacing = f", or raise array.min_spacing_wavelengths to {wide:g}" if wide else ""
    return (
        f"Antennas may stand as close as {instance.min_spacing_wavelengths:g} wavelengths, and "
        "almost no illumination is required. So a feasible beam can cancel itself in every "
        "direction, and its ISLR is a ratio of two numbers too small for the proof to resolve. Set "
        f"power.illumination_w to at least {instance.budget_w / 100:g}{spacing}."
    )


def _budget_too_tight(instance: Instance, positions: Array) -> str | None:
    share = least_power(Scaled(instance, positions, merged_classes(instance))).bound
    if share < _TIGHT_SHARE:
        return None
    return (
        f"At the best array, the constraints alone need {share:.0%} of the power budget. The proof "
        "replaces each resource element's power by a tangent plane, which is too coarse this close "
        "to infeasibility. A higher bound may exist. The proof needs more room: raise "
        "power.budget_w several times, or lower comm.qos_db by several dB. --positions movable "
        "uses the exact power, but its bound holds for one array only."
    )
