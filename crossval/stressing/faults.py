"""When a trial is the solver's fault."""

import re
from dataclasses import dataclass, field

import numpy as np

from crossval.stressing.changes import Keys
from crossval.stressing.trials import Bench, Trial
from solvers.problem import FEASIBILITY_TOLERANCE, Design, Status

CLEAR_DB = 0.25  # a smaller loss is never a finding
_UNFINISHED_DB = 1.0  # a correct solver may stop this early where the scenario is harder
_BEYOND_USUAL = 10
_SAME_DB = 1e-3
_KINDS = {
    Status.CRASHED: "crashed",
    Status.FAILED: "crashed",
    Status.TIMED_OUT: "timed_out",
    Status.INVALID_OUTPUT: "invalid_output",
}
_PLACE = re.compile(r"^\w+(?=: )|\([^()]*, line \d+\)$")


@dataclass(frozen=True, eq=False)
class Fault:
    """`trial` shows it, and `control` is the same without the changes `keys`, if there are any.

    `equivalence` describes changes that pose the same problem. `better` is a design of ours at the
    trial's positions. `alike` are the faults that were merged into this one.
    """

    kind: str
    keys: Keys
    trial: Trial
    control: Trial | None = None
    equivalence: str = ""
    better: Design | None = None
    alike: list["Fault"] = field(default_factory=list)

    @property
    def symptom(self) -> tuple[str, ...]:
        """Its kind, with the violated constraints or with the error's type and place."""
        row = self.trial.row
        violations = (name for name in row if name.endswith("_violation"))
        violated = [name for name in violations if row[name] > FEASIBILITY_TOLERANCE]
        return self.kind, *violated, *_PLACE.findall(row["message"])


@dataclass(frozen=True)
class Habits:
    """How the solver usually does on one array.

    `loss_db` is the upper quartile of its losses. `draws` are its trials on the base's draws.
    """

    loss_db: float
    draws: list[Trial]


def failure_of(trial: Trial | None, usually_ends: bool = True) -> str | None:
    """The kind of finding, if the solver gave no feasible design or did not end."""
    if trial is None or trial.is_declined:
        return None
    if trial.row["status"] == Status.TIME_LIMIT and usually_ends and not trial.row["built_in"]:
        return "timed_out"
    return _KINDS.get(trial.row["status"], None if trial.row["feasible"] else "infeasible")


def is_finished(trial: Trial | None) -> bool:
    """Whether it has a feasible design, which the machine's speed has not changed."""
    return bool(trial and trial.row["feasible"] and trial.row["status"] != Status.TIME_LIMIT)


def are_different(first: Trial, second: Trial) -> bool:
    """Whether two runs gave different answers, beyond rounding."""
    if not second.row["feasible"]:
        return True
    distance = np.linalg.norm(first.design.x - second.design.x) / np.linalg.norm(first.design.x)
    change_db = abs(first.row["objective_db"] - second.row["objective_db"])
    return bool(distance > 0.01 or change_db > _SAME_DB)


def fault_of(
    bench: Bench, habits: Habits, keys: Keys, trial: Trial, control: Trial, equivalence: str
) -> Fault | None:
    """What the changes `keys` cause, where the solver passes the `control` without them."""
    if not control.row["feasible"]:
        return None
    if kind := failure_of(trial, is_finished(control)):
        return Fault(kind, keys, trial, control, equivalence)
    if not (is_finished(trial) and is_finished(control)):
        return None
    mine, earlier = trial.design, control.design
    has_same_array = mine.x.shape == earlier.x.shape and np.allclose(
        mine.positions, earlier.positions, rtol=0, atol=1e-3
    )
    usual_db = CLEAR_DB + 3 * habits.loss_db
    if equivalence:
        difference = abs(trial.row["objective_db"] - control.row["objective_db"])
        is_clear = has_same_array and difference > usual_db
        return Fault("inconsistent", keys, trial, control, equivalence) if is_clear else None
    if bench.loss_db(trial) <= usual_db:
        return None
    # A crude solver is far from a stationary point everywhere, and may well use no key at all.
    clear_db = max(usual_db, _BEYOND_USUAL * max(map(bench.polish_db, habits.draws)))
    if bench.loss_db(trial) <= clear_db:
        return None
    best = bench.best_design(trial.cell.instance, mine.positions)
    if has_same_array and np.allclose(mine.x, earlier.x, rtol=1e-9, atol=0):
        old_best = bench.best_design(control.cell.instance, mine.positions)
        if bench.gain_db(trial, best) - bench.gain_db(trial, old_best) > usual_db:
            return Fault("ignored_key", keys, trial, control, better=best)
    # In a poorer basin, the loss is large and yet a local solver gains nothing.
    clear_db = max(clear_db, _UNFINISHED_DB)
    if bench.loss_db(trial) > clear_db and bench.polish_db(trial) > clear_db:
        return Fault("suboptimal", keys, trial, control, better=best)
    return None


def merged(faults: list[Fault]) -> list[Fault]:
    """One fault for each cause, which is the one with the fewest keys."""
    kept: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: (len(fault.keys), "seed" not in fault.keys)):
        if earlier := next((other for other in kept if _share_a_cause(other, fault)), None):
            earlier.alike.append(fault)
        else:
            kept.append(fault)
    return kept


def _share_a_cause(first: Fault, second: Fault) -> bool:
    known = [first, *(other for other in first.alike if len(other.keys) == 1)]
    if any(_subjects(other) & _subjects(second) for other in known):
        return True
    # A line that raises has one cause. So has what fails on some draws, whatever else changes.
    is_general = "seed" in first.keys or not first.keys or first.symptom[-1].startswith("(")
    return is_general and first.symptom == second.symptom


def _subjects(fault: Fault) -> set[str]:
    """Its keys, and what they have in common with other keys."""
    subjects = set(fault.keys)
    for key, value in fault.keys.items():
        if key.startswith("channel."):  # the solver sees only the paths that come of it
            subjects.add("users")
        if key.startswith("comm.") and isinstance(value, list):
            subjects.add("users that differ")
        if key in ("array.n_tx", "array.n_rx") and fault.better:
            subjects.add("one count of antennas for the other")
    return subjects
