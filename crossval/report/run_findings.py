"""The findings of a run, as plain sentences computed from its table."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from crossval.referee.rounding import ceiling_db, floor_db
from crossval.referee.verdict import whose_gap
from crossval.report.labels import listed, where_of
from crossval.study.results import shown_gaps
from crossval.study.run_plan import (
    AT_PDD_ARRAY,
    FROM_PDD_DESIGN,
    RANDOM_START,
    SEARCHED_START,
    UNIFORM_STARTS,
)

_CLOSE_DB = 0.05


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Within each problem and array: feasible designs by ISLR, then all others."""
    score = table["islr_db"].where(table["feasible"])
    groups = [table["problem"], table["array"]]
    table = table.assign(
        above_best_db=score - score.groupby(groups).transform("min"),
        proven_gap_db=shown_gaps(table),
        array_order=pd.factorize(table["array"])[0],
    )
    order = ["problem", "array_order", "feasible", "islr_db"]
    return table.sort_values(order, ascending=[True, True, False, True], kind="stable")


def is_random_start(solvers: pd.Series) -> pd.Series:
    return solvers.str.startswith(RANDOM_START.partition("{")[0])


def answer(table: pd.DataFrame, intervals: pd.DataFrame, rails: list[dict]) -> list[str]:
    """Which solver is best, which is fastest, what is proven, and how PDD-AO's start matters.

    `table` is ranked, `intervals` holds each array's best feasible ISAC row, and `rails` are the
    manifest's bounds over all positions.
    """
    if intervals.empty:
        return ["No solver produced a feasible ISAC design."]
    best = intervals.sort_values("islr_db").iloc[0]
    isac = _feasible_isac(table)
    shown = compared(table, "isac")
    return [
        f"The best design has a 3D ISLR of {best['islr_db']:.2f} dB ({best['solver']} "
        f"{where_of(best['array'])}).{_ties(best, shown)} The ISLR is sidelobe energy over "
        "mainlobe energy: lower is better.",
        *_fastest(shown),
        _proven(best, rails),
        *_start_dependence(isac[isac["array"] == "movable"]),
    ]


def against_the_paper(table: pd.DataFrame, intervals: pd.DataFrame) -> list[str]:
    isac = _feasible_isac(table)
    return [
        *_pdd_ao(isac[isac["solver"] == "pdd-ao"]),
        *_moving(intervals),
        *_off_the_grid(intervals),
    ]


def _feasible_isac(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["problem"] == "isac") & table["feasible"]]


def compared(table: pd.DataFrame, problem: str) -> pd.DataFrame:
    """The rows of the opening tables: each solver on the best fixed array, and when movable."""
    isac = table[(table["problem"] == "isac") & (table["array"] != "movable")]
    best_first = isac.sort_values(["feasible", "islr_db"], ascending=[False, True], kind="stable")
    arrays = [*best_first["array"][:1], "movable"]
    variants = FROM_PDD_DESIGN, AT_PDD_ARRAY, SEARCHED_START, UNIFORM_STARTS
    is_variant = table["solver"].isin(variants) | is_random_start(table["solver"])
    rows = table[(table["problem"] == problem) & ~is_variant & (table["status"] != "skipped")]
    rows = pd.concat(rows[rows["array"] == array] for array in arrays)
    return rows.assign(seconds=rows["setup_seconds"] + rows["solve_seconds"])


def exceptions(table: pd.DataFrame, rails: list[dict]) -> list[str]:
    return [
        *_infeasible(table[table["problem"] == "isac"]),
        *_ignored_limits(table),
        *_trouble(table),
        *_rail_notes(rails),
    ]


def details(table: pd.DataFrame, intervals: pd.DataFrame) -> list[str]:
    rows = table[table["feasible"]]
    isac, radar = (rows[rows["problem"] == name] for name in ("isac", "radar"))
    movable = isac[isac["array"] == "movable"]
    return [
        *_starts(movable),
        *_shares(movable),
        *_certified(intervals[intervals["array"] != "movable"]),
        *_radar(radar),
    ]


def _ties(best: pd.Series, rows: pd.DataFrame) -> str:
    rivals = rows[(rows["array"] == best["array"]) & (rows["solver"] != best["solver"])]
    if not (close := (rivals["above_best_db"] <= _CLOSE_DB).sum()):
        return ""
    others = "1 other solver is" if close == 1 else f"{close} other solvers are"
    return f" {others} within {_CLOSE_DB} dB of it."


def _fastest(rows: pd.DataFrame) -> Iterator[str]:
    quickest = rows[rows["feasible"]].sort_values("seconds").drop_duplicates("array")
    parts = [
        f"{name}{', both' if len(arrays) > 1 else ''} {listed([*map(where_of, arrays)])}"
        for name, arrays in quickest.groupby("solver", sort=False)["array"]
    ]
    if parts:
        yield f"The fastest ISAC solver is {', and '.join(parts)}."


def _proven(best: pd.Series, rails: list[dict]) -> str:
    text = "A gap is the distance to a proven lower bound, at that array's positions"
    if not math.isfinite(bound_db := best["global_lower_bound_db"]):
        return f"{text}. Nothing is proven about other arrays."
    text += (
        " or, if movable, over all positions. No design on any array is below "
        f"{floor_db(bound_db, 2)} dB."
    )
    if all(proof["problem"] == "radar" for proof in rails):
        text += (
            " That bound leaves out the users' constraints, so it is loose. --certify adds them."
        )
    return text


def _start_dependence(rows: pd.DataFrame) -> Iterator[str]:
    own = rows[rows["solver"].str.startswith("pdd-ao") & rows["built_in"]]
    if len(own) > 1 and (default := own.loc[own["solver"] == "pdd-ao", "islr_db"]).size:
        best, worst = own["islr_db"].round(2).agg(["min", "max"])
        yield (
            f"pdd-ao is the paper's solver. With movable antennas, its result depends on its start "
            f"by {worst - best:.2f} dB: {len(own)} starts give {best:.2f} to {worst:.2f} dB. Our "
            f"default start gives {default.iloc[0]:.2f} dB."
        )


def _pdd_ao(own: pd.DataFrame) -> Iterator[str]:
    is_movable = own["array"] == "movable"
    parts = [
        f"{ceiling_db(rows['above_best_db'].max(), 2)} dB {where}"
        for rows, where in (
            (own[is_movable], "with movable antennas"),
            (own[~is_movable], "on fixed arrays"),
        )
        if len(rows)
    ]
    if parts:
        yield (
            "The paper's PDD-AO, as we implement it, is worse than the best design by at most "
            f"{listed(parts)}."
        )


def _moving(intervals: pd.DataFrame) -> Iterator[str]:
    is_movable = intervals["array"] == "movable"
    if is_movable.all():  # also if there is no design
        return
    fixed = intervals[~is_movable].sort_values("islr_db").iloc[0]
    gain = fixed["islr_db"] - intervals.loc[is_movable, "islr_db"].min()
    parts = [f"gains {gain:.2f} dB here"] if gain > 0 else []
    if math.isfinite(fixed["global_gap_db"]):
        parts.append(f"can gain at most {ceiling_db(fixed['global_gap_db'], 2)} dB")
    if parts:
        yield (
            f"The best fixed array is {fixed['array']}, with {fixed['islr_db']:.2f} dB. Moving the "
            f"antennas {listed(parts)}."
        )


def _off_the_grid(intervals: pd.DataFrame) -> Iterator[str]:
    rows = intervals.sort_values("islr_db").dropna(subset="continuous_islr_db")
    if len(rows):
        values = [f"{r['continuous_islr_db']:.2f} dB ({r['array']})" for _, r in rows.iterrows()]
        yield (
            "The ISLR is summed on a grid of angles. With integrals over angle, these best designs "
            f"have {listed(values)}."
        )


def _infeasible(isac: pd.DataFrame) -> Iterator[str]:
    for array, rows in isac[isac["status"] == "infeasible"].groupby("array", sort=False):
        if not isac.loc[isac["array"] == array, "feasible"].any():
            yield f"The {array} array: {rows['message'].iloc[0]}"


def _ignored_limits(table: pd.DataFrame) -> Iterator[str]:
    rows = table[table["feasible"] & (table["problem"] == "isac")].groupby("array").head(1)
    for prefix, where in (("", "At fixed positions"), ("global_", "Over all positions")):
        if keys := list(dict.fromkeys(" ".join(rows[f"{prefix}bound_ignores"]).split())):
            yield f"{where}: {whose_gap(keys)}"


def _rail_notes(rails: list[dict]) -> Iterator[str]:
    if rails and rails[0]["lower_bound_db"] is None:
        reason = rails[0]["message"] or "Its proof did not finish; running again resumes it."
        yield f"No bound over all positions was proven. {reason}"
    for proof in rails:
        if "design_file" in proof:
            yield (
                f"The proof met a better design than any solver's, at {proof['islr_db']:.2f} dB: "
                f"{proof['design_file']}."
            )


def _starts(rows: pd.DataFrame) -> Iterator[str]:
    scores = rows.set_index("solver")["islr_db"]
    named = {
        "pdd-ao": "its default starts (dense, sparse, virtual and stretched virtual)",
        UNIFORM_STARTS: "dense and sparse alone",
        SEARCHED_START: "the position search's array",
    }
    parts = [
        f"{scores[name]:.2f} dB from {start}" for name, start in named.items() if name in scores
    ]
    if len(random := rows.loc[is_random_start(rows["solver"]), "islr_db"]):
        parts.append(
            f"{random.min():.2f} to {random.max():.2f} dB from {len(random)} random arrays"
        )
    if parts:
        yield (
            "The paper names no starting array, so the choice is ours. With movable antennas "
            f"PDD-AO reaches {listed(parts)}."
        )


def _shares(rows: pd.DataFrame) -> Iterator[str]:
    scores = rows.set_index("solver")["islr_db"]
    if "pdd-ao" not in scores:
        return
    own, best = scores["pdd-ao"], scores.min()
    if AT_PDD_ARRAY in scores and own - best > _CLOSE_DB:
        positions = rows.loc[rows["solver"] == "pdd-ao", "positions"].iloc[0]
        there = rows.loc[rows["positions"] == positions, "islr_db"].min()
        yield (
            f"PDD-AO is {own - best:.2f} dB above the best design. The best waveform at PDD-AO's "
            f"own positions would gain {own - there:.2f} dB of that. The other {there - best:.2f} "
            "dB needs better positions."
        )
    if FROM_PDD_DESIGN in scores:
        yield (
            "dinkelbach-socp and ipopt cannot move antennas, so they run at PDD-AO's final "
            "positions. Started from PDD-AO's design, dinkelbach-socp improves it by "
            f"{max(own - scores[FROM_PDD_DESIGN], 0):.3f} dB."
        )


def _certified(intervals: pd.DataFrame) -> Iterator[str]:
    def gaps(column: str) -> list[str]:
        rows = intervals[np.isfinite(intervals[column])]
        return [f"{ceiling_db(row[column], 2)} dB ({row['array']})" for _, row in rows.iterrows()]

    if own := gaps("gap_db"):
        yield (
            f"The best designs on fixed arrays are certified within {listed(own)} of the optimum "
            "at their own positions."
        )
    if anywhere := gaps("global_gap_db"):
        yield (
            "Compared with each fixed array, moving the antennas can gain at most "
            f"{listed(anywhere)}."
        )


def _radar(rows: pd.DataFrame) -> Iterator[str]:
    scores = rows.pivot_table(index="array", columns="solver", values="islr_db")
    if {"eigen", "sdr"} <= set(scores):
        sentence = (
            "For radar alone, the eigenvalue solve and the semidefinite program agree within "
            f"{(scores['sdr'] - scores['eigen']).abs().max():.0e} dB, and the best value is "
            f"{scores['eigen'].min():.2f} dB."
        )
        if "pdd-ao" in scores:
            shortfall = (scores["pdd-ao"] - scores["eigen"]).clip(lower=0)
            sentence += f" PDD-AO is at most {ceiling_db(shortfall.max(), 2)} dB above them."
        yield sentence


def _trouble(table: pd.DataFrame) -> Iterator[str]:
    failed = table[~table["feasible"] & (table["status"] != "infeasible")]
    for (solver, status), rows in failed.groupby(["solver", "status"], sort=False):
        where = listed(list(dict.fromkeys(rows["array"])))
        if rows["claimed_success"].iloc[0]:
            yield (
                f"{solver} returned a design that is infeasible by up to "
                f"{rows['max_violation'].max():.2g} ({where})."
            )
        else:
            yield f"{solver} ended as {status} ({where}): {rows['message'].iloc[0]}"
    disputed = table[(table["claimed_islr_db"] - table["islr_db"]).abs() > 1e-3]
    if len(disputed):
        yield (
            "The referee does not confirm the ISLR claimed by "
            f"{listed(list(dict.fromkeys(disputed['solver'])))}."
        )
