"""The figures of `crossval verify --report`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.referee import definitions
from crossval.referee.constraints import required_margin
from crossval.referee.continuous import angular_cut_db, slice_db
from crossval.report.style import (
    add_legend,
    is_single_column,
    layered,
    line_style,
    new_figure,
    panels,
    restyled,
)
from solvers.problem import FEASIBILITY_TOLERANCE, Array, Design, Instance, Problem

MOST_USERS = 12
FLOOR_DB = -90
_MOST_REGIONS = 64
_MOST_MARKS, _MOST_ANGLES = 400, 7201
GOOD, BAD, _REGION = "#0072B2", "#D55E00", "#d5efe6"


def draw_constellation(instance: Instance, design: Design, problem: Problem) -> Drawing:
    margins = definitions.ci_margins(instance, design).min(axis=0)
    unit = definitions.ci_thresholds(instance) / np.sin(np.pi / instance.psk_order)
    points, symbols = (
        definitions.received(instance, design) / unit,
        definitions.psk_symbols(instance),
    )
    users = np.sort(margins.min(axis=(1, 2)).argsort(kind="stable")[:MOST_USERS])
    figure, axes = panels(users.size, columns=3, height_in=3.1 if users.size < 3 else 2.4)
    apex = required_margin(problem)
    for ax, user in zip(axes, users, strict=True):
        own, reach = points[user], 1.1 * max(np.abs(points[user]).max(), 1.5)
        _draw_regions(ax, np.unique(symbols[user]), instance.psk_order, apex, reach)
        fails = apex - margins[user] > FEASIBILITY_TOLERANCE
        ax.plot(
            own[~fails].real, own[~fails].imag, ".", color=GOOD, markersize=2.5, label="meets CI"
        )
        if fails.any():
            ax.plot(own[fails].real, own[fails].imag, "x", color=BAD, label="violates CI")
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="In phase")
        ax.set_title(f"User {user + 1}: {fails.sum()} of {fails.size} violate")
    for ax in axes[::3]:
        ax.set_ylabel("Quadrature")
    return add_legend(figure, axes)


def _draw_regions(ax: Axes, symbols: Array, order: int, apex: float, reach: float) -> None:
    wedge = apex + 4 * reach * np.append(0, np.exp(1j * np.pi / order * np.array([-1, 0, 1])))
    for symbol in symbols[:_MOST_REGIONS]:
        corners = symbol * wedge
        ax.fill(corners.real, corners.imag, color=_REGION, ec="#009E73", lw=0.5, label="CI region")


def draw_ambiguity(instance: Instance, designs: dict[str, Design]) -> Drawing:
    is_narrow = is_single_column()
    figure = new_figure(7.0 if is_narrow else 5.2)
    upper, lower = figure.subfigures(2, squeeze=False)[:, 0]
    slices = upper.subplots(2, 1) if is_narrow else upper.subplots(1, 2)
    named = lower.subplot_mosaic("aa;bc" if is_narrow else "aabc", sharey=True)
    cuts = list(named.values())
    styles = layered([line_style(slot) | {"label": name} for slot, name in enumerate(designs)])
    for number, (design, style) in enumerate(zip(designs.values(), styles, strict=True)):
        line = restyled(style, marker="", linestyle="-", linewidth=1.2 / (1 + number))
        draw_angular_cut(cuts[0], instance, design, line)
        for axis in (0, 1):
            _draw_cut(cuts[1 + axis], instance, design, axis, line)
            if not number:
                angles, bins, levels = centred_slice(instance, design, axis)
                mesh = slices[axis].pcolormesh(
                    angles, bins, levels.T, vmin=FLOOR_DB, vmax=0, rasterized=True
                )
    for name, above, below in zip(("Delay", "Doppler"), slices, cuts[1:], strict=True):
        above.set(xlabel="Angle (degrees)", ylabel=f"{name} bin", xticks=range(-90, 91, 30))
        above.grid(False)
        below.set_xlabel(f"{name} bin")
        for ticks in (above.yaxis, below.xaxis):
            ticks.get_major_locator().set_params(integer=True)
    upper.colorbar(mesh, ax=slices, label="Relative to the target (dB)")
    target, width = instance.target_deg, instance.mainlobe_halfwidth_deg
    cuts[0].axvspan(target - width, target + width, color="grey", alpha=0.2, linewidth=0)
    cuts[0].set(xlabel="Angle (degrees)", ylabel="Relative to the target (dB)", xlim=(-90, 90))
    cuts[0].set(ylim=(FLOOR_DB - 2, max(cuts[0].dataLim.y1, 0) + 4), xticks=range(-90, 91, 30))
    return add_legend(figure, cuts[:1])


def fine_angles(instance: Instance, positions: Array, in_a_lobe: int = 12) -> Array:
    """Enough angles to draw the narrowest lobe of this array."""
    lobes = np.pi * (np.ptp(positions) + instance.n_rx / 2)
    return np.linspace(-90, 90, int(np.clip(in_a_lobe * lobes, 361, _MOST_ANGLES)))


def centred_slice(instance: Instance, design: Design, axis: int) -> tuple[Array, Array, Array]:
    """Angles, delays or Doppler shifts in bins, and the levels [angle, bin] for an image."""
    count = instance.shape[1 + axis]
    angles = fine_angles(instance, design.positions, 4)
    angles = angles[:: 1 + angles.size * count // 2**21]
    return angles, *_centred(instance, design, axis, angles, int(np.clip(256 // count, 1, 8)))


def _centred(
    instance: Instance, design: Design, axis: int, angles: Array, points_in_a_bin: int
) -> tuple[Array, Array]:
    levels = np.fft.fftshift(slice_db(instance, design, axis, angles, points_in_a_bin), axes=1)
    size = levels.shape[1]
    return (np.arange(size) - size // 2) / points_in_a_bin, levels


def draw_angular_cut(ax: Axes, instance: Instance, design: Design, line: dict[str, Any]) -> None:
    """The continuous cut at zero delay and Doppler, with a dot at each angle of the grid."""
    grid = instance.angles_deg
    angles = np.union1d(fine_angles(instance, design.positions), grid)
    levels = angular_cut_db(instance, design, angles)
    ax.plot(angles, levels, **line)
    if grid.size <= _MOST_MARKS:
        ax.plot(grid, levels[np.searchsorted(angles, grid)], ".", color=line["color"], ms=2.5)


def _draw_cut(
    ax: Axes, instance: Instance, design: Design, axis: int, line: dict[str, Any]
) -> None:
    bins, (levels,) = _centred(instance, design, axis, np.array([instance.target_deg]), 16)
    levels, is_whole = np.fmax(levels, FLOOR_DB), bins % 1 == 0
    ax.plot(bins, levels, **restyled(line, linewidth=0.7 * line["linewidth"]))
    ax.plot(bins[is_whole], levels[is_whole], ".", color=line["color"], markersize=4)


def draw_arrays(instance: Instance, designs: dict[str, Design]) -> Drawing:
    figure, (ax,) = panels(1, height_in=0.3 * len(designs) + 0.2)
    for y, design in enumerate(designs.values()):
        ax.plot(instance.rail, [y, y], color="lightgrey", linewidth=3)
        ax.plot(design.positions, np.full(instance.n_tx, y), "o", color="black", markersize=5)
    ax.set_yticks(range(len(designs)), list(designs))
    ax.set(ylim=(len(designs) - 0.5, -0.5), xlabel="Position (wavelengths)")
    return figure
