"""What a certified study proves: its opening sentences and its table."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossval.defaults import TARGET_DB
from crossval.referee.rounding import ceiling_db
from crossval.referee.verdict import whose_gap
from crossval.report import statistics
from crossval.report.document import Columns, Table
from crossval.report.labels import listed, where_of

_MOST_SENTENCES = 4
_ENDINGS = {
    "time_limit": "reached their time limit",
    "stalled": "stalled",
    "failed": "failed",
}


def level_db(manifest: Mapping[str, Any]) -> float:
    """The gap that draws are counted against. It is fixed before any result is seen."""
    return float(max(manifest.get("target_db", TARGET_DB), manifest["certified_gap_db"]))


def summary(cells: pd.DataFrame, sweep: list[str], within_db: float) -> pd.DataFrame:
    """One row for each problem, array, setting and solver. A failure has an infinite gap."""
    keys, rows = ["problem", "array", *sweep, "solver"], []
    for values, group in cells[cells["problem"] != "comm"].groupby(keys, sort=False):
        gaps = group["gap_db"].fillna(math.inf)
        rows.append(
            dict(zip(keys, values, strict=True))
            | {
                "draws": len(group),
                "within": int((gaps <= within_db).sum()),
                "median_gap_db": statistics.quantile(gaps, 0.5),
                "largest_gap_db": gaps.max(),
                "waveform_loss_db": group["waveform_loss_db"].mean(),
                "position_loss_db": group["position_loss_db"].mean(),
            }
        )
    return pd.DataFrame(rows)


def table(rows: pd.DataFrame, who: Columns, within_db: float) -> Table:
    def gap(value: float) -> str:
        return ceiling_db(value, 2) if math.isfinite(value) else "failed"

    columns: Columns = {
        **who,
        "draws": ("Draws", "d"),
        "within": (f"Within {within_db:g} dB", "d"),
        "median_gap_db": ("Proven gap: median (dB)", gap),
        "largest_gap_db": ("Proven gap: largest (dB)", gap),
        "waveform_loss_db": ("Mean loss: waveform (dB)", ".3f"),
        "position_loss_db": ("Mean loss: positions (dB)", ".3f"),
    }
    caption = (
        "The proven gap is the most that any waveform could gain at the design's own positions. "
        "The losses are means over the feasible designs, and are not proven. The waveform loss is "
        "the distance to the best design known at those positions. The position loss is the rest "
        "of the distance to the best design known on any array of this study. A study of one fixed "
        "array has none."
    )
    return Table("certified", caption, rows, columns).compact("draws", "within")


def sentences(
    rows: pd.DataFrame, cells: pd.DataFrame, is_swept: bool, within_db: float
) -> list[str]:
    """One for each solver, the user's own first. A count is never summed over swept values."""
    channels = cells["scenario_file"].str.rpartition("-")[0]  # the instance without its seed
    is_drawn = channels.nunique() == cells["scenario_file"].nunique()
    say = partial(_sentence, within_db=within_db, unit="draws" if is_drawn else "seeds")
    origin = cells.drop_duplicates("solver").set_index("solver")
    ranked = sorted(
        (group for _, group in rows.groupby(["problem", "solver"], sort=False)),
        key=lambda group: (
            origin["built_in"][group["solver"].iloc[0]],
            group["problem"].iloc[0],
            -group["within"].min(),
            group["median_gap_db"].max(),
        ),
    )
    families: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for group in ranked:
        first = group.iloc[0]
        families.setdefault((first["problem"], origin["family"][first["solver"]]), []).append(group)
    found = [
        say(best, is_swept)
        + f" That is the best of its {len(others) + 1} settings on these same seeds." * bool(others)
        for best, *others in list(families.values())[:_MOST_SENTENCES]
    ]
    if len(families) > _MOST_SENTENCES:
        found.append(f"The table has the other {len(families) - _MOST_SENTENCES} solvers.")
    scope = "Each optimum is that of the design's own antenna positions."
    return [" ".join([found[0], scope]), *found[1:]]


def _sentence(rows: pd.DataFrame, is_swept: bool, *, within_db: float, unit: str) -> str:
    first, largest_db = rows.iloc[0], rows["largest_gap_db"].max()
    level = ceiling_db(largest_db, 2) if largest_db <= within_db else f"{within_db:g}"
    who = f"{first['solver']}{' (radar alone)' * (first['problem'] == 'radar')}"
    counts: dict[str, list[str]] = {}
    for array, own in rows.groupby("array", sort=False):
        worst = own.iloc[(own["within"] / own["draws"]).argmin()]
        least = "at least " * (own["within"].nunique() > 1)
        count = f"on {least}{worst['within']} of {worst['draws']} {unit}"
        counts.setdefault(count, []).append(where_of(array))
    parts = [
        f"{count} {'on each array' if len(counts) == 1 < len(places) else listed(places)}"
        for count, places in counts.items()
    ]
    swept = ", at each swept value" * is_swept
    return f"{who} is within {level} dB of the proven optimum {listed(parts)}{swept}."


def exceptions(cells: pd.DataFrame, manifest: Mapping[str, Any]) -> Iterator[str]:
    proofs = manifest["certified"]
    if short := [proof for proof in proofs if proof["status"] != "reached"]:
        counts = Counter(_ENDINGS.get(proof["status"], "failed") for proof in short)
        yield (
            f"{len(short)} of the {len(proofs)} proofs ended before they came within "
            f"{manifest['certified_gap_db']:g} dB of the best design: "
            f"{listed([f'{count} {ending}' for ending, count in counts.items()])}. Their rows have "
            f"a weaker bound, which still holds. The first said: {short[0]['message']}"
        )
    has_gap = np.isfinite(cells["gap_db"])
    if keys := list(dict.fromkeys(" ".join(cells.loc[has_gap, "bound_ignores"]).split())):
        yield whose_gap(keys)
    if (cells["problem"] == "comm").any():
        yield "The comm problem does not minimise the ISLR, so its rows have no certificate."
