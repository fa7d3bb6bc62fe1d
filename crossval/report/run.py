"""The report of `crossval run`."""

import json
from functools import partial

import numpy as np
import pandas as pd

from crossval.files.export import scenario_keys
from crossval.referee.constraints import constraints_of
from crossval.referee.rounding import ceiling_db, floor_db
from crossval.report import run_figures, run_findings
from crossval.report.document import Chapter, Columns, Document, Figure, Table, yes_no
from crossval.report.labels import listed, seconds_text, where_of
from crossval.report.run_findings import compared, ranked
from crossval.study.results import Results, manifest_of
from solvers.problem import Array, Instance

_WHO: Columns = {"array": ("Array", ""), "solver": ("Solver", "")}
_CELL = {"problem": ("Problem", ""), **_WHO}
_OPTIMA: Columns = {
    **_WHO,
    "status": ("Status", ""),
    "islr_db": ("ISLR (dB)", ".4f"),
    "continuous_islr_db": ("Continuous (dB)", ".2f"),
    "feasible": ("Feasible", yes_no),
    "above_best_db": ("Above best (dB)", ".4f"),
    "proven_gap_db": ("Proven gap (dB)", ceiling_db),
    "kkt_residual": ("KKT residual", ".0e"),
    "setup_seconds": ("Set-up (s)", ".2f"),
    "solve_seconds": ("Solve (s)", ".2f"),
}

MERITS: Columns = {
    "continuous_islr_db": ("Continuous ISLR (dB)", ".2f"),
    "range_doppler_islr_db": ("Range-Doppler ISLR (dB)", ".1f"),
    "peak_range_sidelobe_db": ("Range sidelobe (dB): Whole bins", ".1f"),
    "continuous_range_sidelobe_db": ("Range sidelobe (dB): Continuous", ".1f"),
    "peak_doppler_sidelobe_db": ("Doppler sidelobe (dB): Whole bins", ".1f"),
    "continuous_doppler_sidelobe_db": ("Doppler sidelobe (dB): Continuous", ".1f"),
    "peak_angle_sidelobe_db": ("Angle sidelobe (dB)", ".1f"),
    "pointing_error_deg": ("Pointing error (degrees)", ".2f"),
    "papr_db": ("Worst PAPR (dB)", ".1f"),
}
MERITS_CAPTION = (
    "The continuous ISLR has integrals over angle in place of the grid's sums. The range-Doppler "
    "ISLR is taken at the target angle, on whole bins. Each sidelobe is the highest one along its "
    "axis through the target, and is relative to the target. A continuous sidelobe also counts the "
    "places between the bins. The pointing error is the angle of the transmit beam's peak minus "
    "the target angle. Our solvers lower the PAPR only if the scenario limits it."
)
TIME_CAPTION = (
    "Time is set-up plus solve, without imports and compilation. An external program's time also "
    "includes its start-up and its files."
)
_BORROWED = "*"


def run_document(results: Results) -> Document:
    table = ranked(results.table)
    isac, radar = (table[table["problem"] == name] for name in ("isac", "radar"))
    instance, manifest = results.instance(table["key"].iloc[0]), manifest_of(results)
    intervals = _intervals(isac, manifest.get("bounds", []))
    optima, rails = _optima(isac), manifest.get("global_bounds", [])
    broken = table[(table["design_file"] != "") & ~table["feasible"]]
    sections = [
        Chapter(
            "Infeasible designs",
            [_feasibility(instance, "infeasible", broken)] if len(broken) else [],
        ),
        Chapter(
            "Every array",
            run_figures.overview(intervals, isac),
            notes=run_findings.against_the_paper(table, intervals),
        ),
        Chapter("More findings", [], True, run_findings.details(table, intervals)),
        Chapter("Ambiguity, arrays and convergence", run_figures.figures(results, table), True),
        Chapter("Every ISAC design", [optima, _merits(isac)], True),
        Chapter("Certified intervals", _interval_items(intervals), True),
        Chapter("Radar only", [_radar_optima(radar)] if len(radar) else [], True),
        Chapter("Agreement between formulations", [_agreement(table)], True),
        Chapter(
            "Feasibility and notes",
            [_feasibility(instance, "feasibility", table), *_notes(table)],
            True,
        ),
    ]
    facts = {"Scenario": describe(instance), "Seed": str(instance.seed)}
    if "sources" in manifest:
        facts["Sources"] = manifest["sources"]
    facts["Exact instance"] = table["scenario_file"].iloc[0]
    comparisons = [_comparison(table, problem) for problem in ("isac", "radar")]
    return Document(
        f"ISAC cross-validation: {manifest['title']}",
        run_findings.answer(table, intervals, rails),
        [comparison for comparison in comparisons if len(comparison.data)],
        run_findings.exceptions(table, rails),
        sections,
        facts,
        optima.only("array solver status islr_db feasible proven_gap_db solve_seconds"),
        comparisons,
        iterates_file(results),
    )


def iterates_file(results: Results) -> dict[str, pd.DataFrame]:
    return {"iterates.csv": results.iterates}


def _comparison(table: pd.DataFrame, problem: str) -> Table:
    """One row for each solver, with four columns for each of up to two arrays."""
    rows, title = compared(table, problem), "ISAC" if problem == "isac" else "Radar alone"
    lenders = rows["message"].str.extract(r"Antennas held at the final positions of (\S+)\.")[0]
    lenders = lenders[rows["array"] == "movable"].dropna()
    rows = rows.assign(gap_db=rows["proven_gap_db"].replace(np.inf, np.nan))
    marks = {name: name + _BORROWED for name in rows.loc[lenders.index, "solver"]}
    measures: Columns = {
        "islr_db": ("ISLR (dB)", ".2f"),
        "feasible": ("Feasible", yes_no),
        "gap_db": ("Gap (dB)", partial(ceiling_db, decimals=2)),
        "seconds": ("Time (s)", seconds_text),
    }
    order = rows.sort_values(["feasible", "islr_db"], ascending=[False, True], kind="stable")
    data = pd.DataFrame({"solver": order["solver"].unique()})
    columns: Columns = {"solver": (f"{title}: Solver", "")}
    n_fixed = table.loc[table["array"] != "movable", "array"].nunique()
    for array, own in rows.groupby("array", sort=False):
        group = "movable" if array == "movable" else f"{array} array"
        if array == "movable" and marks:
            group += f" ({_BORROWED} at the positions of {listed([*lenders.unique()])})"
        elif array != "movable" and n_fixed > 1 and problem == "isac":
            group += f" (best of {n_fixed} fixed ones)"
        for name, (heading, style) in measures.items():
            data[f"{array} {name}"] = data["solver"].map(own.set_index("solver")[name])
            columns[f"{array} {name}"] = f"{group}: {heading}", style
    places = " and ".join(map(where_of, rows["array"].unique()))
    caption = f"{title}: each solver {places}. The referee gives the ISLR and the feasibility."
    if problem == "isac":
        caption += f" {TIME_CAPTION} It includes any solver that this one builds on."
    else:
        caption += " This problem has no users. eigen and sdr are exact at fixed positions."
    return Table(f"{problem}-comparison", caption, data.replace({"solver": marks}), columns)


def _merits(isac: pd.DataFrame) -> Table:
    caption = f"Measures that the 3D ISLR does not show. {MERITS_CAPTION}"
    data = isac[isac["feasible"]].reindex(columns=[*_WHO, *MERITS])
    return Table("merits", caption, data, _WHO | MERITS)


def describe(instance: Instance) -> str:
    offset = f" offset by {instance.psk_offset_deg:g}°" if instance.psk_offset_deg else ""
    return (
        f"{instance.n_tx} transmit antennas at least {instance.min_spacing_wavelengths:g} "
        f"wavelengths apart on a rail from {instance.rail[0]:g} to {instance.rail[1]:g}; "
        f"{instance.n_rx} receive antennas; {instance.n_subcarriers} subcarriers x "
        f"{instance.n_symbols} symbols, {instance.bandwidth_hz / 1e6:g} MHz at "
        f"{instance.carrier_hz / 1e9:g} GHz; target at {instance.target_deg:g}° ± "
        f"{instance.mainlobe_halfwidth_deg:g}° on a {instance.grid_step_deg:g}° grid; budget "
        f"{instance.budget_w:g} W and illumination {instance.illumination_w:g} W per symbol; "
        f"{instance.n_users} users, {instance.psk_order}-PSK{offset}, QoS "
        f"{_each(instance.user_qos_db)} dB, noise {_each(instance.user_noise_dbm)} "
        f"dBm.{_limits(instance)}"
    )


def _limits(instance: Instance) -> str:
    keys = scenario_keys(instance).get("limits", {})
    stated = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return f" Limits: {stated}." if keys else ""


def _each(values: Array) -> str:
    """One value, or one a user where they differ."""
    return ", ".join(f"{value:g}" for value in (values if np.ptp(values) else values[:1]))


def _optima(isac: pd.DataFrame) -> Table:
    caption = (
        "The referee's scores, with the best feasible design first. The continuous ISLR has "
        "integrals over angle in place of the grid's sums. A gap is the distance to a "
        "proven lower bound. For a fixed array, that bound holds at its positions. For movable "
        "antennas, it holds over all positions. The KKT residual is the distance from a "
        "stationary point. It includes the positions if the solver moves them. The set-up time "
        "includes any solver that this one builds on."
    )
    return Table("optima", caption, isac, _OPTIMA)


def _radar_optima(radar: pd.DataFrame) -> Table:
    caption = (
        "The radar problem, which has no users. The eigenvalue solve is exact at fixed positions."
    )
    return Table("radar-optima", caption, radar, _OPTIMA)


def _intervals(isac: pd.DataFrame, bounds: list[dict]) -> pd.DataFrame:
    best = isac[isac["feasible"]].groupby("array", sort=False).head(1)
    proofs = pd.DataFrame(bounds, columns=["array", "status", "seconds", "file"])
    return best.drop(columns="status").merge(
        proofs.astype({"array": best["array"].dtype}), on="array", how="left"
    )


def _interval_items(intervals: pd.DataFrame) -> list[Table | Figure]:
    if intervals.empty:
        return []
    columns: Columns = {
        "array": ("Array", ""),
        "eigenvalue_bound_db": ("Eigenvalue bound (dB)", floor_db),
        "lower_bound_db": ("Certified bound (dB)", floor_db),
        "islr_db": ("Best design (dB)", ".4f"),
        "gap_db": ("Gap at these positions (dB)", ceiling_db),
        "global_gap_db": ("Gap over all positions (dB)", ceiling_db),
        "status": ("Ended by", ""),
        "seconds": ("Time (s)", ".1f"),
        "file": ("Certificate", ""),
    }
    caption = (
        "The optimum at each array's positions lies between the certified bound and the best "
        "design. For movable antennas, the positions are those of the best array found. The gap "
        "over all positions "
        "is the most that any other array and waveform could gain."
    )
    return [Table("intervals", caption, intervals, columns)]


def _agreement(table: pd.DataFrame) -> Table:
    feasible = table.assign(score=table["islr_db"].where(table["feasible"]))
    groups = feasible.groupby(["problem", "array"], sort=False)["score"]
    spread = groups.agg(count="count", best="min", worst="max").reset_index()
    columns: Columns = {
        "problem": ("Problem", ""),
        "array": ("Array", ""),
        "count": ("Feasible designs", "d"),
        "best": ("Best (dB)", ".4f"),
        "worst": ("Worst (dB)", ".4f"),
        "spread": ("Spread (dB)", ".4f"),
    }
    caption = (
        "The spread is the worst ISLR minus the best. A small spread is evidence of an optimum, "
        "but not a proof. With movable antennas, most of the spread comes from different arrays."
    )
    return Table(
        "agreement", caption, spread.assign(spread=spread["worst"] - spread["best"]), columns
    )


def _feasibility(instance: Instance, name: str, table: pd.DataFrame) -> Table:
    columns: Columns = {
        **_CELL,
        **{f"{c.name}_violation": (c.heading, _violation) for c in constraints_of(instance)},
        "violation_before_restoring": ("Worst before restoring", _violation),
        "islr_db": ("Referee's ISLR (dB)", ".4f"),
        "claimed_islr_db": ("Solver's claim (dB)", ".4f"),
    }
    caption = (
        "Each violation is a fraction of the constraint's threshold. For positions, it is in "
        "wavelengths. Feasible means at most 1e-6. The solver itself reports its claim, and its "
        "worst violation before it restored feasibility."
    )
    return Table(name, caption, table, columns)


def _notes(table: pd.DataFrame) -> list[Table]:
    noted = table[table["message"] != ""]
    columns: Columns = {**_CELL, "message": ("Note", "")}
    return [Table("notes", "What the solvers reported.", noted, columns)] if len(noted) else []


def _violation(value: float) -> str:
    return f"{value:.0e}" if value else "0"
