"""The paper's eight result figures. Each is drawn from the table that is saved beside it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing

from crossval.paper.experiments import BEST, PROPOSED, SCHEMES, USERS, ZF
from crossval.paper.measurements import DETECTORS, RCS_PFA, ZF_AT_QOS, Measurements
from crossval.paper.rates import Rate
from crossval.report import statistics
from crossval.report.document import Figure, Table
from crossval.report.study_figures import draw_band
from crossval.report.style import add_legend, line_style, panels, restyled

_STYLES: dict[str, dict[str, Any]] = {
    name: line_style(slot) | {"label": name} for slot, name in enumerate(SCHEMES)
}
_STYLES[ZF_AT_QOS] = _STYLES[ZF] | {
    "label": ZF_AT_QOS,
    "linestyle": "-",
    "markerfacecolor": "white",
}
_FLOOR_DB, _LEAST_SER = -60, 1e-7
_BAND = "Lines are medians over the draws and bands their quartiles."


def figures(data: Measurements) -> list[Table | Figure]:
    def figure(
        name: str, caption: str, draw: Callable[..., Drawing], table: pd.DataFrame
    ) -> Figure:
        return Figure(name, caption, partial(draw, table), table)

    scores = data.cells.assign(score_db=data.cells["score_db"].fillna(np.inf))
    qos, antennas = (scores[scores["experiment"] == name] for name in ("qos", "antennas"))
    detectors = [(name, name.capitalize()) for name in DETECTORS]
    by_users = [(users, f"K = {users}") for users in USERS]
    return [
        figure(
            "convergence",
            "PDD-AO with movable antennas from the better of its two starts, one line a draw. "
            "Dots at the right are the decomposition's designs on the same draws.",
            _draw_convergence,
            _convergence_table(data),
        ),
        figure(
            "ambiguity-slices",
            "Angle-delay slices at zero Doppler (top) and angle-Doppler slices at zero delay "
            "(bottom), first draw.",
            _draw_slices,
            data.slices.pivot(
                index=["axis", "bin", "angle_deg"], columns="scheme", values="level_db"
            ).reset_index(),
        ),
        figure(
            "angular-cut",
            "The ambiguity function at zero delay and Doppler, first draw.",
            _draw_cut,
            data.cuts,
        ),
        figure(
            "roc",
            "Weak-target detection beside the strong target, under six readings of the open "
            f"geometry. {_BAND} The CSV has the measured false-alarm rates.",
            partial(
                _draw_curves,
                x="pfa",
                panel="detector",
                titles=detectors,
                xlabel="False-alarm probability",
                ylabel="Detection probability",
                xscale="log",
            ),
            _detection_table(data.roc, "pfa"),
        ),
        figure(
            "detection-against-rcs",
            f"The same at a false-alarm rate of {RCS_PFA:g}, against the weak target's RCS.",
            partial(
                _draw_curves,
                x="rcs_dbsm",
                panel="detector",
                titles=detectors,
                xlabel="Weak target's RCS (dBsm)",
                ylabel="Detection probability",
            ),
            _detection_table(data.rcs, "rcs_dbsm"),
        ),
        figure(
            "tradeoff",
            f"ISLR against the QoS threshold. {_BAND} Draws without a feasible design rank last. "
            "ZF is drawn whether or not it is feasible.",
            partial(
                _draw_curves,
                x="qos_db",
                panel="users",
                titles=by_users,
                xlabel="QoS threshold (dB)",
                ylabel="3D ISLR (dB)",
            ),
            _quartiles(qos, ["users", "qos_db"], "score_db"),
        ),
        figure(
            "ser",
            "Simulated symbol error rate over all draws, with 95% intervals (markers) and the "
            "closed form (lines). A scheme is off the plot where its rate is below 1e-7.",
            _draw_ser,
            _ser_table(data.ser),
        ),
        figure(
            "islr-against-antennas",
            f"ISLR against the number of transmit antennas. {_BAND}",
            partial(
                _draw_curves,
                x="n_tx",
                panel="users",
                titles=by_users[:1],
                xlabel="Transmit antennas",
                ylabel="3D ISLR (dB)",
            ),
            _quartiles(antennas, ["users", "n_tx"], "score_db"),
        ),
    ]


def _quartiles(rows: pd.DataFrame, by: list[str], value: str) -> pd.DataFrame:
    groups = rows.groupby(["scheme", *by])[value]
    shares = {"low": 0.25, "median": 0.5, "high": 0.75}
    table = pd.DataFrame(
        {name: groups.agg(statistics.quantile, share) for name, share in shares.items()}
    )
    return table.assign(draws=groups.size()).reset_index()


def _detection_table(rows: pd.DataFrame, x: str) -> pd.DataFrame:
    means = rows.groupby(["scheme", "detector", x])["measured_pfa"].mean().reset_index()
    return _quartiles(rows, ["detector", x], "pd").merge(means)


def _ser_table(ser: pd.DataFrame) -> pd.DataFrame:
    totals = {"errors": "sum", "symbols": "sum", "expected_ser": "mean"}
    table = ser.groupby(["scheme", "users", "qos_db"]).agg(totals).reset_index()
    rates = [
        Rate(errors, count) for errors, count in zip(table["errors"], table["symbols"], strict=True)
    ]
    return table.assign(
        ser=[r.value for r in rates],
        low=[r.interval[0] for r in rates],
        high=[r.interval[1] for r in rates],
    )


def _convergence_table(data: Measurements) -> pd.DataFrame:
    cells = data.cells
    best = cells[cells["experiment"].isin(("base", "more users")) & (cells["scheme"] == BEST)]
    return pd.concat(
        [data.histories, best[["scheme", "seed", "users"]].assign(islr_db=best["score_db"])],
        ignore_index=True,
    )


def _schemes(table: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    present = set(table["scheme"])
    return [
        (table[table["scheme"] == name], style)
        for name, style in _STYLES.items()
        if name in present
    ]


def _draw_curves(
    table: pd.DataFrame, x: str, panel: str, titles: list[tuple[Any, str]], **axis: Any
) -> Drawing:
    figure, axes = panels(
        len(titles), columns=3, height_in=2.2 if len(titles) > 2 else 2.9, sharey=True
    )
    for ax, (value, title) in zip(axes, titles, strict=True):
        for rows, style in _schemes(table[table[panel] == value]):
            draw_band(ax, rows, x, style)
        ax.set(title=title, **axis)
        if x in ("qos_db", "n_tx"):
            ax.set_xticks(table[x].unique())
    return add_legend(figure, axes)


def _draw_convergence(table: pd.DataFrame) -> Drawing:
    figure, axes = panels(len(USERS), height_in=2.7, sharey=True)
    for ax, users in zip(axes, USERS, strict=True):
        rows = table[table["users"] == users]
        for _, draw in rows[rows["scheme"] == PROPOSED].groupby("seed"):
            ax.plot(
                draw["iteration"],
                draw["islr_db"],
                **restyled(_STYLES[PROPOSED], marker="", linewidth=0.9),
            )
        best = rows.loc[rows["scheme"] == BEST, "islr_db"]
        ax.plot(
            np.full(len(best), rows["iteration"].max() + 2),
            best,
            **restyled(_STYLES[BEST], linestyle=""),
        )
        ax.set(title=f"K = {users}", xlabel="Outer iteration", ylabel="3D ISLR (dB)")
    return add_legend(figure, axes)


def _draw_slices(table: pd.DataFrame) -> Drawing:
    schemes = [name for name in SCHEMES if name in table]
    figure, axes = panels(2 * max(len(schemes), 1), columns=4, height_in=1.5, sharex=True)
    pairs = [(axis, scheme) for axis in ("delay", "Doppler") for scheme in schemes]
    for number, (ax, (axis, scheme)) in enumerate(zip(axes, pairs, strict=False)):
        grid = table[table["axis"] == axis].pivot(index="bin", columns="angle_deg", values=scheme)
        mesh = ax.pcolormesh(
            grid.columns, grid.index, grid, vmin=_FLOOR_DB, vmax=0, cmap="viridis", rasterized=True
        )
        ax.set(title=scheme, xticks=(-60, 0, 60))
        ax.set_ylabel(f"{axis.capitalize()} bin" if number % 4 == 0 or scheme == schemes[0] else "")
        ax.grid(False)
    for ax in axes[-4:]:
        ax.set_xlabel("Angle (degrees)")
    if pairs:
        figure.colorbar(mesh, ax=axes, label="Relative to the target (dB)", aspect=40)
    return figure


def _draw_cut(table: pd.DataFrame) -> Drawing:
    """Eight such curves would hide each other, so each panel shows two or three."""
    figure, axes = panels(3, columns=1, height_in=1.75, sharex=True)
    names = list(SCHEMES)
    for ax, slots in zip(axes, ((0, 2, 6), (1, 3, 4), (5, 7)), strict=True):
        for rows, style in _schemes(table[table["scheme"].isin([names[slot] for slot in slots])]):
            ax.plot(rows["angle_deg"], rows["level_db"], **restyled(style, marker=""))
        ax.set(
            xlim=(-90, 90),
            ylim=(_FLOOR_DB, 8),
            xticks=range(-90, 91, 30),
            ylabel="Relative to\nthe target (dB)",
        )
    axes[-1].set_xlabel("Angle (degrees)")
    return add_legend(figure, axes)


def _draw_ser(table: pd.DataFrame) -> Drawing:
    figure, axes = panels(len(USERS), height_in=2.9, sharey=True)
    for ax, users in zip(axes, USERS, strict=True):
        for rows, style in _schemes(table[table["users"] == users]):
            if table.loc[table["scheme"] == style["label"], "expected_ser"].max() < _LEAST_SER:
                style = restyled(style, label=f"{style['label']} (below {_LEAST_SER:g})")
            ax.plot(
                rows["qos_db"],
                rows["expected_ser"].clip(lower=1e-30),
                **restyled(style, markevery=[]),
            )
            seen = rows[rows["errors"] > 0]
            spread = [seen["ser"] - seen["low"], seen["high"] - seen["ser"]]
            ax.errorbar(
                seen["qos_db"], seen["ser"], spread, **restyled(style, linestyle="", label=None)
            )
        ax.set(
            yscale="log",
            ylim=(_LEAST_SER, 1),
            xticks=table["qos_db"].unique(),
            title=f"K = {users}",
        )
        ax.set(xlabel="QoS threshold (dB)", ylabel="Symbol error rate")
    return add_legend(figure, axes)
