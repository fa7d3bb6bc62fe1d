"""What counts as a regression."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from crossval.files.atomic import write_text
from crossval.files.schema import Section
from solvers.problem import Status

DEFAULT_TOLERANCE_DB = 0.02  # see docs/gating.md
REGRESSIONS = ("lost feasibility", "worse", "new failure", "missing", "slower")
_LEAST_GATED_TIME = 2.0  # calibration units; shorter cells are mostly noise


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
    def name(self) -> str:
        return ", ".join(f"{key}={_canonical(value)}" for key, value in self._ordered())

    def _ordered(self) -> list[tuple[str, Any]]:
        return sorted(self.cell.items(), key=lambda item: (item[0] != "solver", item[0]))


@dataclass(frozen=True)
class Change:
    """`kind` is one of REGRESSIONS, or `improved`, `new`, `instance changed` or `unchanged`."""

    cell: str
    kind: str
    detail: str = ""
    change_db: float | None = None

    def __str__(self) -> str:
        return f"{self.kind}: {self.cell}: {self.detail}"


@dataclass(frozen=True)
class Gate:
    """The comparison of every cell with its baseline."""

    changes: tuple[Change, ...]
    updated: bool = False

    @property
    def regressions(self) -> tuple[Change, ...]:
        return tuple(change for change in self.changes if change.kind in REGRESSIONS)

    @property
    def stale(self) -> bool:
        """Whether some cell could not be compared, because its instance has changed."""
        return not self.updated and any(c.kind == "instance changed" for c in self.changes)

    @property
    def passed(self) -> bool:
        return not self.regressions and not self.stale

    def __str__(self) -> str:
        counts = Counter(change.kind for change in self.changes)
        summary = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        word = (
            "Regression" if self.regressions else "Baseline out of date" if self.stale else "Passed"
        )
        lines = [str(change) for change in self.changes if change.kind != "unchanged"]
        lines.append(f"{word}: {summary}.")
        if self.updated:
            lines.append("The baseline now holds these results.")
        elif not self.regressions and len(lines) > 1:
            lines.append("Accept these changes with --update.")
        return "\n".join(lines)

    def write_junit(self, path: str | Path) -> None:
        """One test case a cell. A changed instance is an error, not a failure."""
        tags = dict.fromkeys(REGRESSIONS, "failure") | (
            {"instance changed": "error"} if self.stale else {}
        )
        counts = Counter(tags.get(change.kind) for change in self.changes)
        suite = ElementTree.Element(
            "testsuite",
            name="crossval",
            tests=str(len(self.changes)),
            failures=str(counts["failure"]),
            errors=str(counts["error"]),
        )
        for change in self.changes:
            case = ElementTree.SubElement(
                suite, "testcase", classname="crossval", name=_printable(change.cell)
            )
            text = _printable(f"{change.kind}: {change.detail}")
            if change.kind in tags:
                ElementTree.SubElement(case, tags[change.kind], message=text)
            elif change.kind != "unchanged":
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
        changes.append(_change(before, now, tolerance_db, time_ratio))
        accepted.append(before if before and changes[-1].kind == "unchanged" else now)
    changes += [Change(name, "missing", "the study no longer has this cell") for name in old]
    return Gate(tuple(changes)), accepted


def _change(
    before: Outcome | None, now: Outcome, tolerance: float, time_ratio: float | None
) -> Change:
    name, status = now.name, f"{now.status}. {now.message}".strip()
    if before is None:
        return Change(
            name, "new" if _answered(now) or now.status is Status.SKIPPED else "new failure", status
        )
    if before.instance != now.instance:
        return Change(
            name, "instance changed", "the scenario differs, so results cannot be compared"
        )
    if not _answered(now) and (_answered(before) or before.status is Status.SKIPPED != now.status):
        return Change(name, "new failure", f"was {before.status}, now {status}")
    if before.feasible != now.feasible:
        kind = "improved" if now.feasible else "lost feasibility"
        return Change(name, kind, "now feasible" if now.feasible else f"now infeasible ({status})")
    if _answered(now) and not _answered(before):
        return Change(name, "improved", f"was {before.status}, now {status}")
    change = Change(name, "unchanged")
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
        change = Change(name, kind, detail, delta)
    slowdown = now.relative_time / max(before.relative_time, _LEAST_GATED_TIME)
    if time_ratio and slowdown > time_ratio and change.kind != "worse":
        return Change(
            name, "slower", f"{slowdown:.2f} times the calibrated time, above {time_ratio:g}"
        )
    return change


def _answered(outcome: Outcome) -> bool:
    return outcome.status.claims_success or outcome.status is Status.INFEASIBLE


def _canonical(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _printable(text: str) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)
