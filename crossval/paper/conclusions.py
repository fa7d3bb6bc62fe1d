"""The paper's main conclusions, each with the one claim that tests it."""

from typing import Any, NamedTuple

import pandas as pd

from crossval.paper import verdicts
from crossval.paper.claims import PAPER_SIDELOBES_DB
from crossval.paper.detection_claims import PAPER_LEAD
from crossval.report.document import Columns, Table
from crossval.report.statistics import records


class Conclusion(NamedTuple):
    """`label` fits a terminal's table. `median` is a format for our median.

    `related` is the id and the text of a claim without which this result would mislead.
    A conclusion that `needs_masking` is not judged in a scene without it.
    """

    label: str
    text: str
    median: str
    related: tuple[str, str] | None = None
    needs_masking: bool = False


_RANGE_GAIN_DB = PAPER_SIDELOBES_DB["range"]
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
        "on whole bins and over all angles, movable antennas give less range-Doppler sidelobe "
        "energy than the best of the fixed arrays",
        "median lead {:.1f} dB",
    ),
    "range-sidelobe": Conclusion(
        f"Range sidelobe lower by {_RANGE_GAIN_DB} dB",
        f"on whole bins, movable antennas lower the peak range sidelobe by about {_RANGE_GAIN_DB} "
        "dB, compared with the dense array",
        "our median is {:.1f} dB",
        ("range-lower", "That sidelobe is lower by some amount"),
    ),
    "pd-ma-leads": Conclusion(
        "Best detection of the designs with users",
        "of the designs that serve users, the one with movable antennas detects a weak target best",
        f"median lead {{:.3f}} in the detection probability, where the paper has {PAPER_LEAD}",
        ("pd-radar-leads", "As the paper says, Radar-only detects better still. It does so"),
    ),
    "pd-cause": Conclusion(
        "Low sidelobes cause the better detection",
        "the gain in detection over the fixed arrays comes from lower range-Doppler sidelobes",
        "their median share is {:.0%}",
        (
            "pd-cause-others",
            "Against ZF and the design without sensing, the share depends on how we split the "
            "gain. By our split, it is more than half",
        ),
        needs_masking=True,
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
    "A star marks a weak check, such as one that can hardly fail or can hardly pass. The report "
    "gives the evidence, and the limits of each test.",
]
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
        return f"{text} on {support_text(row)} draws."

    table = by_id.loc[list(CONCLUSIONS)].reset_index()
    kinds = table["verdict"].str.removesuffix(verdicts.UNSETTLED)
    needs_masking = pd.Series([conclusion.needs_masking for conclusion in CONCLUSIONS.values()])
    lacks_masking = needs_masking & (table["weak_check"] != "")
    return table.assign(
        outcome=kinds.map(_OPENINGS).mask(lacks_masking).fillna(_CANNOT_JUDGE),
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


def opening_table(table: pd.DataFrame, additions: pd.DataFrame) -> Table:
    """The conclusions, and below them our own `additions`, which have the columns shown."""
    rows = _counted(table).assign(
        text=[CONCLUSIONS[name].text for name in table["id"]],
        median=[CONCLUSIONS[row.id].median.format(row.ours) for row in records(table)],
    )
    rows["median"] = rows["median"].where(table["outcome"] != _CANNOT_JUDGE, "")
    for name in ("text", "median"):
        rows[name] = rows[name].str[:1].str.upper() + rows[name].str[1:]
    columns: Columns = {
        "text": ("Conclusion", ""),
        "outcome": ("Our result", ""),
        "main": ("Draws", str),
        "other": ("Draws from the dense and sparse starts", str),
        "median": ("Size", ""),
        "related": ("Read it with", ""),
    }
    caption = (
        "The paper's main conclusions, and two findings of ours. A star marks a weak check, such "
        "as one that can hardly fail or can hardly pass. The next section says why. draws.csv has "
        "the value on every draw."
    )
    stored = ("id", "claim_text", "paper", "ours_text", "support_text", "share_text")
    shown = pd.concat([rows.assign(verdict_text=table["verdict"]), additions], ignore_index=True)
    return Table(
        "conclusions", caption, shown, columns, (*stored, "verdict_text", "uniform_text", *columns)
    )


def screen_table(table: pd.DataFrame) -> Table:
    """Every conclusion in one row, so that a terminal shows the bad news with the good."""
    columns: Columns = {
        "label": ("Conclusion", ""),
        "outcome": ("Our result", ""),
        "main": ("Draws", str),
        "other": ("Other starts", str),
    }
    labels = [CONCLUSIONS[name].label for name in table["id"]]
    return Table("screen", "", _counted(table).assign(label=labels), columns)


def dependence(row: Any) -> list[str]:
    """Sentences on the readings under which this row of the claims would get another verdict."""
    found = {
        "Better for the paper if": row.best_reading,
        "Worse for the paper if": row.worst_reading,
        "If": row.later_readings,
    }
    return [f"{opening} {text.replace('; ', '. If ')}." for opening, text in found.items() if text]


def support_text(row: Any) -> str:
    """How many of its draws support this row of the claims, such as "9 of 10"."""
    return f"{row.draws_agreeing} of {row.draws}"


def _counted(table: pd.DataFrame) -> pd.DataFrame:
    def counts(suffix: str) -> pd.Series:
        text = table[f"draws_agreeing{suffix}"].astype(str) + " of "
        return (text + table[f"draws{suffix}"].astype(str)).where(is_judged, "–")

    is_judged = table["outcome"] != _CANNOT_JUDGE
    is_starred = is_judged & (table["weak_check"] != "")
    return table.assign(
        outcome=table["outcome"].mask(is_starred, table["outcome"] + " *"),
        main=counts(""),
        other=counts("_dense_sparse_starts"),
    )


def _paragraph(row: Any) -> str:
    sentences = [
        f"{row.outcome}: {CONCLUSIONS[row.id].text} ({_evidence(row)}).",
        row.related,
        row.weak_check and f"This is a weak check. {row.weak_check}",
        *dependence(row),
    ]
    return " ".join(filter(None, sentences))


def _evidence(row: Any) -> str:
    support = f"{support_text(row)} draws"
    if row.outcome == _CANNOT_JUDGE:
        if row.verdict == verdicts.CONFLICT:
            return f"{row.verdict}; {support} with the equation"
        return support if row.verdict.removesuffix(verdicts.UNSETTLED) in _OPENINGS else row.verdict
    parts = [
        support,
        CONCLUSIONS[row.id].median.format(row.ours),
        "the sign is the opposite of the paper's" if row.opposite_sign else "",
        "unsettled" * row.verdict.endswith(verdicts.UNSETTLED),
    ]
    return "; ".join(filter(None, parts))
