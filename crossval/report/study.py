"""The report of `crossval study`."""

import math
from collections.abc import Iterator

import pandas as pd

from crossval.defaults import TARGET_DB
from crossval.referee.rounding import ceiling_db
from crossval.report import certified, convergence, profiles, robustness, statistics, sweeps
from crossval.report.document import Chapter, Columns, Document, Figure, Table
from crossval.report.labels import label_of, listed, measure_of, seconds_text, value_text
from crossval.report.run import MERITS, MERITS_CAPTION, TIME_CAPTION, describe, iterates_file
from crossval.study.results import Results, manifest_of

_TIED_DB, _MOST_NAMED = 0.1, 4
_MOST_HEADLINES, _MOST_CONVERGENCE_FIGURES = 3, 4


def study_document(results: Results) -> Document:
    manifest = manifest_of(results)
    sweep, target_db = manifest.get("sweep", []), manifest.get("target_db", TARGET_DB)
    cells = statistics.scored(results.table, sweep)
    summary = statistics.summary(cells, sweep)
    swept: Columns = {key: (label_of(key), "") for key in sweep}
    where: Columns = {"problem": ("Problem", ""), "array": ("Array", ""), **swept}
    who = where | {"solver": ("Solver", "")}
    pairs = statistics.paired_differences(cells, sweep)
    # `Results.summary` is read by programs, so its headings are the swept keys themselves.
    quality = _quality(summary, who | {key: (key, "") for key in sweep})
    lead = [_medians(cells, swept)]
    answer, exceptions = list(_answer(cells, sweep)), list(_exceptions(cells))
    if "certified" in manifest:
        within_db = certified.level_db(manifest)
        exceptions += certified.exceptions(cells, manifest)
        if len(rows := certified.summary(cells, sweep, within_db)):
            lead.insert(0, certified.table(rows, who, within_db))
            answer[:0] = certified.sentences(rows, cells, bool(sweep), within_db)
    if results.missing_cells:
        answer.insert(
            0,
            f"This study is incomplete: {results.missing_cells} cells have not been computed. Run "
            "it again to finish.",
        )
    figures, spare, notes = _figures(results, cells, sweep, target_db)
    scores = [_quality(summary, who).compact(), _gaps(summary, who, "certified" in manifest)]
    sections = [
        Chapter("Cells without a feasible design", _failures(cells)),
        *_under_errors(results, cells, who),
        Chapter("Figures", [*figures], notes=notes),
        Chapter("Quality", [*scores], True, list(_details(cells, sweep))),
        Chapter("Off the grid", _off_the_grid(cells, who), True),
        Chapter(
            "Success and time", [_success(summary, who), _times(summary, who, target_db)], True
        ),
        Chapter("Paired differences", [_pairs(pairs, where)] if len(pairs) else [], True),
    ]
    files = iterates_file(results)
    if "robustness" in manifest:
        files["robustness.csv"] = results.robustness
    return Document(
        f"ISAC study: {manifest['title']}",
        answer,
        [*lead],
        exceptions,
        sections,
        _facts(results, cells),
        quality,
        lead[:1],
        files,
        spare=spare,
    )


def _under_errors(results: Results, cells: pd.DataFrame, who: Columns) -> Iterator[Chapter]:
    if "robustness" in manifest_of(results):
        has_paths = results.instance(cells["key"].iloc[0]).antennas_can_move
        yield robustness.study_chapter(results.robustness, cells, who, has_paths)


def _off_the_grid(cells: pd.DataFrame, who: Columns) -> list[Table | Figure]:
    columns: Columns = {"islr_db": ("ISLR (dB)", ".2f"), **MERITS, "ser": ("SER", ".3g")}
    rows = cells[cells["feasible"]].reindex(columns=[*who, *columns])
    rows["ser"] = rows["ser"].mask(rows["problem"] == "radar")
    medians = rows.groupby([*who], sort=False).median().reset_index()
    caption = f"Medians over the feasible designs. {MERITS_CAPTION}"
    return [Table("off-the-grid", caption, medians, who | columns).compact()] if len(rows) else []


def _facts(results: Results, cells: pd.DataFrame) -> dict[str, str]:
    seeds, manifest = sorted(cells["seed"].unique()), manifest_of(results)
    facts = {
        "First scenario": describe(results.instance(cells["key"].iloc[0])),
        "Seeds": ", ".join(map(str, seeds[:30]))
        + (f", … ({len(seeds)} in all)" if len(seeds) > 30 else ""),
    }
    return facts | ({"Sources": manifest["sources"]} if "sources" in manifest else {})


def _figures(
    results: Results, cells: pd.DataFrame, sweep: list[str], target_db: float
) -> tuple[list[Figure], list[Figure], list[str]]:
    """Those that are shown, those that are left out, and sentences that say why."""
    options = [key for key in manifest_of(results).get("swept_options", []) if cells[key].count()]
    swept = {key: sweeps.figure_of(results, sweep, key) for key in [*sweep, *options]}
    curves = convergence.figures(results, results.table)
    found = [
        *swept.values(),
        *((curve, n >= _MOST_CONVERGENCE_FIGURES) for n, curve in enumerate(curves)),
        *profiles.figures(cells, sweep, target_db),
    ]
    notes = [
        f"No solver's median changes with {key}, so that figure is left out."
        for key, (_, is_flat) in swept.items()
        if is_flat
    ]
    if len(curves) > _MOST_CONVERGENCE_FIGURES:
        notes.append(
            f"{_MOST_CONVERGENCE_FIGURES} of the {len(curves)} convergence figures are shown. "
            "crossval.plot.convergence draws the others."
        )
    shown = [figure for figure, is_spare in found if not is_spare]
    return shown, [figure for figure, is_spare in found if is_spare], notes


def _median_scores(cells: pd.DataFrame, *keys: str) -> pd.Series:
    return cells.groupby([*keys], sort=False)["score_db"].agg(statistics.quantile, 0.5)


def _medians(cells: pd.DataFrame, swept: Columns) -> Table:
    arrays = {f"array {name}": name for name in dict.fromkeys(cells["array"])}
    rows = ["problem", *swept, "solver"]
    scores = _median_scores(cells, *rows, "array").unstack().add_prefix("array ").reset_index()
    data = cells[rows].drop_duplicates().merge(scores).sort_values("problem", kind="stable")
    columns: Columns = {"problem": ("Problem", ""), **swept, "solver": ("Solver", "")}
    columns |= {key: (name, ".2f") for key, name in arrays.items()}
    caption = (
        "The median ISLR in dB over the seeds, on each array. Lower is better. A cell is one "
        "solver on one array and seed."
    )
    if (cells["problem"] == "comm").any():
        caption += " For the comm problem, the value is -20·log10 of the CI margin."
    if (data[[*arrays]] == math.inf).any(axis=None):
        caption += " 'failed' means that at least half of the cells have no feasible design."
    return Table("medians", caption, data, columns).compact(*arrays)


def _settings(cells: pd.DataFrame, sweep: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The cells of each combination of swept values, after words such as " with key = 3"."""
    if not sweep:
        return [("", cells)]
    return [
        (" with " + listed([f"{k} = {value_text(own[k].iloc[0])}" for k in sweep]), own)
        for _, own in cells.groupby(sweep, sort=False)
    ]


def _answer(cells: pd.DataFrame, sweep: list[str]) -> Iterator[str]:
    for problem, rows in cells.groupby("problem"):
        settings = _settings(rows, sweep)
        ends = settings if len(settings) <= _MOST_HEADLINES else [settings[0], settings[-1]]
        headlines = [_headline(f"On the {problem} problem{words}", own) for words, own in ends]
        if len(ends) < len(settings):
            headlines[-1] += f" The report has the other {len(settings) - len(ends)} settings."
            winners = [_median_scores(own, "solver", "array").idxmin() for _, own in settings]
            if count := sum(winner not in (winners[0], winners[-1]) for winner in winners):
                headlines[-1] += f" In {count} of them, another solver or array is best."
        yield from headlines
    proven, claimed = (cells["status"] == "infeasible").sum(), cells["claimed_success"]
    unsolved = (~claimed).sum() - proven
    yield (
        f"The solvers report success in {claimed.sum()} of the {len(cells)} cells. The referee "
        f"finds a feasible design in {cells['feasible'].sum()}."
        + f" The scenario is proven infeasible in {proven}." * bool(proven)
        + f" The other {unsolved} ended without success." * bool(unsolved)
    )


def _headline(opening: str, cells: pd.DataFrame) -> str:
    scores = _median_scores(cells, "solver", "array")
    if not math.isfinite(best := scores.min()):
        return f"{opening}, every solver fails in at least half of its cells."
    tied = scores[scores <= best + _TIED_DB].sort_values(kind="stable").index
    has_arrays = cells["array"].nunique() > 1
    names = [solver + f" ({array})" * has_arrays for solver, array in tied[:_MOST_NAMED]]
    if len(tied) > _MOST_NAMED:
        names.append(f"{len(tied) - _MOST_NAMED} more")
    close = f". Also within {_TIED_DB:g} dB of it: {listed(names[1:])}" if names[1:] else ""
    measure = measure_of(cells["problem"].iloc[0])
    return f"{opening}, the best median {measure} is {best:.2f} dB, from {names[0]}{close}."


def _exceptions(cells: pd.DataFrame) -> Iterator[str]:
    broken = cells[cells["claimed_success"] & ~cells["feasible"]]
    for solver, group in broken.groupby("solver", sort=False):
        yield f"{solver} returned {len(group)} designs that the referee finds infeasible."
    held = cells[(cells["array"] == "movable") & cells["message"].str.contains("Antennas held at")]
    for name, message in held.groupby("solver", sort=False)["message"].first().items():
        yield f"{name} does not move the antennas itself. {message}"


def _details(cells: pd.DataFrame, sweep: list[str]) -> Iterator[str]:
    if sweep:  # the table says it better than one sentence for each value would
        return
    for (problem, array), group in cells.groupby(["problem", "array"], sort=False):
        parts = [
            f"{name} {value:.2f} dB" if math.isfinite(value) else f"{name} failed"
            for name, value in _median_scores(group, "solver").sort_values(kind="stable").items()
        ]
        yield (
            f"Median {measure_of(problem)} on the {problem} problem, {array} array: "
            f"{listed(parts)}."
        )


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


def _gaps(summary: pd.DataFrame, who: Columns, is_certified: bool) -> Table:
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
    users = (
        "For a fixed array, that bound holds at its positions. For movable antennas, it holds "
        "over all positions, and ignores the users."
        if is_certified
        else "That bound ignores the users, so it can be several dB below the optimum. --certify "
        "tightens it. For a fixed array, it holds at its positions. For movable antennas, it holds "
        "over all positions."
    )
    caption = (
        "'Above best' is the distance to the best solver on the same instance and array. The gap "
        f"is the distance to a proven bound. {users} There is no gap where a solver failed or no "
        "bound was proven."
    )
    return Table("gaps", caption, summary, columns).compact()


def _success(summary: pd.DataFrame, who: Columns) -> Table:
    columns: Columns = {
        **who,
        "cells": ("Cells", "d"),
        "claimed": ("Claimed", ".0%"),
        "verified": ("Verified", ".0%"),
        "proven_infeasible": ("Proven infeasible", ".0%"),
        "median_seconds": ("Median time (s)", seconds_text),
        "mean_seconds": ("Shifted geometric mean (s)", seconds_text),
    }
    caption = (
        f"{TIME_CAPTION} The geometric mean is shifted by {statistics.TIME_SHIFT_S:g} s. In it, "
        "each failure counts with its time limit."
    )
    return Table("success", caption, summary, columns).compact()


def _times(summary: pd.DataFrame, who: Columns, target_db: float) -> Table:
    columns: Columns = {
        **who,
        "arrived": ("Reached the target", ".0%"),
        "median_seconds_to_target": ("Median time to the target (s)", seconds_text),
        "median_load_seconds": ("Median loading time (s)", seconds_text),
    }
    caption = (
        f"The target is to come within {target_db:g} dB of the best design known. A run that never "
        "arrives ranks last. Loading is the time for imports and compilation, which is in no "
        "other time."
    )
    return Table("time-to-target", caption, summary, columns).compact()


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
    return Table("paired-differences", caption, pairs, columns).compact("first", "second")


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
