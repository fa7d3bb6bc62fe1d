"""The result of a check, as text, JUnit XML and Markdown."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from crossval.files.atomic import write_text
from crossval.gate.means import MeanChange
from solvers.problem import Summarised, Summary

REGRESSIONS = ("lost feasibility", "worse", "new failure", "missing", "slower", "new scatter")
ACCEPTABLE = ("improved", "new", "instance changed")
_HEADLINES = {
    "regression": "Regression",
    "instance changed": "Baseline out of date",
    "nothing tested": "Nothing was tested",
    "passed": "Passed",
}
ONLY_INFEASIBLE = (
    "Warning: no design is feasible, so the gate compares no ISLR. It only notices a solver that "
    "stops giving a design. Make the designs feasible, and record the baseline again."
)
SCATTER_ADVICE = (
    "Warning: some cells give different results from run to run. The gate cannot notice a loss "
    "that is smaller than this scatter. Rounding errors can cause it. If your solver uses random "
    "numbers, make sure that you draw them from its seed argument."
)
_MOST_SHOWN = 5


@dataclass(frozen=True)
class Change:
    """What became of one cell.

    `kind` is one of REGRESSIONS, or `improved`, `new`, `instance changed`, `unchanged`, `still
    infeasible` or `no design`. `had_result` and `has_result` say whether the cell gave a design or
    a proof of infeasibility, in the baseline and now. `is_within_scatter` says that the cell moved
    by more than the tolerance, and is `unchanged` only because its runs differ from each other.
    `is_infeasible` says that it now gives a design which is infeasible. `metric` names the column
    that was compared, unless it is the objective. Under the rule `mean`, a cell that alone would be
    `worse` or `improved` has only `moved`.
    """

    cell: str
    kind: str
    detail: str = ""
    change_db: float | None = None
    had_result: bool = True
    has_result: bool = True
    is_within_scatter: bool = False
    is_infeasible: bool = False
    metric: str = ""

    @property
    def name(self) -> str:
        return f"{self.cell}, {self.metric}" if self.metric else self.cell

    @property
    def is_news(self) -> bool:
        """Whether a user should see this cell."""
        return self.kind not in ("unchanged", "moved") or self.is_within_scatter

    def __str__(self) -> str:
        return f"{self.kind}: {self.name}: {self.detail}"


@dataclass(frozen=True, repr=False)
class Gate(Summarised):
    """What `check_baseline` returns. `print(gate)` lists every cell that changed.

    Attributes:
        changes: One entry for each cell. Each has the fields `cell`, `kind`, `detail` and
            `change_db`. `kind` is a word such as `unchanged`, `improved` or `worse`.
        updated: Whether the baseline now holds these results.
        means: The paired mean change of each solver, array and swept value. Each has the fields
            `group`, `metric`, `seeds`, `kind`, `mean_db`, `low_db`, `high_db`, `limit_db` and
            `detectable_db`.
        rule: `each` or `mean`. The `kind` of a mean decides only under `mean`.
    """

    changes: tuple[Change, ...]
    updated: bool = False
    means: tuple[MeanChange, ...] = ()
    rule: str = "each"

    @property
    def _verdicts(self) -> list[Change]:
        """Those of the cells, and then those of the means that decide."""
        means = [m for m in self.means if self.rule == "mean" and m.kind != "not judged"]
        return [
            *self.changes,
            *(
                Change(f"the mean of {m.name}", m.kind, f"{m.change}. {m.sensitivity}", m.mean_db)
                for m in means
            ),
        ]

    @property
    def regressions(self) -> tuple[Change, ...]:
        """The changes that fail the gate."""
        return tuple(change for change in self._verdicts if change.kind in REGRESSIONS)

    @property
    def stale(self) -> bool:
        """Whether some cell could not be compared, because its instance has changed."""
        return not self.updated and any(c.kind == "instance changed" for c in self.changes)

    @property
    def tested_nothing(self) -> bool:
        """Whether no cell has a result both in the baseline and now."""
        return not any(c.has_result and (c.had_result or self.updated) for c in self.changes)

    @property
    def is_all_infeasible(self) -> bool:
        """Whether every design is infeasible, and none regressed. No ISLR is compared then."""
        results = [change for change in self.changes if change.has_result]
        return not self.regressions and {change.is_infeasible for change in results} == {True}

    @property
    def verdict(self) -> str:
        """`regression`, `instance changed`, `nothing tested` or `passed`."""
        if self.regressions:
            return "regression"
        if self.stale:
            return "instance changed"
        return "nothing tested" if self.tested_nothing else "passed"

    @property
    def passed(self) -> bool:
        """Whether the verdict is `passed`."""
        return self.verdict == "passed"

    def _headline(self) -> str:
        counts = Counter(change.kind for change in self.changes)
        summary = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        if means := Counter(change.kind for change in self._verdicts[len(self.changes) :]):
            summary += ". Means: " + ", ".join(f"{n} {kind}" for kind, n in means.items())
        warning = f" {ONLY_INFEASIBLE}" if self.is_all_infeasible else ""
        return f"{_HEADLINES[self.verdict]}: {summary}.{warning}"

    _outcome = "passed"

    def _summary(self) -> Summary:
        others = (c for c in self.changes if c.is_news and c.kind not in REGRESSIONS)
        shown = [*self.regressions, *others][:_MOST_SHOWN]
        return Summary(self._headline(), {c.name: f"{c.kind}: {c.detail}" for c in shown})

    def __str__(self) -> str:
        lines = [str(change) for change in self.changes if change.is_news]
        for mean in self.means:
            line = f"mean change: {mean.name}: {mean.change}"
            lines.append(
                f"{line}: {mean.kind}. {mean.sensitivity}" if self.rule == "mean" else line
            )
        return "\n".join([*lines, self._headline(), *self._advice()])

    def _advice(self) -> list[str]:
        lines = []
        if any(change.is_within_scatter for change in self.changes):
            lines.append(SCATTER_ADVICE)
        if any(change.kind == "new scatter" for change in self.changes):
            lines.append(
                "A cell with new scatter gave one result when it was recorded. Now it differs "
                "from run to run. Make sure that the solver draws its random numbers from its seed."
            )
        if self.rule == "each" and {"worse", "improved"} <= {c.kind for c in self.changes}:
            lines.append("If the solver is random, judge it over its seeds, with --rule mean.")
        if {"new", "missing"} <= {change.kind for change in self.changes}:
            lines.append("If you renamed a solver, give it its old name as its label in the study.")
        if self.verdict == "nothing tested":
            lines.append("No cell gave a design both in the baseline and now.")
        if self.updated:
            lines.append("The baseline now holds these results.")
        elif not self.regressions and any(
            change.kind in ACCEPTABLE and change.has_result for change in self.changes
        ):
            lines.append("Accept these changes with --update.")
        return lines

    def write_summary(self, path: str | Path) -> None:
        """Write Markdown to `path`, for a pull request: the verdict, the means and the changes."""
        from crossval.gate.summary import summary_text

        news = [change for change in self.changes if change.is_news]
        news.sort(key=lambda change: change.kind not in REGRESSIONS)
        cells = [[change.name, change.kind, change.detail] for change in news]
        text = summary_text(self._headline(), self.means, self.rule, cells, self._advice())
        write_text(Path(path), _printable(text))

    def _junit_tag(self, change: Change) -> str | None:
        """None for a test that passed."""
        if change.kind in REGRESSIONS:
            return "failure"
        if self.verdict == "nothing tested" or (self.stale and change.kind == "instance changed"):
            return "error"
        return "skipped" if change.is_infeasible or not change.has_result else None

    def write_junit(self, path: str | Path) -> None:
        """Write JUnit XML to `path`, with one test for each cell, and for each mean that decides.

        A cell without a result, or with an infeasible design, is never written as a passed test.
        """
        counts = Counter(map(self._junit_tag, self._verdicts))
        suite = ElementTree.Element(
            "testsuite",
            name="crossval",
            tests=str(len(self._verdicts)),
            failures=str(counts["failure"]),
            errors=str(counts["error"]),
            skipped=str(counts["skipped"]),
        )
        for change in self._verdicts:
            case = ElementTree.SubElement(
                suite, "testcase", classname="crossval", name=_printable(change.name)
            )
            text = _printable(f"{change.kind}: {change.detail}")
            if tag := self._junit_tag(change):
                ElementTree.SubElement(case, tag, message=text).text = text  # GitLab reads the text
            elif change.is_news:
                ElementTree.SubElement(case, "system-out").text = text
        ElementTree.indent(suite)
        write_text(Path(path), ElementTree.tostring(suite, "utf-8", xml_declaration=True).decode())


def _printable(text: str) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)
