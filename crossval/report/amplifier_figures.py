"""Each antenna's power and envelope against its limits, for `crossval verify --report`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from crossval.referee import definitions
from crossval.report.design_figures import BAD, GOOD
from crossval.report.style import add_legend, panels
from solvers.problem import FEASIBILITY_TOLERANCE, Array, Design, Instance

MOST_ANTENNAS = 12
_FLOOR_DB = -15


def power_limits(instance: Instance) -> Array | None:
    """Each antenna's most power in W a symbol, if it has a limit."""
    if instance.constant_modulus:
        return np.full(instance.n_tx, instance.budget_w / instance.n_tx)
    return None if instance.antenna_w is None else np.array(instance.antenna_w)


def draw_powers(instance: Instance, design: Design) -> Drawing:
    figure, (ax,) = panels(1, height_in=1.8)
    watts, limits = definitions.antenna_powers(instance, design), power_limits(instance)
    numbers = np.arange(1, instance.n_tx + 1)
    is_over = watts > (np.inf if limits is None else limits * (1 + FEASIBILITY_TOLERANCE))
    for chosen, colour, label in ((~is_over, GOOD, "power"), (is_over, BAD, "above the limit")):
        if chosen.any():
            ax.bar(numbers[chosen], watts[chosen], 0.6, color=colour, label=label)
    if limits is not None:
        ax.hlines(limits, numbers - 0.45, numbers + 0.45, "black", label="limit")
    ax.set(xlabel="Antenna", ylabel="Power (W a symbol)")
    ax.locator_params(axis="x", integer=True)
    return add_legend(figure, [ax])


def draw_envelopes(instance: Instance, design: Design) -> Drawing:
    means = definitions.antenna_powers(instance, design) / instance.n_subcarriers
    peaks = np.array(
        [np.abs(definitions.time_signals(x, instance.oversampling)).max() ** 2 for x in design.x]
    )
    shown = np.sort(np.argsort(-peaks / np.maximum(means, 1e-300), kind="stable")[:MOST_ANTENNAS])
    figure, axes = panels(shown.size, columns=3, height_in=1.7)
    for ax, antenna in zip(axes, shown, strict=True):
        symbol = _draw_envelope(ax, instance, design.x[antenna], max(means[antenna], 1e-300))
        ax.set_title(f"Antenna {antenna + 1}, symbol {symbol + 1}")
        ax.set(xlabel="Sample", ylim=(_FLOOR_DB, None))
    for ax in axes[::3]:
        ax.set_ylabel("Over its mean (dB)")
    return add_legend(figure, axes)


def _draw_envelope(ax: Axes, instance: Instance, x: Array, mean: float) -> int:
    """For one antenna's `x` (n_subcarriers, n_symbols). Returns the symbol that was drawn."""
    step = instance.oversampling
    frame = np.abs(definitions.time_signals(x, step)) ** 2 / mean
    symbol = int(frame.max(axis=0).argmax())
    ratios, times = frame[:, symbol], np.arange(len(frame)) / step
    levels, breaks = 10 * np.log10(np.maximum(ratios, 1e-30)), np.zeros(len(frame), bool)
    ax.plot(
        times,
        levels,
        ".-",
        color=GOOD,
        linewidth=0.8,
        markersize=3,
        markevery=step,
        label="envelope",
    )
    if instance.papr_db is not None:
        ax.axhline(instance.papr_db, color="black", linewidth=1, label="PAPR limit")
        breaks |= ratios > 10 ** (instance.papr_db / 10) * (1 + FEASIBILITY_TOLERANCE)
    if instance.constant_modulus:
        wanted = instance.budget_w / (instance.n_tx * instance.n_subcarriers) / mean
        ax.axhline(
            10 * np.log10(wanted),
            color="black",
            linestyle="--",
            linewidth=1,
            label="constant modulus",
        )
        breaks[::step] |= np.abs(ratios[::step] / wanted - 1) > FEASIBILITY_TOLERANCE
    if breaks.any():
        ax.plot(times[breaks], levels[breaks], "x", color=BAD, markersize=3, label="breaks a limit")
    return symbol
