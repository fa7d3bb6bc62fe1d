"""Warnings about a grid of angles that samples the mainlobe badly."""

import math

import numpy as np

from crossval.files.schema import SensingSection
from solvers.problem import Array
from solvers.problem.instance import EDGE_DEG

_ROUNDING_DEG = 5e-5  # a few steps of single precision at 180°
_GRID_KEYS = ("target_deg", "mainlobe_halfwidth_deg", "grid_step_deg")
_FINEST_DEG = 0.01
_ROUND_STEPS = 10, 5, 2.5, 2, 1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 0.01


def rounding_warning(sensing: SensingSection) -> str:
    """Single precision can leave a grid angle just outside the mainlobe, or just beyond 90°."""
    halfwidth, angles = sensing.mainlobe_halfwidth_deg, _angles(sensing, _ROUNDING_DEG)
    away = np.abs(angles - sensing.target_deg)
    dropped = angles[(away > halfwidth + EDGE_DEG) & (away < halfwidth + _ROUNDING_DEG)]
    if dropped.size:
        cause = f"The grid angle {dropped[0]:.6g}° lies within rounding of the mainlobe's edge, "
        cause += "and was counted as a sidelobe."
    elif angles[-1] > 90 + EDGE_DEG:
        cause = "The grid angle 90° lies within rounding of the grid's end, and was left out."
    else:
        return ""
    exact = {key: getattr(sensing, key) for key in _GRID_KEYS}
    values = ", ".join(f"sensing.{key} = {value:.10g}" for key, value in exact.items())
    return (
        f"{cause} That changes the ISLR. The file has {values}. If round values were meant, save "
        "them in double precision."
    )


def lopsided_warning(sensing: SensingSection) -> str:
    """Empty if the mainlobe's samples are symmetric about the target."""
    if _is_even(sensing):
        return ""
    samples, target = _mainlobe(sensing), sensing.target_deg
    places = f"{samples.size} samples, from {samples[0]:g}° to {samples[-1]:g}°"
    if samples.size == 1:
        places = f"1 sample, at {samples[0]:g}°"
    opening = (
        f"The mainlobe is lopsided: it has {places}, around a target at {target:.10g}°. A tiny "
        "change of the target can then change the ISLR by several dB. continuous_islr_db does not "
        "depend on the grid."
    )
    if step := _mending_step(sensing):
        return f"{opening} sensing.grid_step_deg = {step:.15g} makes the samples symmetric."
    if (room := 90 - abs(target)) < sensing.mainlobe_halfwidth_deg:
        return f"{opening} The grid ends at ±90°, so keep the half-width within {room:.10g}°."
    return f"{opening} Put the target on an angle of the grid."


def _mending_step(sensing: SensingSection) -> float | None:
    """A round step if one will do, and otherwise one that puts a sample on the target."""
    step, distance = sensing.grid_step_deg, sensing.target_deg + 90
    first = math.ceil(distance / step)
    counts = (count for count in (first, first + 1, first - 1) if count > 0)
    fitted = (float(f"{distance / count:.15g}") for count in counts)
    for other in (*(size for size in _ROUND_STEPS if step / 20 <= size < step), *fitted):
        changed = sensing.model_copy(update={"grid_step_deg": other})
        if other >= _FINEST_DEG and _mainlobe(changed).size and _is_even(changed):
            return other
    return None


def _is_even(sensing: SensingSection) -> bool:
    """Whether the mainlobe's samples are symmetric about the target."""
    samples = _mainlobe(sensing)
    return not samples.size or abs(samples.mean() - sensing.target_deg) <= _ROUNDING_DEG


def _mainlobe(sensing: SensingSection) -> Array:
    angles = _angles(sensing, EDGE_DEG)
    return angles[np.abs(angles - sensing.target_deg) <= sensing.mainlobe_halfwidth_deg + EDGE_DEG]


def _angles(sensing: SensingSection, beyond_deg: float) -> Array:
    step = sensing.grid_step_deg
    return -90.0 + step * np.arange(int((180 + beyond_deg) / step) + 1)
