"""The paper's result figures. Each is drawn from the table that is saved beside it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing

from crossval.paper.detection import PFA
from crossval.paper.experiments import (
    BEST,
    BORROWED_ZF,
    COMM,
    DENSE_ZF,
    FPA,
    PROPOSED,
    RADAR,
    SCHEMES,
    UNIFORM_STARTS,
    USERS,
    VIRTUAL,
    ZF,
)
from crossval.paper.measurements import RCS_PFA, ZF_AT_QOS, Measurements
from crossval.paper.rates import Rate
from crossval.referee.continuous import angular_cut_db, slice_db
from crossval.report import statistics
from crossval.report.design_figures import FLOOR_DB, centred_slice, draw_angular_cut
from crossval.report.document import Figure, Table
from crossval.report.run_figures import draw_iterates
from crossval.report.statistics import records
from crossval.report.style import add_legend, layered, line_style, panels, restyled
from crossval.report.sweeps import draw_band
from solvers.problem import Design, Instance

_STYLES: dict[str, dict[str, Any]] = {
    name: line_style(slot) | {"label": name} for slot, name in enumerate(SCHEMES)
}
_STYLES[VIRTUAL] |= {"color": "#6A3D9A", "marker": "h", "linestyle": "--"}
_STYLES[DENSE_ZF] |= {"color": "#8C6D31", "marker": "p", "linestyle": ":"}
_STYLES[ZF_AT_QOS] = _STYLES[DENSE_ZF] | {"label": ZF_AT_QOS, "linestyle": "--"}
_STYLES[UNIFORM_STARTS] |= {"color": _STYLES[PROPOSED]["color"], "marker": "x", "linestyle": ":"}
del _STYLES[BORROWED_ZF]
_STYLES[BEST] = _STYLES.pop(BEST)  # last and so thinnest, since it lies on PDD-AO
_PAPERS = [PROPOSED, *FPA, ZF, RADAR, COMM]
_CUT_FLOOR_DB, _LEAST_SER = -50, 1e-7
_HISTORIES = 3
_AXES, _MOST_MARKED_BINS = ("delay", "Doppler"), 128
_Designs = dict[str, tuple[Instance, Design]]
_BAND = "Lines are medians over the draws. Bands reach from the lower to the upper quartile."


def _figure(name: str, caption: str, draw: Callable[..., Drawing], table: pd.DataFrame) -> Figure:
    return Figure(name, caption, partial(draw, table), table)


def detection_figures(data: Measurements) -> list[Table | Figure]:
    where = data.geometries[0]
    curves = partial(_draw_curves, bands=False, ylabel="Detection probability", ylim=(-0.02, 1.02))
    ranges = f"{where.name.capitalize()}: {where.weak_m:.1f} m"
    roc, rcs, swept = (t[t["scheme"].isin(_PAPERS)] for t in (data.roc, data.rcs, data.ranges))
    measured = roc.groupby(["scheme", "pfa"])["measured_pfa"].mean().reset_index()
    return [
        _figure(
            "roc",
            "The simulated detection probability (Pd) of the weak target beside the strong target. "
            f"The curves are medians over all {roc['seed'].nunique()} draws. The CSV file "
            "has the quartiles and the measured false-alarm rates.",
            partial(_draw_roc, curves=partial(curves, title=ranges)),
            _quartiles(roc, ["pfa"], "pd").merge(measured),
        ),
        _figure(
            "detection-against-rcs",
            f"Median Pd at a false-alarm rate of {RCS_PFA:g}, against the weak target's RCS.",
            partial(curves, x="rcs_dbsm", title=ranges, xlabel="Weak target's RCS (dBsm)"),
            _quartiles(rcs[rcs["geometry"] == where.name], ["rcs_dbsm"], "pd"),
        ),
        _figure(
            "detection-against-range",
            f"The median Pd at a false-alarm rate of {PFA:g}, as both targets move away. This "
            "figure uses no fitted value.",
            partial(curves, x="range_m", xlabel="Weak target's range (m)"),
            _quartiles(swept, ["range_m"], "pd"),
        ),
    ]


def figures(data: Measurements) -> list[Table | Figure]:
    scores = data.cells.assign(score_db=data.cells["score_db"].fillna(np.inf))
    qos, antennas = (scores[scores["experiment"] == name] for name in ("qos", "antennas"))
    first = {n: pair for n, pair in data.first_designs.items() if n in (*_PAPERS, VIRTUAL)}
    return [
        _figure(
            "convergence",
            "The ISLR of PDD-AO with movable antennas, on the first draws. Each curve is the run "
            "from the best starting array. We start the waveform at the radar-only beam, which "
            "ignores the users. So the ISLR can rise while the constraints take effect. The last "
            "iterate is projected onto the constraints.",
            _draw_convergence,
            _convergence_table(data),
        ),
        Figure(
            "ambiguity-slices",
            "Angle-delay slices at zero Doppler (upper half) and angle-Doppler slices at zero "
            "delay (lower half), first draw. The response is continuous. The paper shows only the "
            "whole bins, which the marks on the left give. The CSV file has those bins.",
            partial(_draw_slices, first),
            _slices_table(first),
        ),
        Figure(
            "angular-cut",
            "The ambiguity function at zero delay and Doppler, first draw. The dots are the angles "
            "of the grid, which the CSV file has.",
            partial(_draw_cut, first),
            _cuts_table(data.first_designs),
        ),
        _figure(
            "tradeoff",
            f"ISLR against the QoS threshold. {_BAND} Draws without a feasible design rank last. "
            "ZF is drawn whether or not it is feasible.",
            partial(_draw_curves, x="qos_db", xlabel="QoS threshold (dB)", ylabel="3D ISLR (dB)"),
            _quartiles(qos, ["users", "qos_db"], "score_db"),
        ),
        _figure(
            "ser",
            "Simulated symbol error rate over all draws, with 95% intervals (markers) and the "
            f"closed form (lines). A rate below {_LEAST_SER:g} is drawn there, as a triangle.",
            _draw_ser,
            _ser_table(data.ser[data.ser["scheme"] != UNIFORM_STARTS]),
        ),
        _figure(
            "islr-against-antennas",
            f"ISLR against the number of transmit antennas. {_BAND} Each size has its own "
            "random array. The virtual array is shown where it fits the rail. ZF on the dense "
            "array is our addition, and has more draws.",
            partial(_draw_curves, x="n_tx", xlabel="Transmit antennas", ylabel="3D ISLR (dB)"),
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
    """Iterates, and then the refereed designs, which have no iteration."""
    cells = data.cells[data.cells["experiment"].isin(("base", "more users"))]
    ends = cells[cells["scheme"].isin((PROPOSED, BEST))]
    ends = ends[["scheme", "seed", "users"]].assign(islr_db=ends["score_db"])
    histories = data.histories[data.histories["scheme"] == PROPOSED]
    table = pd.concat([histories, ends], ignore_index=True)
    return table[table["seed"] < cells["seed"].min() + _HISTORIES]


def _schemes(table: pd.DataFrame, among: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each scheme's rows in `table`, with the style that it has `among` a whole figure's."""
    names = [name for name in _STYLES if name in set(among["scheme"])]
    styles = layered([_STYLES[name] for name in names])
    return [(table[table["scheme"] == n], style) for n, style in zip(names, styles, strict=True)]


def _draw_curves(table: pd.DataFrame, x: str, bands: bool = True, **axis: Any) -> Drawing:
    """One panel, or one for each number of users."""
    by_users = list(table.groupby("users")) if "users" in table else []
    groups = [(f"{users} users", rows) for users, rows in by_users]
    figure, axes = panels(len(groups) or 1, height_in=3.3, sharey=True)
    for ax, (title, group) in zip(axes, groups or [("", table)], strict=True):
        for rows, style in _schemes(group, table):
            draw_band(ax, rows, x, style) if bands else ax.plot(rows[x], rows["median"], **style)
        ax.set(**{"title": title} | axis)
        if x in ("qos_db", "n_tx"):
            ax.set_xticks(table[x].unique())
    return add_legend(figure, axes)


def _draw_roc(table: pd.DataFrame, curves: Callable[..., Drawing]) -> Drawing:
    figure = curves(table, x="pfa", xlabel="False-alarm probability", xscale="log")
    rates = np.geomspace(1e-4, 1, 100)
    figure.axes[0].fill_between(rates, 0, rates, color="grey", alpha=0.15, linewidth=0)
    figure.axes[0].text(0.55, 0.06, "below\nchance", color="grey", ha="center")
    return figure


def _draw_convergence(table: pd.DataFrame) -> Drawing:
    figure, axes = panels(len(USERS), height_in=2.9, sharex=True, sharey=True)
    last = table["iteration"].max()
    for ax, users in zip(axes, USERS, strict=True):
        rows = table[table["users"] == users]
        for slot, (seed, draw) in enumerate(rows.groupby("seed")):
            colour = {"color": line_style(slot)["color"]}
            draw_iterates(
                ax,
                draw.dropna(subset="iteration"),
                colour | {"linewidth": 0.9, "label": f"seed {seed}"},
            )
            for end in records(draw[draw["iteration"].isna()]):
                marker, place = ("o", 1.06) if end.scheme == PROPOSED else ("D", 1.12)
                ax.plot(place * last, end.islr_db, marker, **colour)
        ax.plot([], [], "o", color="grey", label="its feasible design")
        ax.plot([], [], "D", color="grey", label="our position search")
        ax.set(title=f"{users} users", xlabel="Outer iteration", ylabel="3D ISLR (dB)")
    return add_legend(figure, axes)


def _slices_table(designs: _Designs) -> pd.DataFrame:
    tables = []
    for axis, name in enumerate(_AXES):
        columns = {}
        for scheme, (instance, design) in designs.items():
            levels = slice_db(instance, design, axis, instance.angles_deg)
            count = levels.shape[1]
            index = [[name], np.arange(count) - count // 2, instance.angles_deg]
            columns[scheme] = pd.Series(
                np.fft.fftshift(levels, axes=1).T.ravel().round(1),
                pd.MultiIndex.from_product(index, names=["axis", "bin", "angle_deg"]),
            )
        tables.append(pd.DataFrame(columns).reset_index())
    return pd.concat(tables)


def _cuts_table(designs: _Designs) -> pd.DataFrame:
    rows = [
        (scheme, instance.seed, angle, level)
        for scheme, (instance, design) in designs.items()
        for angle, level in zip(
            instance.angles_deg, angular_cut_db(instance, design, instance.angles_deg), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["scheme", "seed", "angle_deg", "level_db"])


def _draw_slices(designs: _Designs) -> Drawing:
    schemes = [name for name in SCHEMES if name in designs]
    figure, axes = panels(2 * max(len(schemes), 1), columns=4, height_in=1.5, sharex=True)
    pairs = [(axis, scheme) for axis in _AXES for scheme in schemes]
    for number, (ax, (axis, scheme)) in enumerate(zip(axes, pairs, strict=False)):
        angles, bins, levels = centred_slice(*designs[scheme], _AXES.index(axis))
        mesh = ax.pcolormesh(angles, bins, levels.T, vmin=FLOOR_DB, vmax=0, rasterized=True)
        ax.set_yticks(bins[bins % 1 == 0][:_MOST_MARKED_BINS], minor=True)
        ax.set(title=scheme, xticks=(-60, 0, 60))
        ax.set_ylabel(f"{axis.capitalize()} bin" if number % 4 == 0 or scheme == schemes[0] else "")
        ax.grid(False)
    for ax in axes[-4:]:
        ax.set_xlabel("Angle (degrees)")
    if pairs:
        figure.colorbar(mesh, ax=axes, label="Relative to the target (dB)", aspect=40)
    return figure


def _draw_cut(designs: _Designs) -> Drawing:
    """So many curves would hide each other, so MA is drawn with three others at a time."""
    figure, axes = panels(2, columns=1, height_in=2.5, sharex=True)
    for ax, others in zip(axes, (FPA, (RADAR, VIRTUAL, COMM)), strict=True):
        for name in (PROPOSED, *others):
            if name in designs:
                line = restyled(
                    _STYLES[name], marker="", linewidth=1.6 if name == PROPOSED else 0.7
                )
                draw_angular_cut(ax, *designs[name], line)
        ax.set(
            xlim=(-90, 90),
            ylim=(_CUT_FLOOR_DB, max(ax.dataLim.y1, 0) + 3),
            xticks=range(-90, 91, 30),
            ylabel="Relative to the target (dB)",
        )
    axes[-1].set_xlabel("Angle (degrees)")
    return add_legend(figure, axes)


def _draw_ser(table: pd.DataFrame) -> Drawing:
    figure, axes = panels(len(USERS), height_in=2.9, sharey=True)
    for ax, users in zip(axes, USERS, strict=True):
        for rows, style in _schemes(table[table["users"] == users], table):
            rates = rows["expected_ser"].clip(_LEAST_SER)
            is_lower = rows["expected_ser"] < _LEAST_SER
            ax.plot(rows["qos_db"], rates, **restyled(style, markevery=[]))
            ax.plot(rows.loc[is_lower, "qos_db"], rates[is_lower], "v", color=style["color"])
            seen = rows[rows["errors"] > 0]
            spread = [seen["ser"] - seen["low"], seen["high"] - seen["ser"]]
            ax.errorbar(
                seen["qos_db"], seen["ser"], spread, **restyled(style, linestyle="", label=None)
            )
        ax.set(
            yscale="log",
            ylim=(_LEAST_SER / 3, 1),
            xticks=table["qos_db"].unique(),
            title=f"{users} users",
        )
        ax.set(xlabel="QoS threshold (dB)", ylabel="Symbol error rate")
    return add_legend(figure, axes)
