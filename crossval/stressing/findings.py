"""What `stress` tells the user, and the files that repeat each finding."""

import json
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crossval.hints.search import hints
from crossval.report.labels import listed, where_of
from crossval.stressing.base import Base
from crossval.stressing.changes import Keys
from crossval.stressing.faults import Fault
from crossval.stressing.trials import Bench, Trial
from solvers.problem import Summarised, Summary

_LONGEST_VALUE = 60  # characters
_ENDINGS = {
    "crashed": "crashes",
    "timed_out": "does not end",
    "invalid_output": "returns no valid design",
    "infeasible": "infeasible",
}


@dataclass(frozen=True)
class Finding:
    """One cause of failure that `stress` found.

    Attributes:
        kind: `crashed`, `timed_out`, `invalid_output`, `infeasible`, `suboptimal`, `ignored_key`,
            `inconsistent` or `unrepeatable`.
        keys: A dict from dotted scenario key to value. These are the fewest changes to the base
            that show the finding. It is empty if the base itself fails.
        statement: What happened, and the command that repeats it.
        scenario_file: The saved scenario, on the smallest frame that shows the finding.
        positions: The array on which the solver ran.
        traceback: If the solver raised an error: Python's traceback.
        passes_with: If the base itself fails: values of Table I with which it passes, as a dict.
    """

    kind: str
    keys: dict[str, Any]
    statement: str
    scenario_file: Path
    positions: str
    traceback: str = ""
    passes_with: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Stress(Summarised):
    """What `stress` returns. `print(result)` lists every finding.

    Attributes:
        runs: How many times the solver was called.
        findings: One `Finding` for each cause.
        notes: Sentences on what was not tested, and on losses that are not findings.
        study_file: A study of the findings' scenarios, for `record_baseline`. It is None if there
            is no finding.
    """

    runs: int
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    study_file: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether there is no finding."""
        return not self.findings

    def _headline(self) -> str:
        count = len(self.findings)
        found = {0: "No finding", 1: "1 finding"}.get(count, f"{count} findings")
        return f"{found} in {self.runs} runs of the solver."

    _outcome = "passed"

    def _summary(self) -> Summary:
        fields = {f"{n}. {f.kind}": f.statement for n, f in enumerate(self.findings, 1)}
        return Summary(self._headline(), fields)

    def __str__(self) -> str:
        parts = [f"{n}. {f.kind}: {f.statement}" for n, f in enumerate(self.findings, 1)]
        notes = "\n".join(f"Note: {note}" for note in self.notes)
        return "\n\n".join(filter(None, [self._headline(), *parts, notes]))


def account(fault: Fault, bench: Bench, cure: Keys) -> str:
    """What happened, in sentences."""
    cell = fault.trial.cell
    sentences = [*_happening(fault, bench), f"This was {where_of(cell.array)}."]
    if "sensing.radar_noise_dbm" in fault.keys:  # the only key whose attribute has another name
        sentences.append(
            "Your solver sees the radar's noise as instance.noise_dbm. The users' noise is "
            "instance.user_noise_dbm."
        )
    if cure:
        sentences.append(f"It passes with Table I's {settings(cure)}.")
    if (design := fault.trial.result.design) and fault.kind == "infeasible":
        sentences += [
            hint
            for hint in hints(cell.instance, design, cell.problem)
            if hint not in fault.trial.row["message"]
        ]
    others = [settings(other.keys) for other in fault.alike if len(other.keys) == 1]
    if others := [text for text in dict.fromkeys(others) if text != settings(fault.keys)]:
        sentences.append(f"It also fails with {'; '.join(others)}.")
    return " ".join(sentences)


def _happening(fault: Fault, bench: Bench) -> Iterator[str]:
    trial, control = fault.trial, fault.control
    usual, changed = _contrast(fault, bench.base)
    if fault.kind in _ENDINGS:
        ending = _ENDINGS[fault.kind]
        if control is None:
            verb = "is " if fault.kind == "infeasible" else ""
            yield f"The solver {verb}{ending} on the base scenario itself."
        else:
            link = "and" if fault.kind == "infeasible" else "but it"
            yield f"Feasible {usual}, {link} {ending} {changed}."
        yield _sentence(trial.row["message"].removeprefix("Infeasible: "))
        if "the memory limit" in trial.row["message"]:
            yield "If the solver needs that much, raise --memory-gb."
        return
    assert control is not None
    if fault.kind == "unrepeatable":
        yield f"Two runs with one seed gave two designs: {_score(control)} and {_score(trial)}."
        yield "Draw every random number from the solver's seed argument."
    elif fault.kind == "inconsistent":
        yield f"The solver gives {_score(control)} on the base, and {_score(trial)} {changed}."
        yield "Both scenarios pose the same problem."
    else:
        if fault.kind == "ignored_key":
            yield f"The design is the very same {usual} and {changed}."
        yield (
            f"It is {bench.loss_db(control):.2f} dB above our best design {usual}, and "
            f"{bench.loss_db(trial):.2f} dB above it {changed}. Both are at the solver's own "
            f"positions. The KKT residual is {trial.row['kkt_residual_waveform']:.2g}."
        )


def _contrast(fault: Fault, base: Base) -> tuple[str, str]:
    """The words for the scenario that passes, and for the one that fails."""
    if fault.equivalence:
        return "on the base", f"with {fault.equivalence}"
    if len(fault.keys) == 1:
        ((key, value),) = fault.keys.items()
        if (usual := base.value_of(key)) is not None:
            return f"with {settings({key: usual})}", f"with {_value(value)}"
    return "on the base", f"with {settings(fault.keys)}"


def settings(keys: Keys) -> str:
    return listed([_setting(key, value) for key, value in keys.items()] or [""])


def _setting(key: str, value: Any) -> str:
    if key == "users":
        return f"users that have {listed([str(len(user['paths'])) for user in value])} paths"
    text = _value(value)
    return f"{key} = {text}" if len(text) <= _LONGEST_VALUE else f"other values of {key}"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _score(trial: Trial) -> str:
    return f"{trial.row['objective_db']:.4f} dB" if trial.row["feasible"] else "no feasible one"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def repeating(trial: Trial, file: Path, solver: object, options: Mapping[str, Any]) -> str:
    """A command line, or a Python call if the solver or an option is a Python object."""
    cell, path = trial.cell, file.as_posix()
    arguments: dict[str, Any] = {"positions": cell.array}
    if cell.problem != "isac":
        arguments["problem"] = str(cell.problem)
    if trial.row["status"] in ("timed_out", "time_limit"):
        arguments["time_limit_s"] = cell.time_limit_s
    if isinstance(solver, str) and are_plain(options):
        words = ["crossval", "solve", path, "--solver", solver]
        for name, value in arguments.items():
            words += [f"--{name.removesuffix('_s').replace('_', '-')}", str(value)]
        for name, value in options.items():
            words += ["--option", f"{name}={json.dumps(value)}"]
        return " ".join(map(_quoted, words))
    shown = "".join(f", {name}={value!r}" for name, value in arguments.items())
    if options:
        shown += f", options={dict(options)!r}" if are_plain(options) else ", options=options"
    name = repr(solver) if isinstance(solver, str) else cell.label
    return f"crossval.solve({path!r}, {name}{shown})"


def are_plain(value: Any) -> bool:
    """Whether a command line and a study file can hold it."""
    if isinstance(value, Mapping):
        return all(isinstance(key, str) and are_plain(item) for key, item in value.items())
    return (
        all(map(are_plain, value))
        if type(value) is list
        else type(value) in (int, float, str, bool)
    )


def _quoted(word: str) -> str:
    """Double quotes work in the shells of Windows too."""
    if shlex.quote(word) == word or set(word) & set('"$`'):
        return shlex.quote(word)
    return f'"{word}"'
