"""The one look of all figures: Okabe and Ito's colour-blind-safe palette, with markers to match."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossval.report.escape import plot_label

PAGE_WIDTH_IN = 7.16  # two columns of an IEEE journal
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


class PageFigure(Figure):
    """A figure as wide as a page. It needs no pyplot, not even to show in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Ticks and PDF fonts are styled only when they are drawn.
        with matplotlib.rc_context(cast(Any, RC)):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()


def new_figure(height_in: float) -> Figure:
    return PageFigure(figsize=(PAGE_WIDTH_IN, height_in), layout="constrained")


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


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
        columns = max(min(len(entries), 4, 110 // (max(map(len, entries)) + 7)), 1)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure
