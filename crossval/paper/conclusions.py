"""The paper's main conclusions, each with the one claim that tests it."""

from typing import Any

import pandas as pd

from crossval.paper import verdicts
from crossval.report.statistics import records

# In the order of the paper's abstract: sidelobes, then detection, then the trade-off.
CONCLUSIONS = {
    "qos-ma-fpa": "movable antennas give a lower ISLR than the paper's three fixed arrays",
    "angular-ma": "movable antennas give lower angular sidelobes than those arrays",
    "range-lower": "movable antennas give a lower peak range sidelobe than the dense array",
    "pd-ma-leads": "movable antennas detect a weak target best, apart from Radar-only",
    "pd-cause": "the gain in detection comes from lower range-Doppler sidelobes",
    "qos-ma-zf": "the proposed design has a lower ISLR than zero forcing",
    "ser-ma-zf": "the proposed design has a lower symbol error rate than zero forcing",
}
_OPENINGS = {
    verdicts.AGREES: "Holds typically",
    verdicts.DRAW: "Holds on some draws only",
    verdicts.DIFFERS: "Does not hold typically",
}
_CANNOT_JUDGE = "We cannot judge"


def conclusions_table(claims: pd.DataFrame) -> pd.DataFrame:
    """The rows of the main conclusions, with a `conclusion` and an `outcome` in words."""
    table = claims.set_index("id").loc[list(CONCLUSIONS)].reset_index()
    kinds = table["verdict"].str.removesuffix(verdicts.UNSETTLED)
    return table.assign(
        conclusion=[text[0].upper() + text[1:] for text in CONCLUSIONS.values()],
        outcome=kinds.map(_OPENINGS).fillna(_CANNOT_JUDGE),
    )


def conclusion_sentences(table: pd.DataFrame) -> list[str]:
    """One sentence for each conclusion, by outcome. Then those that need our starting arrays."""
    if (table["verdict"] == verdicts.TOO_FEW).all():
        return ["This run has too few draws to judge any conclusion of the paper."]
    sentences = [
        f"{outcome}: {CONCLUSIONS[row.id]} ({_evidence(row)})."
        for outcome in (*_OPENINGS.values(), _CANNOT_JUDGE)
        for row in records(table[table["outcome"] == outcome])
    ]
    return sentences + _from_uniform_starts(table)


def _evidence(row: Any) -> str:
    if row.outcome == _CANNOT_JUDGE:
        return str(row.verdict)
    sign = "; our median has the opposite sign" if row.opposite_sign else ""
    return f"{row.draws_agreeing} of {row.draws} draws{sign}"


def _from_uniform_starts(table: pd.DataFrame) -> list[str]:
    own = table["verdict"].str.removesuffix(verdicts.UNSETTLED)
    other = table["verdict_dense_sparse_starts"]
    return [
        "The starting arrays are our choice. If PDD-AO starts from the dense and sparse arrays "
        f"only, then on {row.draws_agreeing_dense_sparse_starts} of "
        f"{row.draws_dense_sparse_starts} draws {CONCLUSIONS[row.id]}."
        for row in records(table[(own != other) & own.isin(_OPENINGS) & other.isin(_OPENINGS)])
    ]
