"""What counts as a regression."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

from crossval.gate.comparison import ACCEPTABLE, Change, Gate
from crossval.gate.means import MeanChange, mean_changes
from crossval.gate.outcome import DEFAULT_TOLERANCE_DB, Outcome, unit_of
from solvers.problem import Status

_LEAST_GATED_TIME = 0.5  # calibration units; shorter cells are mostly noise
_WIDER = 5  # a range that was just under the tolerance is not new when it is just above it
_MOVES = "worse", "improved", "unchanged", "moved"
_TIMED = "improved", "unchanged", "moved", "still infeasible"


@dataclass(frozen=True)
class Rules:
    """`repeatable` names the cells that were seen to give one answer for one input."""

    tolerance_db: float = DEFAULT_TOLERANCE_DB
    time_ratio: float | None = None
    rule: str = "each"
    metrics: tuple[str, ...] = ()
    repeatable: Collection[str] = ()


def compare(
    recorded: list[Outcome], current: list[Outcome], rules: Rules
) -> tuple[Gate, list[Outcome]]:
    """The gate, and the outcomes that an update would record."""
    old = {outcome.name: outcome for outcome in recorded}
    pairs = [(old.pop(now.name, None), now) for now in sorted(current, key=lambda o: o.name)]
    found = [_changes(before, now, rules) for before, now in pairs]
    differences = defaultdict(list)
    for (_, now), own in zip(pairs, found, strict=True):
        for change in own:
            if change.change_db is not None:
                differences[now.group, change.metric].append(change.change_db)
    means = mean_changes(differences, rules.tolerance_db)
    judging = {(m.group, m.metric): m for m in means if rules.rule == "mean"}
    changes, accepted = [], []
    for (before, now), own in zip(pairs, found, strict=True):
        judged = [_by_the_mean(change, judging.get((now.group, change.metric))) for change in own]
        judged[0] = _timed(judged[0], before, now, rules.time_ratio)
        changes += judged
        accepted.append(_accepted(before, now, judged))
    changes += [Change(name, "missing", "the study no longer has this cell") for name in old]
    return Gate(tuple(changes), means=means, rule=rules.rule), accepted


def _changes(before: Outcome | None, now: Outcome, rules: Rules) -> list[Change]:
    """That of the cell, and then one for each metric that can be compared."""
    change = _change(before, now, rules)
    had_result = before is not None and before.is_result
    change = replace(change, had_result=had_result, has_result=now.is_result)
    if now.status.claims_success and not now.feasible:
        is_told = change.kind not in ACCEPTABLE or now.message in change.detail
        detail = change.detail if is_told else f"{change.detail}. {now.message}"
        change = replace(change, detail=detail, is_infeasible=True)
    if before is None or change.change_db is None:
        return [change]
    return [
        change,
        *(
            _moved(before.of_metric(metric), now.of_metric(metric), rules, metric)
            for metric in rules.metrics
            if metric in before.metrics
        ),
    ]


def _change(before: Outcome | None, now: Outcome, rules: Rules) -> Change:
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
        change = _moved(before, now, rules)
    return change


def _moved(before: Outcome, now: Outcome, rules: Rules, metric: str = "") -> Change:
    """Between two feasible designs."""
    assert before.objective_db is not None
    if now.objective_db is None:
        detail = f"{metric or 'the objective'} is no longer defined"
        return Change(now.name, "worse", detail, metric=metric)
    tolerance, unit = rules.tolerance_db, unit_of(metric)
    delta = now.objective_db - before.objective_db
    old_best, old_worst = before.range_db or (before.objective_db,) * 2
    best, worst = now.range_db or (now.objective_db,) * 2
    kind = "improved" if worst < old_best - tolerance else "unchanged"
    kind = "worse" if best > old_worst + tolerance else kind
    is_wider = now.scatter_db > max(tolerance, _WIDER * before.scatter_db, DEFAULT_TOLERANCE_DB)
    if is_wider and not before.is_scattered:
        # A better point, or another random start, may happen to be one that rounding moves.
        is_excused = now.name in rules.repeatable and (kind == "improved" or rules.rule == "mean")
        kind = kind.replace("unchanged", "moved") if is_excused else "new scatter"
    detail = (
        f"{before.objective_db:.4f} -> {now.objective_db:.4f} {unit} ({delta:+.4f}, tolerance "
        f"{tolerance:g})"
    )
    is_within_scatter = kind == "unchanged" and abs(delta) > tolerance
    if is_within_scatter or kind == "new scatter":
        detail += (
            f". The recorded runs gave {old_best:.4f} to {old_worst:.4f} {unit}, and the new runs "
            f"{best:.4f} to {worst:.4f} {unit}"
        )
    return Change(now.name, kind, detail, delta, is_within_scatter=is_within_scatter, metric=metric)


def _by_the_mean(change: Change, mean: MeanChange | None) -> Change:
    """One seed's luck decides nothing. All seeds are accepted together, or none is."""
    if mean is None or mean.kind == "not judged" or change.kind not in _MOVES:
        return change
    if change.change_db is None:
        return change
    if mean.kind == "improved":
        return replace(change, kind="improved")
    return change if change.kind == "unchanged" else replace(change, kind="moved")


def _timed(change: Change, before: Outcome | None, now: Outcome, ratio: float | None) -> Change:
    is_comparable = before and before.is_result and before.feasible == now.feasible
    if not (ratio and before and is_comparable and change.kind in _TIMED):
        return change
    slowdown = now.relative_time / max(before.relative_time, _LEAST_GATED_TIME)
    if slowdown <= ratio:
        return change
    detail = f"{slowdown:.2f} times the calibrated time, above {ratio:g}"
    return replace(change, kind="slower", detail=detail)


def _accepted(before: Outcome | None, now: Outcome, changes: list[Change]) -> Outcome:
    """Unchanged values stay as they were, so that small losses cannot add up over updates."""
    own, *of_metrics = changes
    if before is None:
        return now
    outcome = now if own.kind in ACCEPTABLE else before
    for change in of_metrics:
        outcome = outcome.with_metric_of(
            now if change.kind in ACCEPTABLE else before, change.metric
        )
    return outcome
