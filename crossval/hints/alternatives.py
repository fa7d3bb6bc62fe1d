"""Other ways to read the same numbers, each with the words and the key or flag that ask for it.

Every function returns the reading in force first, with no words.
"""

import itertools
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from crossval.files.axes import ORDERS, arranged, order_name
from crossval.files.loaded_design import LoadedDesign
from crossval.referee import definitions
from solvers.problem import SPEED_OF_LIGHT, Array, Instance, Problem

Value = TypeVar("Value")


class Alternative(NamedTuple, Generic[Value]):
    changes: tuple[str, ...]
    value: Value


class Placed(NamedTuple):
    """`antennas` is the order in which the rows of x go with `positions`."""

    positions: Array
    antennas: Array
    rail_start: float | None


def placements(
    instance: Instance, design: LoadedDesign, tolerance: float
) -> list[Alternative[Placed]]:
    """Only those that meet the position limits."""
    found = []
    for unit, positions in _units(instance, design):
        antennas, changes = np.argsort(positions, kind="stable"), unit
        if (np.diff(positions) < 0).any():
            changes += ("the antennas were listed in ascending order, in x too",)
        for origin, (shift, start) in _origins(instance, positions[antennas], tolerance):
            placed = Placed(positions[antennas] - shift, antennas, start)
            if _fits(instance, placed.positions, start, tolerance):
                found.append(Alternative(changes + origin, placed))
    return found


def waveforms(design: LoadedDesign) -> list[Alternative[Array]]:
    """The same numbers in the same sequence, assigned to the axes in any order, or conjugated."""
    x, found = design.x, []
    seen: set[tuple[int, ...]] = set()
    for order in (design.order, *ORDERS):
        if (long_axes := tuple(axis for axis in order if x.shape[axis] > 1)) not in seen:
            name = order_name(order)
            text = f"the axes of x were swapped, to be read as {name} (--axes {name})"
            stored = x.transpose(design.order)
            found.append(Alternative((text,) * bool(seen), arranged(stored, x.shape, order)))
            seen.add(long_axes)
    text = "x were conjugated (x = conj(x); in MATLAB, ' conjugates and .' does not)"
    return found + [Alternative((*changes, text), values.conj()) for changes, values in found]


def targets(instance: Instance) -> list[Alternative[float]]:
    angle = instance.target_deg
    text = f"the target's angle had the other sign (sensing.target_deg = {-angle:g})"
    mirrored = [Alternative((text,), -angle)] if angle else []
    return [Alternative((), angle), *mirrored]


def channels(instance: Instance) -> list[Alternative[Instance]]:
    if instance.channel_matrices is not None:
        return _matrices(instance, instance.channel_matrices)
    found = []
    for (signs, signed), (numbering, first) in itertools.product(
        _path_signs(instance), _first_subcarriers(instance)
    ):
        found.append(Alternative(signs + numbering, replace(signed, first_subcarrier=first)))
    return found


def domains(
    instance: Instance, design: LoadedDesign, problem: Problem
) -> list[Alternative[tuple[Instance, LoadedDesign]]]:
    """What the second axis of x runs over."""
    found = [Alternative((), (instance, design))]
    if instance.n_subcarriers == 1:
        return found
    for norm, call in (
        ("ortho", "fft(x, [], 2) / sqrt(n_subcarriers)"),
        ("backward", "fft(x, [], 2)"),
    ):
        text = f"x held time samples, and not subcarriers (in MATLAB, save {call} as x)"
        spectra = np.fft.fft(design.x, axis=1, norm=cast(Any, norm))
        found.append(Alternative((text,), (instance, replace(design, x=spectra))))
    has_own_order = problem is Problem.RADAR or not instance.origin.drawn_symbols
    return [*found, _fft_order(instance, design)] if has_own_order else found


def _fft_order(
    instance: Instance, design: LoadedDesign
) -> Alternative[tuple[Instance, LoadedDesign]]:
    """The subcarriers as `fftfreq` lists them: 0, 1, ..., and then the negative ones."""
    x, symbols = (np.fft.fftshift(values, axes=1) for values in (design.x, instance.symbols))
    if instance.channel_matrices is None:
        first = -(instance.n_subcarriers // 2)
        shifted = replace(instance, symbols=symbols, first_subcarrier=first)
        steps = (
            "x and to the symbols along the subcarriers, and set conventions.first_subcarrier = "
            f"{first}"
        )
    else:
        matrices = np.fft.fftshift(instance.channel_matrices, axes=2)
        shifted = replace(instance, symbols=symbols, channel_matrices=matrices)
        steps = "x, to H and to the symbols along the subcarriers"
    text = f"the subcarriers were in the FFT's order (apply fftshift to {steps})"
    return Alternative((text,), (shifted, replace(design, x=x)))


def oversamplings(instance: Instance) -> list[Alternative[Instance]]:
    """Lower ones, where a workspace has left ours to be assumed. The highest comes first."""
    is_assumed = "limits.oversampling" in dict(instance.origin.defaults)
    return [Alternative((), instance)] + [
        Alternative(
            (f"the PAPR were measured with less oversampling (limits.oversampling = {factor})",),
            replace(instance, oversampling=factor),
        )
        for factor in ((4, 2, 1) if is_assumed else ())
    ]


def labellings(instance: Instance) -> list[Alternative[Array]]:
    """Other maps from a file's symbols to the resource elements and the points."""
    order, indices, origin = instance.psk_order, instance.symbols, instance.origin
    found = [Alternative((), indices)]
    if origin.drawn_symbols:
        return found
    found += _permuted("symbols", indices)
    if min(indices.shape[1:]) > 1 and instance.n_subcarriers != instance.n_symbols:
        count, subcarriers, symbols = indices.shape
        text = (
            "each user's symbols ran over OFDM symbols first (symbols = "
            f"permute(reshape(symbols, {count}, {symbols}, {subcarriers}), [1 3 2]))"
        )
        found.append(Alternative((text,), indices.swapaxes(1, 2).reshape(indices.shape)))
    if order > 2 and not order & (order - 1) and not origin.symbols_as_points:
        steps = np.arange(order)
        text = "the symbols were Gray-coded (save the complex points as symbols)"
        found.append(Alternative((text,), np.argsort(steps ^ (steps >> 1))[indices]))
    return found


def _units(instance: Instance, design: LoadedDesign) -> list[Alternative[Array]]:
    found = [Alternative((), design.positions)]
    metres, flag = (
        design.positions,
        ("the positions were read as metres (--positions-unit metres)",),
    )
    if design.from_metres:
        metres = design.positions * definitions.wavelength_m(instance)
        found.append(
            Alternative(("the positions were in wavelengths (no --positions-unit)",), metres)
        )
    else:
        found.append(Alternative(flag, metres / definitions.wavelength_m(instance)))
    for speed, name in ((3e8, "3e8"), (SPEED_OF_LIGHT, "299792458")):
        if speed != instance.speed_of_light:
            text = f"the speed of light were {name} m/s (conventions.speed_of_light = {name})"
            changes = (*(() if design.from_metres else flag), text)
            found.append(Alternative(changes, metres * instance.carrier_hz / speed))
    return found


def _origins(
    instance: Instance, positions: Array, tolerance: float
) -> list[Alternative[tuple[float, float | None]]]:
    """What to subtract from the positions, and where the rail starts."""
    own, first = instance.rail_start_wavelengths, float(positions[0])
    found: list[Alternative[tuple[float, float | None]]] = [Alternative((), (0.0, own))]
    if abs(first) > tolerance:
        text = "the positions were measured from the first antenna (subtract its position)"
        found.append(Alternative((text,), (first, own)))
    if _fits(instance, positions, own, tolerance):
        return found
    for start, where in (
        (-instance.aperture_wavelengths / 2, "were centred on zero"),
        (0.0, "pinned no antenna"),
        (round(first, 7), "began at the first antenna"),
    ):
        if abs(start) <= 1e4 and _fits(instance, positions, start, tolerance):
            text = f"the rail {where} (array.rail_start_wavelengths = {start:.12g})"
            return [*found, Alternative((text,), (0.0, start))]
    return found


def _fits(instance: Instance, positions: Array, start: float | None, tolerance: float) -> bool:
    rail = replace(instance, rail_start_wavelengths=start)
    return bool(definitions.position_slack(rail, positions).min() >= -tolerance)


def _first_subcarriers(instance: Instance) -> list[Alternative[float]]:
    count, own = instance.n_subcarriers, instance.first_subcarrier
    usual = dict.fromkeys((0, 1, -(count // 2), -count / 2, 1 - count / 2, (1 - count) / 2))
    return [Alternative((), own)] + [
        Alternative(
            (f"the subcarriers counted from {first:g} (conventions.first_subcarrier = {first:g})",),
            first,
        )
        for first in usual
        if first != own
    ]


def _path_signs(instance: Instance) -> list[Alternative[Instance]]:
    origin, found = instance.origin, []
    listed = [k for k in range(instance.n_users) if k not in origin.drawn_users]
    mirror_text = (
        "the paths' angles had the other sign (conventions.mirror_path_angles = "
        f"{str(not origin.mirrored).lower()})"
    )
    ray_text = (
        "the paths followed the paper's y = h'*x (conventions.ray_tracer_paths = false, and no "
        "ray-tracer option on a path table)"
        if origin.ray_tracer
        else "the paths followed a ray tracer's y = h.'*x (conventions.ray_tracer_paths = true)"
    )
    radian_text = "the paths' angles were in radians (multiply them by 180/pi)"
    small = all(np.abs(instance.users[k].angles_deg).max() <= 2 * np.pi for k in listed)
    either = (False, True) if listed else (False,)
    for mirror, ray, radians in itertools.product(either, either, either[: 1 + small]):
        users = list(instance.users)
        for k in listed:
            angles = np.rad2deg(users[k].angles_deg) if radians else users[k].angles_deg
            users[k] = replace(users[k], angles_deg=angles).with_signs(mirror, ray)
        changes = (mirror_text,) * mirror + (ray_text,) * ray + (radian_text,) * radians
        found.append(Alternative(changes, replace(instance, users=tuple(users))))
    if not listed:  # no convention applies to drawn paths, so the slip is in the user's code
        text = (
            "each user's channel were conjugated (user k receives H[k, :, n] @ x[:, n, m], with H "
            "from crossval.channel; that is the paper's h'*x)"
        )
        conjugates = (user.with_signs(mirrored=True, ray_tracer=True) for user in instance.users)
        found.append(Alternative((text,), replace(instance, users=tuple(conjugates))))
    return found


def _permuted(name: str, values: Array) -> list[Alternative[Array]]:
    """Axes of equal length can be swapped without anyone noticing."""
    found: list[Alternative[Array]] = []
    for order in ORDERS[1:]:
        turned = values.transpose(order)
        if turned.shape == values.shape and not np.array_equal(turned, values):
            numbers = " ".join(str(axis + 1) for axis in order)
            text = f"the axes of {name} were swapped ({name} = permute({name}, [{numbers}]))"
            found.append(Alternative((text,), turned))
    return found


def _matrices(instance: Instance, matrices: Array) -> list[Alternative[Instance]]:
    forms = [Alternative((), matrices), *_permuted("H", matrices)]
    text = "each user received the conjugate of H times x (H = conj(H))"
    forms += [Alternative((*changes, text), values.conj()) for changes, values in forms]
    return [Alternative(changes, replace(instance, channel_matrices=h)) for changes, h in forms]
