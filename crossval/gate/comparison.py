"""What counts as a regression."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from crossval.files.atomic import write_text
from crossval.files.schema import Section
from solvers.problem import Status, Summarised, Summary

DEFAULT_TOLERANCE_DB = 0.02  # see docs/gating.md
REGRESSIONS = ("lost feasibility", "worse", "new failure", "missing", "slower")
_ACCEPTABLE = ("improved", "new", "instance changed")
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
_LEAST_GATED_TIME = 0.5  # calibration units; shorter cells are mostly noise


class Outcome(Section):
    """One cell. `objective_db` is the ISLR, or -20·log10(CI margin) for Comm-only.

    `range_db` is its least and greatest value under rounding-sized changes to the instance, if
    those moved it at all.
    """

    cell: dict[str, Any]
    instance: str
    status: Status
    feasible: bool
    objective_db: float | None
    range_db: tuple[float, float] | None = None
    relative_time: float
    message: str = ""

    @property
    def is_result(self) -> bool:
        """Whether the solver gave a design, or a proof that no design is feasible."""
        return self.status.claims_success or self.status is Status.INFEASIBLE

    @property
    def is_scattered(self) -> bool:
        """Whether its runs differ by more than the gate's default tolerance."""
        low, high = self.range_db or (0, 0)
        return high - low > DEFAULT_TOLERANCE_DB

    @property
    def reason(self) -> str:
        return f"{self.status}. {self.message}".strip()

    @property
    def name(self) -> str:
        return ", ".join(f"{key}={_canonical(value)}" for key, value in self._ordered())

    def _ordered(self) -> list[tuple[str, Any]]:
        return sorted(self.cell.items(), key=lambda item: (item[0] != "solver", item[0]))


@dataclass(frozen=True)
class Change:
    """What became of one cell.

    `kind` is one of REGRESSIONS, or `improved`, `new`, `instance changed`, `unchanged`, `still
    infeasible` or `no design`. `had_result` and `has_result` say whether the cell gave a design or
    a proof of infeasibility, in the baseline and now. `is_within_scatter` says that the cell moved
    by more than the tolerance, and is `unchanged` only because its runs differ from each other.
    `is_infeasible` says that it now gives a design which is infeasible.
    """

    cell: str
    kind: str
    detail: str = ""
    change_db: float | None = None
    had_result: bool = True
    has_result: bool = True
    is_within_scatter: bool = False
    is_infeasible: bool = False

    @property
    def is_news(self) -> bool:
        """Whether a user should see this cell."""
        return self.kind != "unchanged" or self.is_within_scatter

    def __str__(self) -> str:
        return f"{self.kind}: {self.cell}: {self.detail}"


@dataclass(frozen=True, repr=False)
class Gate(Summarised):
    """What `check_baseline` returns. `print(gate)` lists every cell that changed.

    Attributes:
        changes: One entry for each cell. Each has the fields `cell`, `kind`, `detail` and
            `change_db`. `kind` is a word such as `unchanged`, `improved` or `worse`.
        updated: Whether the baseline now holds these results.
    """

    changes: tuple[Change, ...]
    updated: bool = False

    @property
    def regressions(self) -> tuple[Change, ...]:
        """The changes that fail the gate."""
        return tuple(change for change in self.changes if change.kind in REGRESSIONS)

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
        warning = f" {ONLY_INFEASIBLE}" if self.is_all_infeasible else ""
        return f"{_HEADLINES[self.verdict]}: {summary}.{warning}"

    _outcome = "passed"

    def _summary(self) -> Summary:
        others = (c for c in self.changes if c.is_news and c.kind not in REGRESSIONS)
        shown = [*self.regressions, *others][:_MOST_SHOWN]
        return Summary(self._headline(), {c.cell: f"{c.kind}: {c.detail}" for c in shown})

    def __str__(self) -> str:
        lines = [str(change) for change in self.changes if change.is_news]
        lines.append(self._headline())
        if any(change.is_within_scatter for change in self.changes):
            lines.append(SCATTER_ADVICE)
        if {"new", "missing"} <= {change.kind for change in self.changes}:
            lines.append("If you renamed a solver, give it its old name as its label in the study.")
        if self.verdict == "nothing tested":
            lines.append("No cell gave a design both in the baseline and now.")
        if self.updated:
            lines.append("The baseline now holds these results.")
        elif not self.regressions and any(
            change.kind in _ACCEPTABLE and change.has_result for change in self.changes
        ):
            lines.append("Accept these changes with --update.")
        return "\n".join(lines)

    def _junit_tag(self, change: Change) -> str | None:
        """None for a test that passed."""
        if change.kind in REGRESSIONS:
            return "failure"
        if self.verdict == "nothing tested" or (self.stale and change.kind == "instance changed"):
            return "error"
        return "skipped" if change.is_infeasible or not change.has_result else None

    def write_junit(self, path: str | Path) -> None:
        """Write JUnit XML to `path`, with one test for each cell.

        A cell without a result, or with an infeasible design, is never written as a passed test.
        """
        counts = Counter(map(self._junit_tag, self.changes))
        suite = ElementTree.Element(
            "testsuite",
            name="crossval",
            tests=str(len(self.changes)),
            failures=str(counts["failure"]),
            errors=str(counts["error"]),
            skipped=str(counts["skipped"]),
        )
        for change in self.changes:
            case = ElementTree.SubElement(
                suite, "testcase", classname="crossval", name=_printable(change.cell)
            )
            text = _printable(f"{change.kind}: {change.detail}")
            if tag := self._junit_tag(change):
                ElementTree.SubElement(case, tag, message=text).text = text  # GitLab reads the text
            elif change.is_news:
                ElementTree.SubElement(case, "system-out").text = text
        ElementTree.indent(suite)
        write_text(Path(path), ElementTree.tostring(suite, "utf-8", xml_declaration=True).decode())


def compare(
    recorded: list[Outcome],
    current: list[Outcome],
    tolerance_db: float,
    time_ratio: float | None,
) -> tuple[Gate, list[Outcome]]:
    """The gate, and the outcomes that an update would record.

    Unchanged cells keep their old values, so that small losses cannot add up over updates.
    """
    old = {outcome.name: outcome for outcome in recorded}
    changes, accepted = [], []
    for now in sorted(current, key=lambda outcome: outcome.name):
        before = old.pop(now.name, None)
        change = _change(before, now, tolerance_db, time_ratio)
        had_result = before is not None and before.is_result
        change = replace(change, had_result=had_result, has_result=now.is_result)
        if now.status.claims_success and not now.feasible:
            is_told = change.kind not in _ACCEPTABLE or now.message in change.detail
            detail = change.detail if is_told else f"{change.detail}. {now.message}"
            change = replace(change, detail=detail, is_infeasible=True)
        changes.append(change)
        accepted.append(now if before is None or change.kind in _ACCEPTABLE else before)
    changes += [Change(name, "missing", "the study no longer has this cell") for name in old]
    return Gate(tuple(changes)), accepted


def _change(
    before: Outcome | None, now: Outcome, tolerance: float, time_ratio: float | None
) -> Change:
    name, reason = now.name, now.reason
    if before is None:
        is_expected = now.is_result or now.status is Status.SKIPPED
        return Change(name, "new" if is_expected else "new failure", reason)
    if before.instance != now.instance:
        detail = "the scenario differs, so results cannot be compared"
        return Change(name, "instance changed", detail if now.is_result else f"{detail}; {reason}")
    if not now.is_result:
        if before.is_result or before.status is Status.SKIPPED != now.status:
            return Change(name, "new failure", f"was {before.status}, now {reason}")
        return Change(name, "no design", reason)
    if before.feasible != now.feasible:
        kind = "improved" if now.feasible else "lost feasibility"
        detail = "now feasible" if now.feasible else f"now infeasible. {now.message}".strip()
        return Change(name, kind, detail)
    if not before.is_result:
        return Change(name, "improved", f"was {before.status}, now {reason}")
    change = Change(name, "unchanged")
    if not now.feasible and now.status is not Status.INFEASIBLE:
        change = Change(name, "still infeasible", "an infeasible design's ISLR is not compared")
    if now.feasible and before.objective_db is not None:
        if now.objective_db is None:
            return Change(name, "worse", "the objective is no longer defined")
        delta = now.objective_db - before.objective_db
        old_best, old_worst = before.range_db or (before.objective_db,) * 2
        best, worst = now.range_db or (now.objective_db,) * 2
        kind = "improved" if worst < old_best - tolerance else "unchanged"
        kind = "worse" if best > old_worst + tolerance else kind
        detail = (
            f"{before.objective_db:.4f} -> {now.objective_db:.4f} dB ({delta:+.4f}, tolerance "
            f"{tolerance:g})"
        )
        is_within_scatter = kind == "unchanged" and abs(delta) > tolerance
        if is_within_scatter:
            detail += (
                f". The recorded runs gave {old_best:.4f} to {old_worst:.4f} dB, and the new runs "
                f"{best:.4f} to {worst:.4f} dB"
            )
        change = Change(name, kind, detail, delta, is_within_scatter=is_within_scatter)
    slowdown = now.relative_time / max(before.relative_time, _LEAST_GATED_TIME)
    if time_ratio and slowdown > time_ratio and change.kind != "worse":
        return Change(
            name, "slower", f"{slowdown:.2f} times the calibrated time, above {time_ratio:g}"
        )
    return change


def _canonical(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _printable(text: str) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)
