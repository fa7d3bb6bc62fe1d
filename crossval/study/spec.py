"""Studies, from a file or a dict, and the cells that they ask for."""

import itertools
import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from crossval.defaults import SOLVER_TIME_LIMIT_S, TARGET_DB
from crossval.files.draw import build_instance
from crossval.files.error_sizes import ErrorSizes
from crossval.files.export import scenario_keys
from crossval.files.keys import read_keys, tidy_keys
from crossval.files.remarks import Remarks, describe_sources
from crossval.files.scenario import gather_keys
from crossval.files.schema import SECTION_OF, Listed, Real, Scenario, Section, Whole, validate
from crossval.running.cell import Cell
from crossval.running.code import COMMAND_PREFIX
from crossval.running.functions import solver_fields
from crossval.study.named_arrays import array_fields, with_file_read
from solvers.methods.registry import BUILT_IN
from solvers.problem import InputError, Instance, Problem
from solvers.problem.arrays import refuse_moving

STUDY_VERSION = 1
MAX_CELLS = 200_000
OPTION_PREFIX = "options."  # of the column of a swept option
_KEPT_AS_GIVEN = "options", "h"
StudySource = str | Path | Mapping[str, Any]


def _as_table(entry: Any) -> Any:
    return {"name": entry} if isinstance(entry, str) or callable(entry) else entry


def _name_or_function(name: Any) -> Any:
    if not (name is None or isinstance(name, str) or callable(name)):
        raise ValueError("expected a solver's name, or in Python a function")
    return name.strip() if isinstance(name, str) else name


_Sweep = dict[str, Annotated[list[Any], Field(min_length=1), Listed]]


class SolverEntry(Section):
    name: Annotated[Any, BeforeValidator(_name_or_function)] = None
    command: list[str] | None = Field(None, min_length=1)
    label: str = ""
    problem: Problem | None = None
    options: dict[str, Any] = {}
    sweep: _Sweep = {}
    time_limit_s: Real | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.command is None):
            raise ValueError("give either name or command")
        if both := sorted(self.options.keys() & self.sweep.keys()):
            raise ValueError(f"{both[0]} is in both options and sweep; keep one of them")
        return self

    def variants(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """The fields and the tags of its cells, for each combination of the swept options."""
        solver = COMMAND_PREFIX + shlex.join(self.command) if self.command else self.name
        return [
            (
                solver_fields(solver, self.options | setting, self.label),
                {OPTION_PREFIX + name: _option_tag(value) for name, value in setting.items()},
            )
            for setting in _settings(self.sweep)
        ]


def _settings(sweep: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def _option_tag(value: Any) -> Any:
    """A table holds finite numbers and text. It is empty where a solver lacks the option."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    return getattr(value, "__name__", None) or str(value)


class StudyFile(Section):
    version: Whole = Field(STUDY_VERSION, ge=1, le=STUDY_VERSION)
    title: str = ""
    scenario: Any = None
    solver_folder: str = "."
    solvers: Annotated[list[Annotated[SolverEntry, BeforeValidator(_as_table)]], Listed] = Field(
        min_length=1
    )
    positions: Annotated[list[Annotated[Any, BeforeValidator(array_fields)]], Listed] = Field(
        [{"array": "movable"}], min_length=1
    )
    seeds: Annotated[list[Annotated[Whole, Field(ge=0, lt=2**53)]] | None, Listed] = Field(
        None, min_length=1
    )
    problem: Problem | None = None
    time_limit_s: Real = Field(SOLVER_TIME_LIMIT_S, gt=0)
    target_db: Real = Field(TARGET_DB, ge=0)
    robustness: ErrorSizes | None = None
    sweep: _Sweep = {}


def load_study(source: StudySource) -> tuple[list[Cell], dict[str, Any]]:
    """The study's cells, and its description for the manifest."""
    if isinstance(source, Mapping):
        name, folder, title, given = "study", Path(), "a study from Python", _with_lists(source)
    elif isinstance(source, str | Path):
        path = Path(source)
        name, folder, title, given = str(path), path.parent, path.stem, read_keys(path)
    else:
        raise InputError(f"a study is a file or a dict of keys, not a {type(source).__name__}")
    study = _validated(given, name)
    seeds: list[Any] = study.seeds or [None]
    solvers = [(entry, *variant) for entry in study.solvers for variant in entry.variants()]
    sources = _scenario_sources(study, name)
    solver_folder = folder / study.solver_folder
    if not solver_folder.is_dir():
        raise InputError(f"{name}: solver_folder {solver_folder} is not a folder")
    cells = []
    for own_tags, given_scenario in sources:
        remarks = Remarks()
        scenario = gather_keys(given_scenario, folder, remarks)
        for setting, seed in itertools.product(_settings(study.sweep), seeds):
            tags = own_tags | {
                key: str(value) if isinstance(value, list | dict) else value
                for key, value in setting.items()
            }
            changes = setting if seed is None else setting | {"seed": seed}
            instance = changed_instance(scenario, changes, f"{name}, scenario", remarks.files)
            arrays: list[Any] = [with_file_read(a, instance, folder) for a in study.positions]
            cells += [
                Cell(
                    instance,
                    problem=entry.problem or study.problem or default_problem(fields["solver"]),
                    seed=instance.seed,
                    time_limit_s=entry.time_limit_s or study.time_limit_s,
                    tags=tags | option_tags,
                    folder=str(solver_folder.absolute()),
                    **array,
                    **fields,
                )
                for array in arrays
                for entry, fields, option_tags in solvers
            ]
    refuse_repeats(cells, name)
    refuse_several_arrays(cells)
    about: dict[str, Any] = {"kind": "study", "title": study.title or title}
    about["sweep"] = [*sources[0][0], *study.sweep]
    about["target_db"] = study.target_db
    if options := list(dict.fromkeys(name for _, _, tags in solvers for name in tags)):
        about["swept_options"] = options
    if study.robustness:
        about["robustness"] = study.robustness.stored_keys()
    each = "each channel_seed" if "channel_seed" in study.sweep else ""
    return cells, about | {"sources": describe_sources(cells[0].instance, "each seed", each)}


def _with_lists(value: Any) -> Any:
    """In Python, a range, a tuple or an array can stand for a list. Options stay as they are."""
    if isinstance(value, Mapping):
        found = {k: v if k in ("options", "scenario") else _with_lists(v) for k, v in value.items()}
        if "name" in value and isinstance(value.get("sweep"), Mapping):
            found["sweep"] = {
                name: list(values) if isinstance(values, tuple | range | np.ndarray) else values
                for name, values in value["sweep"].items()
            }
        return found
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [*map(_with_lists, value)] if isinstance(value, list | tuple | range) else value


def _validated(given: Mapping[str, Any], name: str) -> StudyFile:
    keys = tidy_keys(given, name, keep=(*_KEPT_AS_GIVEN, "sweep"))  # options keep their case
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _dotted(tidy_keys(keys["sweep"], name, _KEPT_AS_GIVEN))
    _refuse_misplaced_keys(keys, name)
    study = validate(StudyFile, keys, name)
    if "seed" in study.sweep:
        raise InputError(f"{name}: list seeds under `seeds`, not under `sweep`")
    if misplaced := [key for key in study.sweep if key.startswith(OPTION_PREFIX)]:
        option = misplaced[0].removeprefix(OPTION_PREFIX)
        raise InputError(
            f"{name}: sweep an option in its solver's own table, as in "
            f"{{ name = ..., sweep = {{ {option} = [...] }} }}"
        )
    variants = sum(math.prod(map(len, entry.sweep.values())) for entry in study.solvers)
    axes: list[Any] = [study.positions, study.seeds or [0], *study.sweep.values()]
    if isinstance(study.scenario, list):
        axes.append(study.scenario)
    if (count := variants * math.prod(map(len, axes))) > MAX_CELLS:
        raise InputError(f"{name}: {count:,} cells are above the limit of {MAX_CELLS:,}")
    return study


def _refuse_misplaced_keys(keys: Mapping[str, Any], name: str) -> None:
    """A study's keys and its scenario's keys are easily written in each other's place."""
    inner = keys["scenario"] if isinstance(keys.get("scenario"), dict) else {}
    study_only = StudyFile.model_fields.keys() - Scenario.model_fields.keys()
    if misplaced := sorted(inner.keys() & study_only):
        raise InputError(
            f"{name}: {misplaced[0]} is a key of the study, but stands inside its scenario. In a "
            "TOML file, move that line above [scenario]"
        )
    if "solvers" not in keys and keys.keys() & set(SECTION_OF.values()):
        raise InputError(
            f"{name} is a scenario, not a study. A study lists its solvers, and names its "
            'scenario: solvers = ["pdd-ao"] and scenario = "FILE"'
        )


def _scenario_sources(study: StudyFile, name: str) -> list[tuple[dict[str, str], Any]]:
    """Each scenario with its tags. A list of files is swept, under the column `scenario`."""
    files = study.scenario
    if not isinstance(files, list | tuple):
        return [({}, _scenario_source(study, name))]
    if not files or not all(isinstance(file, str | Path) for file in files):
        raise InputError(f"{name}: a list under scenario must have one or more file names")
    return [({"scenario": Path(file).as_posix()}, file) for file in files]


def _scenario_source(study: StudyFile, name: str) -> Any:
    scenario = study.scenario
    if not isinstance(scenario, str | Path | dict | Instance | None):
        raise InputError(f"{name}: scenario must be a file name, a list of file names, or a table")
    if not isinstance(scenario, Instance):
        return scenario
    is_drawn = scenario.origin.drawn_users or scenario.origin.drawn_symbols
    if is_drawn and study.seeds not in (None, [scenario.seed]):
        raise InputError(
            f"{name}: an Instance is already drawn, so every seed would get the same channels. "
            "Give the scenario as its dict of keys or its file"
        )
    return scenario_keys(scenario)


def changed_instance(
    scenario: Mapping[str, Any], changes: Mapping[str, Any], source: str, files: Sequence[str] = ()
) -> Instance:
    """The instance with dotted keys such as `comm.qos_db` replaced. It came from `files`."""
    keys = dict(scenario)
    for dotted, value in changes.items():
        section, _, name = dotted.partition(".")
        if name and not isinstance(keys.get(section, {}), dict):
            raise InputError(
                f"{source}: {dotted} cannot be swept, because {section} is not a table"
            )
        keys[section] = keys.get(section, {}) | {name: value} if name else value
    instance = build_instance(keys, source, Remarks(files=list(files)))
    if not instance.origin.drawn_users and any(key.startswith("channel") for key in changes):
        raise InputError(f"{source}: sweeping channel keys has no effect, as all paths are listed")
    users = keys.get("users") or [{}]
    for name in ("qos_db", "noise_dbm"):
        own = [name in user for user in (users if isinstance(users, list) else [users])]
        if f"comm.{name}" in changes and all(own):
            raise InputError(f"{source}: sweeping comm.{name} has no effect, as every user has one")
    return instance


def default_problem(solver: str) -> Problem:
    """ISAC, except for the solvers that take radar alone."""
    return BUILT_IN[solver].problems[0] if solver in BUILT_IN else Problem.ISAC


def refuse_repeats(cells: list[Cell], source: str) -> None:
    (identity, count), *_ = Counter(tuple(cell.identity().items()) for cell in cells).most_common(1)
    if count > 1:
        named = ", ".join(f"{name} {value}" for name, value in identity)
        raise InputError(
            f"{source}: the cell with {named} appears twice. Give each variant of a solver its own "
            f"label, as in {{name = ..., label = ...}}"
        )


def refuse_several_arrays(cells: list[Cell]) -> None:
    if len({cell.array for cell in cells}) > 1:
        for cell in cells:
            refuse_moving(cell.instance, "arrays cannot be compared")


def _dotted(sweep: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted comm.qos_db as a nested table."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        flat |= (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat
