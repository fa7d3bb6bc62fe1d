"""The report of `crossval study`."""

import math
from collections.abc import Iterator

import pandas as pd

from crossval.referee.rounding import ceiling_db
from crossval.report import statistics, study_figures
from crossval.report.document import Chapter, Columns, Document, Table
from crossval.report.run import describe
from crossval.report.run_findings import listed
from crossval.study.results import Results, manifest_of

_TIED_DB, _MOST_NAMED = 0.1, 4


def study_document(results: Results) -> Document:
    manifest = manifest_of(results)
    sweep = manifest.get("sweep", [])
    cells = statistics.scored(results.table, sweep)
    summary = statistics.summary(cells, sweep)
    where: Columns = {"problem": ("Problem", ""), "array": ("Array", "")} | {
        key: (key, "") for key in sweep
    }
    who = where | {"solver": ("Solver", "")}
    pairs = statistics.paired_differences(cells, sweep)
    quality = _quality(summary, who)
    medians = _medians(cells)
    sections = [
        Chapter("Cells without a feasible design", _failures(cells)),
        Chapter("Figures", study_figures.figures(cells, sweep)),
        Chapter("Quality", [quality, _gaps(summary, who)], True, list(_details(cells))),
        Chapter("Success and time", [_success(summary, who)], True),
        Chapter("Paired differences", [_pairs(pairs, where)] if len(pairs) else [], True),
    ]
    seeds = sorted(cells["seed"].unique())
    facts = {
        "First scenario": describe(results.instance(cells["key"].iloc[0])),
        "Seeds": ", ".join(map(str, seeds[:30]))
        + (f", … ({len(seeds)} in all)" if len(seeds) > 30 else ""),
    }
    if "sources" in manifest:
        facts["Sources"] = manifest["sources"]
    return Document(
        f"ISAC study: {manifest['title']}",
        list(_answer(cells, results.missing_cells, bool(sweep))),
        [medians],
        list(_exceptions(cells)),
        sections,
        facts,
        quality,
        medians,
    )


def _median_scores(cells: pd.DataFrame) -> pd.Series:
    groups = cells.groupby(["problem", "solver", "array"], sort=False)["score_db"]
    return groups.agg(statistics.quantile, 0.5)


def _medians(cells: pd.DataFrame) -> Table:
    arrays = {f"array {name}": name for name in dict.fromkeys(cells["array"])}
    data = _median_scores(cells).unstack(sort=False).add_prefix("array ").reset_index()
    columns: Columns = {"problem": ("Problem", ""), "solver": ("Solver", "")}
    columns |= {key: (name, ".2f") for key, name in arrays.items()}
    caption = (
        "The median ISLR in dB, over all seeds and swept values. Lower is better. For the comm "
        "problem, the value is -20·log10 of the CI margin. A cell is one solver on one array and "
        "seed. 'failed' means that at least half of the cells have no feasible design."
    )
    return Table("medians", caption, data.sort_values("problem", kind="stable"), columns)


def _answer(cells: pd.DataFrame, missing: int, is_swept: bool) -> Iterator[str]:
    if missing:
        yield (
            f"This study is incomplete: {missing} cells have not been computed. Run it again to "
            "finish."
        )
    for problem, scores in _median_scores(cells).groupby("problem"):
        if math.isfinite(best := scores.min()):
            tied = scores[scores <= best + _TIED_DB].sort_values(kind="stable").index
            names = [f"{solver} ({array})" for _, solver, array in tied[:_MOST_NAMED]]
            if len(tied) > _MOST_NAMED:
                names.append(f"{len(tied) - _MOST_NAMED} more")
            close = f". Also within {_TIED_DB:g} dB of it: {listed(names[1:])}" if names[1:] else ""
            measure = "-20·log10(CI margin)" if problem == "comm" else "ISLR"
            yield (
                f"On the {problem} problem the best median {measure}{' over the sweep' * is_swept} "
                f"is {best:.2f} dB, from {names[0]}{close}."
            )
    proven, claimed = (cells["status"] == "infeasible").sum(), cells["claimed_success"]
    unsolved = (~claimed).sum() - proven
    yield (
        f"The solvers report success in {claimed.sum()} of the {len(cells)} cells. The referee "
        f"finds a feasible design in {cells['feasible'].sum()}."
        + f" The scenario is proven infeasible in {proven}." * bool(proven)
        + f" The other {unsolved} ended without success." * bool(unsolved)
    )


def _exceptions(cells: pd.DataFrame) -> Iterator[str]:
    broken = cells[cells["claimed_success"] & ~cells["feasible"]]
    for solver, group in broken.groupby("solver", sort=False):
        yield f"{solver} returned {len(group)} designs that the referee finds infeasible."
    held = cells[(cells["array"] == "movable") & cells["message"].str.contains("Antennas held at")]
    for name, message in held.groupby("solver", sort=False)["message"].first().items():
        yield f"{name} does not move the antennas itself. {message}"


def _details(cells: pd.DataFrame) -> Iterator[str]:
    for (problem, array), group in cells.groupby(["problem", "array"], sort=False):
        medians = (
            group.groupby("solver", sort=False)["score_db"]
            .agg(statistics.quantile, 0.5)
            .sort_values(kind="stable")
        )
        parts = [
            f"{name} {value:.2f} dB" if math.isfinite(value) else f"{name} failed"
            for name, value in medians.items()
        ]
        measure = "-20·log10(CI margin)" if problem == "comm" else "ISLR"
        yield f"Median {measure} on the {problem} problem, {array} array: {listed(parts)}."


def _quality(summary: pd.DataFrame, who: Columns) -> Table:
    columns: Columns = {
        **who,
        "verified": ("Feasible", ".0%"),
        "score_db_10": ("ISLR 10% (dB)", ".3f"),
        "score_db_50": ("Median (dB)", ".3f"),
        "score_db_90": ("90% (dB)", ".3f"),
    }
    caption = (
        "Quantiles over seeds. Cells without a feasible design rank last, and a quantile that "
        "reaches them reads 'failed'. For the comm problem the value is -20·log10 of the CI "
        "margin."
    )
    return Table("quality", caption, summary, columns)


def _gaps(summary: pd.DataFrame, who: Columns) -> Table:
    def gap(value: float) -> str:
        return ceiling_db(value) if math.isfinite(value) else "none"

    columns: Columns = {
        **who,
        "above_best_db_50": ("Above best, median (dB)", ".3f"),
        "above_best_db_90": ("Above best, 90% (dB)", ".3f"),
        "proven_gap_db_10": ("Gap 10% (dB)", gap),
        "proven_gap_db_50": ("Gap median (dB)", gap),
        "proven_gap_db_90": ("Gap 90% (dB)", gap),
    }
    caption = (
        "'Above best' is the distance to the best solver on the same instance and array. The gap "
        "is the distance to a proven bound that ignores the users. For a fixed array, that bound "
        "holds at its positions. For movable antennas, it holds over all positions. There is no "
        "gap where a solver failed or no bound was proven."
    )
    return Table("gaps", caption, summary, columns)


def _success(summary: pd.DataFrame, who: Columns) -> Table:
    columns: Columns = {
        **who,
        "cells": ("Cells", "d"),
        "claimed": ("Claimed", ".0%"),
        "verified": ("Verified", ".0%"),
        "proven_infeasible": ("Proven infeasible", ".0%"),
        "median_seconds": ("Median time (s)", ".2f"),
        "mean_seconds": ("Shifted geometric mean (s)", ".2f"),
    }
    caption = (
        f"Time is set-up plus solve. The geometric mean is shifted by {statistics.TIME_SHIFT_S:g} "
        "s. In it, each failure counts with its time limit."
    )
    return Table("success", caption, summary, columns)


def _pairs(pairs: pd.DataFrame, where: Columns) -> Table:
    columns: Columns = {
        **where,
        "first": ("First", ""),
        "second": ("Second", ""),
        "pairs": ("Pairs", "d"),
        "mean": ("Mean (dB)", ".3f"),
        "low": ("95% from", ".3f"),
        "high": ("95% to", ".3f"),
        "first_failed": ("First failed", "d"),
        "second_failed": ("Second failed", "d"),
    }
    caption = (
        "The first solver's ISLR minus the second's, on the same seeds. A negative value means "
        "that the first is better. The interval is Student's, over the seeds where both designs "
        "are feasible. It is not adjusted for the number of comparisons."
    )
    return Table("paired-differences", caption, pairs, columns)


def _failures(cells: pd.DataFrame) -> list:
    failed = cells[~cells["feasible"]].groupby(["solver", "status"], sort=False)["message"]
    columns: Columns = {
        "solver": ("Solver", ""),
        "status": ("Status", ""),
        "size": ("Cells", "d"),
        "first": ("First message", ""),
    }
    rows = failed.agg(["size", "first"]).reset_index()
    return (
        [Table("failures", "results.csv has each cell's message.", rows, columns)]
        if len(rows)
        else []
    )
