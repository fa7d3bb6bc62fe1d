"""The paper's main conclusions, each with the one claim that tests it."""

from typing import Any, NamedTuple

import pandas as pd

from crossval.paper import verdicts
from crossval.paper.detection_claims import PAPER_LEAD
from crossval.report.document import Columns, Table
from crossval.report.statistics import records


class Conclusion(NamedTuple):
    """`label` fits a terminal's table. `median` is a format for our median.

    `related` is the id and the text of a claim without which this result would mislead.
    """

    label: str
    text: str
    median: str
    related: tuple[str, str] | None = None


# In the order of the paper's abstract.
CONCLUSIONS = {
    "qos-ma-fpa": Conclusion(
        "Lower ISLR than fixed arrays, any QoS",
        "movable antennas give a lower ISLR than the paper's three fixed arrays, at every QoS",
        "median lead {:.1f} dB in the closest comparison",
    ),
    "antennas-ma-fpa": Conclusion(
        "Lower ISLR than fixed arrays, any size",
        "movable antennas give a lower ISLR than the fixed arrays, with every number of antennas",
        "median lead {:.1f} dB in the closest comparison",
    ),
    "qos-ma-zf": Conclusion(
        "Lower ISLR than zero forcing",
        "the proposed design has a lower ISLR than zero forcing (ZF)",
        "median lead {:.1f} dB",
    ),
    "angular-ma": Conclusion(
        "Lower angular sidelobes",
        "movable antennas give lower angular sidelobes than the fixed arrays",
        "median lead {:.1f} dB",
    ),
    "leakage-lower": Conclusion(
        "Lower range-Doppler sidelobes overall",
        "over all angles, movable antennas give less range-Doppler sidelobe energy than the best "
        "of the fixed arrays",
        "median lead {:.1f} dB",
    ),
    "range-sidelobe": Conclusion(
        "Range sidelobe lower by 10.64 dB",
        "movable antennas lower the peak range sidelobe by about 10.64 dB, compared with the "
        "dense array",
        "our median is {:.1f} dB",
        ("range-lower", "That sidelobe is lower by some amount"),
    ),
    "pd-ma-leads": Conclusion(
        "Best detection of a weak target",
        "movable antennas detect a weak target best, apart from the design without users",
        f"median lead {{:.3f}} in the detection probability, where the paper has {PAPER_LEAD}",
    ),
    "pd-cause": Conclusion(
        "Low sidelobes cause the better detection",
        "the gain in detection over the fixed arrays comes from lower range-Doppler sidelobes",
        "their median share is {:.0%}",
        (
            "pd-cause-others",
            "Against ZF and the design without sensing, they give more than half of the gain",
        ),
    ),
    "ser-ma-zf": Conclusion(
        "Lower error rate than zero forcing",
        "the proposed design has a lower symbol error rate than ZF",
        "",
    ),
}
SCREEN_INTRODUCTION = [
    "The table gives the paper's main conclusions about movable antennas. It counts the channel "
    "draws that support each one. The last column repeats that count with PDD-AO started from the "
    "dense and sparse arrays only.",
    "A star marks a weak check, such as one that can hardly fail. The report gives the evidence, "
    "and the limits of each test.",
]
_LATER = (
    "Some readings that we chose after seeing the data give another result. The tables of claims "
    "show them."
)
_OPENINGS = {
    verdicts.AGREES: "Holds typically",
    verdicts.DRAW: "Holds on some draws only",
    verdicts.DIFFERS: "Does not hold typically",
}
_CANNOT_JUDGE = "We cannot judge"


def conclusions_table(claims: pd.DataFrame) -> pd.DataFrame:
    """The rows of the main conclusions, with an `outcome` and any `related` result in words."""
    by_id = claims.set_index("id")

    def related(conclusion: Conclusion) -> str:
        if conclusion.related is None:
            return ""
        key, text = conclusion.related
        row = by_id.loc[key]
        weak = " (a weak check)" if row.weak_check else ""
        return f"{text} on {support_text(row)} draws{weak}."

    table = by_id.loc[list(CONCLUSIONS)].reset_index()
    kinds = table["verdict"].str.removesuffix(verdicts.UNSETTLED)
    return table.assign(
        outcome=kinds.map(_OPENINGS).fillna(_CANNOT_JUDGE),
        related=[related(conclusion) for conclusion in CONCLUSIONS.values()],
    )


def conclusion_sentences(table: pd.DataFrame) -> list[str]:
    """Each conclusion with its evidence and the readings that it depends on, by outcome."""
    if (table["verdict"] == verdicts.TOO_FEW).all():
        return ["This run has too few draws to judge any conclusion of the paper."]
    return [
        _paragraph(row)
        for outcome in (*_OPENINGS.values(), _CANNOT_JUDGE)
        for row in records(table[table["outcome"] == outcome])
    ]


def screen_table(table: pd.DataFrame) -> Table:
    """Every conclusion in one row, so that a terminal shows the bad news with the good."""

    def counts(suffix: str) -> pd.Series:
        text = table[f"draws_agreeing{suffix}"].astype(str) + " of "
        return (text + table[f"draws{suffix}"].astype(str)).where(is_judged, "–")

    is_judged = table["outcome"] != _CANNOT_JUDGE
    rows = table.assign(
        label=[CONCLUSIONS[name].label for name in table["id"]],
        outcome=table["outcome"].mask(table["weak_check"] != "", table["outcome"] + " *"),
        main=counts(""),
        other=counts("_dense_sparse_starts"),
    )
    columns: Columns = {
        "label": ("Conclusion", ""),
        "outcome": ("Our result", ""),
        "main": ("Draws", str),
        "other": ("Other starts", str),
    }
    return Table("screen", "", rows, columns)


def dependence(row: Any, with_later: bool = True) -> list[str]:
    """Sentences on the readings under which this row of the claims would get another verdict."""
    found = {
        "Better for the paper if": row.best_reading,
        "Worse for the paper if": row.worst_reading,
        "We take no verdict from readings that we chose after seeing the data. If": (
            row.later_readings * with_later
        ),
    }
    return [f"{opening} {text.replace('; ', '. If ')}." for opening, text in found.items() if text]


def support_text(row: Any) -> str:
    """How many of its draws support this row of the claims, such as "9 of 10"."""
    return f"{row.draws_agreeing} of {row.draws}"


def _paragraph(row: Any) -> str:
    sentences = [
        f"{row.outcome}: {CONCLUSIONS[row.id].text} ({_evidence(row)}).",
        row.related,
        row.weak_check and f"This is a weak check. {row.weak_check}",
        *dependence(row, with_later=False),
        row.later_readings and _LATER,
    ]
    return " ".join(filter(None, sentences))


def _evidence(row: Any) -> str:
    support = f"{support_text(row)} draws"
    if row.outcome == _CANNOT_JUDGE:
        equation = f"; {support} with the equation" * (row.verdict == verdicts.CONFLICT)
        return f"{row.verdict}{equation}"
    parts = [
        support,
        CONCLUSIONS[row.id].median.format(row.ours),
        "the sign is the opposite of the paper's" if row.opposite_sign else "",
        "unsettled" * row.verdict.endswith(verdicts.UNSETTLED),
    ]
    return "; ".join(filter(None, parts))
