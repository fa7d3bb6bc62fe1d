"""Draw the figure of Lemma 18 in proof.md: python docs/proof_figure.py

The cells are those of that page's worked example.
"""

from itertools import pairwise, product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

TARGET = Path(__file__).resolve().parents[1] / "crossval/checker/cells.png"
ROOTS, TURNS = (0, 0.5, 1.5), (0, 0.25, 0.625, 1)  # the last root stands for infinity
CHOSEN = 3
FILL, BLUE, RED = "#d6e6f5", "#1f5fa8", "#b3361f"


def draw_cells(axes: Axes) -> None:
    for number, ((low, high), (first, last)) in enumerate(
        product(pairwise(ROOTS), pairwise(TURNS))
    ):
        colour = FILL if number == CHOSEN else "white"
        axes.add_patch(Rectangle((first, low), last - first, high - low, fc=colour, ec="black"))
        axes.text((first + last) / 2, (low + high) / 2, f"cell {number}", ha="center", va="center")
    arrow = {"arrowstyle": "<->", "color": BLUE, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (TURNS[0], 0.65), (TURNS[1], 0.65), arrowprops=arrow)
    axes.text(TURNS[1] / 2, 0.7, "arc", color=BLUE, ha="center")
    axes.set(xlim=(0, 1), ylim=(0, 1.45), xlabel="φ, in turns", ylabel=r"$\sqrt{p}$")
    axes.set_xticks(TURNS, map(str, TURNS))
    axes.set_yticks([0, 0.5, 1.45], ["0", "0.5", "to ∞"])
    axes.spines["top"].set_visible(False)
    axes.set_title("The cells of one class")


def draw_polygon(axes: Axes) -> None:
    def point(turns):
        return np.exp(-2j * np.pi * turns)

    circle, arc = point(np.linspace(0, 1, 200)), point(np.linspace(*TURNS[:2], 50))
    ends = point(np.linspace(*TURNS[:2], 3))
    crossings = (ends[:2] + ends[1:]) / (1 + (ends[:2] * ends[1:].conj()).real)
    vertices = np.array([ends[0], *crossings, ends[2]])
    axes.plot(circle.real, circle.imag, ":", color="grey", label="unit circle")
    axes.fill(vertices.real, vertices.imag, fc="#fbe9e4", ec=RED, label="polygon")
    axes.plot(arc.real, arc.imag, color=BLUE, linewidth=2.5, label="arc")
    axes.plot(vertices.real, vertices.imag, "o", color=RED)
    axes.plot(ends[1].real, ends[1].imag, "o", color=BLUE, markerfacecolor="white")
    for place, text, offset in (
        (vertices[0], r"$P_1$  (φ = 0)", (8, 0)),
        (vertices[1], r"cross($P_1$, $P_\mathrm{mid}$)", (8, -3)),
        (ends[1], r"$P_\mathrm{mid}$  (φ = 0.125)", (8, -10)),
        (vertices[2], r"cross($P_\mathrm{mid}$, $P_2$)", (8, -10)),
        (vertices[3], r"$P_2$  (φ = 0.25)", (-45, -18)),
    ):
        axes.annotate(text, (place.real, place.imag), offset, textcoords="offset points")
    axes.set(xlim=(-0.4, 1.75), ylim=(-1.25, 0.25), xticks=[0, 1], yticks=[-1, 0], aspect="equal")
    axes.set(xlabel=r"Re $e^{-j\varphi}$", ylabel=r"Im $e^{-j\varphi}$")
    axes.legend(loc="upper left", frameon=False)
    axes.set_title(f"The arc of cell {CHOSEN} and its polygon")


if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[4, 5])
    draw_cells(left)
    draw_polygon(right)
    figure.savefig(TARGET, dpi=100, metadata={"Software": None})
