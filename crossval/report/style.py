"""The one look of all figures: Okabe and Ito's colour-blind-safe palette, with markers to match."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, cast

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from crossval.report.escape import plot_label

PAGE_WIDTH_IN, COLUMN_WIDTH_IN = 7.16, 3.5  # two columns of an IEEE journal, and one
RC = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers reject Type 3 fonts
}
_COLOURS = ("#D55E00", "#0072B2", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "osD^vP<X"
_DASHES = ("-", "--", "-", "-.", "--", ":", "-.", ":")
_SOLVER_SLOTS = ("pdd-ao", "dinkelbach-socp", "decomposition", "ipopt", "eigen", "sdr", "zf")
_width_in = ContextVar("width_in", default=PAGE_WIDTH_IN)


class PageFigure(Figure):
    """A figure for a paper. It needs no pyplot, not even to show in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Ticks and PDF fonts are styled only when they are drawn.
        with matplotlib.rc_context(cast(Any, RC)):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()


def new_figure(height_in: float) -> Figure:
    return PageFigure(figsize=(_width_in.get(), height_in), layout="constrained")


def is_single_column() -> bool:
    return _width_in.get() == COLUMN_WIDTH_IN


@contextmanager
def house_style(single_column: bool = False) -> Iterator[None]:
    """With `single_column`, figures are narrow, and their panels stand below each other."""
    token = _width_in.set(COLUMN_WIDTH_IN if single_column else PAGE_WIDTH_IN)
    try:
        with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        _width_in.reset(token)


def line_style(slot: int) -> dict[str, Any]:
    lap, index = divmod(slot, len(_COLOURS))
    return {
        "color": _COLOURS[index],
        "marker": _MARKERS[(index + lap) % len(_MARKERS)],
        "linestyle": _DASHES[(index + 3 * lap) % len(_DASHES)],
    }


def restyled(style: dict[str, Any], **changes: Any) -> dict[str, Any]:
    return style | changes


def layered(styles: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each curve thinner than the one before, with hollow markers, so that equal ones all show."""
    steps = max(len(styles) - 1, 3)
    return [
        restyled(
            style,
            linewidth=2.4 - 1.6 * layer / steps,
            markersize=7.5 - 4.5 * layer / steps,
            markerfacecolor="none",
            markeredgewidth=0.9,
        )
        for layer, style in enumerate(styles)
    ]


def solver_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A built-in solver looks the same in every report; others take the styles left over."""
    present = list(dict.fromkeys(names))
    slots = {name: _SOLVER_SLOTS.index(name) for name in present if name in _SOLVER_SLOTS}
    spare = (slot for slot in range(2 * len(present) + 8) if slot not in slots.values())
    slots |= {name: next(spare) for name in sorted(present) if name not in slots}
    return {name: line_style(slots[name]) | {"label": plot_label(name)} for name in present}


def panels(
    count: int, columns: int = 2, height_in: float = 2.3, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    if is_single_column():
        columns, height_in = max(columns // 2, 1), min(height_in, 2.3)
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = new_figure(rows * height_in + 0.6)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def add_legend(figure: Figure, axes: Sequence[Axes]) -> Figure:
    """One legend below all panels, where it covers no data."""
    entries = {
        label: handle
        for a in axes
        for handle, label in zip(*a.get_legend_handles_labels(), strict=True)
    }
    if entries:
        letters = 52 if is_single_column() else 110
        columns = max(min(len(entries), 4, letters // (max(map(len, entries)) + 7)), 1)
        lines_beyond_two = max(-(-len(entries) // columns) - 2, 0)
        figure.set_figheight(figure.get_figheight() + 0.17 * lines_beyond_two)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure


def title_of(*parts: object) -> str:
    """A panel's title, on as many lines as a panel's width needs."""
    return textwrap.fill(", ".join(plot_label(part) for part in parts), 48)


def log_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Minor ticks and typeset powers of ten would take longer to draw than all the rest."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7))
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(4))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: _power_of_ten(value))


def _power_of_ten(value: float) -> str:
    if 1e-3 <= value < 1e4 or value <= 0:
        return f"{value:g}"
    digit, _, power = f"{value:.0e}".partition("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digit}·10{raised}".removeprefix("1·")
