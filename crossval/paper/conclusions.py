"""The paper's main conclusions, each with the one claim that tests it."""

from typing import Any

import pandas as pd

from crossval.paper import verdicts
from crossval.report.statistics import records

# In the order of the paper's abstract. Each has its text, and the words for our median.
CONCLUSIONS = {
    "qos-ma-fpa": (
        "movable antennas give a lower ISLR than the paper's three fixed arrays, at every QoS",
        "median lead {:.1f} dB in the closest comparison",
    ),
    "antennas-ma-fpa": (
        "movable antennas give a lower ISLR than the fixed arrays, with every number of antennas",
        "median lead {:.1f} dB in the closest comparison",
    ),
    "qos-ma-zf": (
        "the proposed design has a lower ISLR than zero forcing (ZF)",
        "median lead {:.1f} dB",
    ),
    "angular-ma": (
        "movable antennas give lower angular sidelobes than the fixed arrays",
        "median lead {:.1f} dB",
    ),
    "range-sidelobe": (
        "movable antennas lower the peak range sidelobe by about 10.64 dB, compared with the "
        "dense array",
        "our median is {:.1f} dB",
    ),
    "pd-ma-leads": (
        "movable antennas detect a weak target best, apart from the design without users",
        "median lead {:.3f} in the detection probability",
    ),
    "pd-cause": (
        "the gain in detection over the fixed arrays comes from lower range-Doppler sidelobes",
        "their median share is {:.0%}",
    ),
    "ser-ma-zf": ("the proposed design has a lower symbol error rate than ZF", ""),
}
_OPENINGS = {
    verdicts.AGREES: "Holds typically",
    verdicts.DRAW: "Holds on some draws only",
    verdicts.DIFFERS: "Does not hold typically",
}
_CANNOT_JUDGE = "We cannot judge"


def conclusions_table(claims: pd.DataFrame) -> pd.DataFrame:
    """The rows of the main conclusions, with an `outcome` in words."""
    table = claims.set_index("id").loc[list(CONCLUSIONS)].reset_index()
    kinds = table["verdict"].str.removesuffix(verdicts.UNSETTLED)
    return table.assign(
        outcome=kinds.map(_OPENINGS).fillna(_CANNOT_JUDGE),
    )


def conclusion_sentences(table: pd.DataFrame) -> list[str]:
    """Each conclusion with its evidence and the readings that it depends on, by outcome."""
    if (table["verdict"] == verdicts.TOO_FEW).all():
        return ["This run has too few draws to judge any conclusion of the paper."]
    return [
        " ".join([f"{outcome}: {CONCLUSIONS[row.id][0]} ({_evidence(row)}).", *dependence(row)])
        for outcome in (*_OPENINGS.values(), _CANNOT_JUDGE)
        for row in records(table[table["outcome"] == outcome])
    ]


def dependence(row: Any) -> list[str]:
    """Sentences on the readings under which this row of the claims would get another verdict."""
    found = {
        "Better for the paper if": row.best_reading,
        "Worse for the paper if": row.worst_reading,
        "We take no verdict from readings that we chose after seeing the data. If": (
            row.later_readings
        ),
    }
    return [f"{opening} {text.replace('; ', '. If ')}." for opening, text in found.items() if text]


def _evidence(row: Any) -> str:
    support = f"{row.draws_agreeing} of {row.draws} draws"
    if row.outcome == _CANNOT_JUDGE:
        equation = f"; {support} with the equation" * (row.verdict == verdicts.CONFLICT)
        return f"{row.verdict}{equation}"
    parts = [
        support,
        CONCLUSIONS[row.id][1].format(row.ours),
        "the sign is the opposite of the paper's" if row.opposite_sign else "",
        "unsettled" * row.verdict.endswith(verdicts.UNSETTLED),
    ]
    return "; ".join(filter(None, parts))
