"""The figures of `crossval verify --report`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.referee import definitions
from crossval.referee.ambiguity_slices import range_doppler_db, slices_db
from crossval.referee.constraints import required_margin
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
        levels, plane = slices_db(instance, design), range_doppler_db(instance, design)
        line = restyled(style, marker="", linestyle="-", linewidth=1.5 / (1 + number))
        cuts[0].plot(instance.angles_deg, levels[0][:, 0], **line)
        for axis, through in enumerate((plane[:, 0], plane[0])):
            bins = np.arange(through.size) - through.size // 2
            cuts[1 + axis].plot(
                bins, np.fmax(np.fft.fftshift(through), FLOOR_DB), **line | {"marker": "."}
            )
            if not number:
                image = np.fft.fftshift(levels[axis], axes=1).T
                mesh = slices[axis].pcolormesh(
                    instance.angles_deg, bins, image, vmin=FLOOR_DB, vmax=0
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


def draw_arrays(instance: Instance, designs: dict[str, Design]) -> Drawing:
    figure, (ax,) = panels(1, height_in=0.3 * len(designs) + 0.2)
    for y, design in enumerate(designs.values()):
        ax.plot(instance.rail, [y, y], color="lightgrey", linewidth=3)
        ax.plot(design.positions, np.full(instance.n_tx, y), "o", color="black", markersize=5)
    ax.set_yticks(range(len(designs)), list(designs))
    ax.set(ylim=(len(designs) - 0.5, -0.5), xlabel="Position (wavelengths)")
    return figure
