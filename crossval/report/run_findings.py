"""The findings of a run, as plain sentences computed from its table."""

import math
from collections.abc import Iterator

import pandas as pd

from crossval.referee.rounding import ceiling_db, floor_db
from crossval.study.results import shown_gaps

FROM_PDD_DESIGN = "dinkelbach-socp (from PDD-AO's design)"
AT_PDD_ARRAY = "decomposition (at PDD-AO's array)"
SEARCHED_START = "pdd-ao (from the searched array)"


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


def findings(table: pd.DataFrame, intervals: pd.DataFrame, rails: list[dict]) -> list[str]:
    """`table` is ranked; `intervals` holds each array's best feasible ISAC row."""
    isac, radar = (table[table["problem"] == name] for name in ("isac", "radar"))
    return [
        *_best(intervals),
        *_infeasible(isac),
        *_movable(isac[isac["array"] == "movable"]),
        *_fixed(isac[(isac["array"] != "movable") & isac["feasible"]]),
        *_certified(intervals[intervals["array"] != "movable"]),
        *_over_all_positions(intervals, rails),
        *_radar(radar[radar["feasible"]]),
        *_trouble(table),
    ]


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _best(intervals: pd.DataFrame) -> Iterator[str]:
    if intervals.empty:
        yield "No solver produced a feasible ISAC design."
        return
    best, *others = intervals.sort_values("islr_db").itertuples()
    rest = listed([f"{row.array} {row.islr_db:.2f} dB" for row in others]) if others else ""
    yield (
        f"The best feasible design has a 3D ISLR of {best.islr_db:.2f} dB, from {best.solver} on "
        f"the {best.array} array." + (f" The other arrays reach: {rest}." if others else "")
    )


def _infeasible(isac: pd.DataFrame) -> Iterator[str]:
    for array, rows in isac[isac["status"] == "infeasible"].groupby("array", sort=False):
        if not isac.loc[isac["array"] == array, "feasible"].any():
            yield f"The {array} array: {rows['message'].iloc[0]}"


def _movable(rows: pd.DataFrame) -> Iterator[str]:
    scores = rows[rows["feasible"]].set_index("solver")["islr_db"]
    if "pdd-ao" not in scores:
        return
    own, best = scores["pdd-ao"], scores.min()
    sentence = (
        f"With movable antennas PDD-AO reaches {own:.2f} dB, {own - best:.2f} dB above the best "
        "design."
    )
    same_array = rows["feasible"] & (
        rows["positions"] == rows.loc[rows["solver"] == "pdd-ao", "positions"].iloc[0]
    )
    if AT_PDD_ARRAY in scores:
        there = rows.loc[same_array, "islr_db"].min()
        sentence += (
            f" The waveform's share is {own - there:.2f} dB (the best waveform at its own "
            f"positions) and the positions' share is {there - best:.2f} dB."
        )
    yield sentence
    if SEARCHED_START in scores:
        yield (
            "Started from the position search's array instead of the dense and sparse ones, "
            f"PDD-AO reaches {scores[SEARCHED_START]:.2f} dB."
        )
    if FROM_PDD_DESIGN in scores:
        yield (
            "dinkelbach-socp and ipopt cannot move antennas, so they run at PDD-AO's final "
            "positions. Started from PDD-AO's design, dinkelbach-socp improves it by "
            f"{max(own - scores[FROM_PDD_DESIGN], 0):.3f} dB."
        )


def _fixed(rows: pd.DataFrame) -> Iterator[str]:
    own = rows[rows["solver"] == "pdd-ao"]
    if len(own):
        yield (
            f"On fixed arrays PDD-AO ends within {own['above_best_db'].max():.3f} dB of the best "
            f"design, and provably within {ceiling_db(own['gap_db'].max())} dB of the optimum. "
            f"The {len(rows)} feasible designs agree within {rows['above_best_db'].max():.3f} dB."
        )


def _certified(intervals: pd.DataFrame) -> Iterator[str]:
    gaps = [
        f"{ceiling_db(row.gap_db)} dB ({row.array})"
        for row in intervals.itertuples()
        if math.isfinite(row.gap_db)
    ]
    if gaps:
        yield (
            f"The best designs on fixed arrays are certified within {listed(gaps)} of the "
            "optimum at their own positions."
        )


def _over_all_positions(intervals: pd.DataFrame, rails: list[dict]) -> Iterator[str]:
    """`rails` are the manifest's bounds over all positions."""
    lower_db = intervals["global_lower_bound_db"].max()
    if not math.isfinite(lower_db):
        if rails and len(intervals):
            reason = rails[0]["message"] or "Its proof did not finish; running again resumes it."
            yield f"No bound over all positions was proven. {reason}"
        return
    sentence = (
        f"No feasible design on any array has an ISLR below {floor_db(lower_db)} dB, so the best "
        f"is within {ceiling_db(intervals['global_gap_db'].min())} dB of the global optimum."
    )
    if all(proof["problem"] == "radar" for proof in rails):
        sentence += " That bound ignores the users; --certify tightens it."
    fixed = intervals[intervals["array"] != "movable"].itertuples()
    if gains := [f"{ceiling_db(row.global_gap_db)} dB over {row.array}" for row in fixed]:
        sentence += f" Moving the antennas can gain at most {listed(gains)}."
    yield sentence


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
            sentence += (
                f" PDD-AO is at most {shortfall.max():.2f} dB above them ({shortfall.idxmax()})."
            )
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
