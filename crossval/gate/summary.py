"""A check as Markdown, for a pull request."""

from collections.abc import Sequence

from crossval.gate.means import MeanChange
from crossval.gate.outcome import unit_of
from crossval.report.escape import markdown

_MOST_CELLS = 50
_MEANS = ["Solver and setting", "Seeds", "Mean change (a loss is positive)", "95% interval"]
_VERDICTS = ["Verdict", "Loss that fails 9 of 10 checks"]


def summary_text(
    headline: str, means: Sequence[MeanChange], rule: str, cells: list[list[str]], advice: list[str]
) -> str:
    """`cells` has the name, the kind and the detail of each change, with the worst first."""
    headings = _MEANS + _VERDICTS if rule == "mean" else _MEANS
    parts = [
        f"### {markdown(headline)}",
        _table(headings, [_row(mean)[: len(headings)] for mean in means]),
        _table(["Cell", "Change", "Detail"], cells[:_MOST_CELLS]),
        f"{len(cells) - _MOST_CELLS} more cells changed." if cells[_MOST_CELLS:] else "",
        *map(markdown, advice),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _row(mean: MeanChange) -> list[str]:
    unit = unit_of(mean.metric)
    return [
        mean.name,
        str(mean.seeds),
        f"{mean.mean_db:+.3f} {unit}",
        f"{mean.low_db:+.3f} to {mean.high_db:+.3f}" if mean.seeds > 1 else "none",
        mean.kind,
        "none" if mean.kind == "not judged" else f"{mean.detectable_db:.3f} {unit}",
    ]


def _table(headings: list[str], rows: list[list[str]]) -> str:
    heading, *body = (f"| {' | '.join(map(markdown, row))} |" for row in (headings, *rows))
    return "\n".join([heading, "|---" * len(headings) + "|", *body]) if rows else ""
