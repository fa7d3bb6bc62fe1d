"""Study files, and the cells that they ask for."""

import itertools
import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from crossval.defaults import SOLVER_TIME_LIMIT_S
from crossval.files.draw import build_instance
from crossval.files.keys import read_keys, tidy_keys
from crossval.files.remarks import Remarks, describe_sources
from crossval.files.scenario import gather_keys
from crossval.files.schema import Listed, Real, Section, Whole, validate
from crossval.running.cell import Cell
from crossval.running.code import COMMAND_PREFIX
from solvers.methods.registry import BUILT_IN
from solvers.problem import InputError, Instance, Problem
from solvers.problem.arrays import array_name, refuse_moving

STUDY_VERSION = 1
MAX_CELLS = 200_000


def _as_table(entry: Any) -> Any:
    return {"name": entry} if isinstance(entry, str) else entry


def _as_array_name(entry: Any) -> Any:
    numbers = isinstance(entry, list) and all(isinstance(value, int | float) for value in entry)
    return array_name(entry) if isinstance(entry, str) or numbers else entry


class SolverEntry(Section):
    name: str | None = None
    command: list[str] | None = Field(None, min_length=1)
    label: str = ""
    problem: Problem | None = None
    options: dict[str, Any] = {}
    time_limit_s: Real | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.command is None):
            raise ValueError("give either name or command")
        return self

    @property
    def solver(self) -> str:
        return COMMAND_PREFIX + shlex.join(self.command) if self.command else str(self.name).strip()


class StudyFile(Section):
    version: Whole = Field(STUDY_VERSION, ge=1, le=STUDY_VERSION)
    title: str = ""
    scenario: Any = None
    solvers: Annotated[list[Annotated[SolverEntry, BeforeValidator(_as_table)]], Listed] = Field(
        min_length=1
    )
    positions: Annotated[list[Annotated[str, BeforeValidator(_as_array_name)]], Listed] = Field(
        ["movable"], min_length=1
    )
    seeds: Annotated[list[Annotated[Whole, Field(ge=0, lt=2**53)]] | None, Listed] = Field(
        None, min_length=1
    )
    problem: Problem | None = None
    time_limit_s: Real = Field(SOLVER_TIME_LIMIT_S, gt=0)
    sweep: dict[str, Annotated[list[Any], Field(min_length=1), Listed]] = {}


def load_study(path: Path) -> tuple[list[Cell], dict[str, Any]]:
    """The study's cells, and its description for the manifest."""
    keys = tidy_keys(read_keys(path), str(path), keep=("options", "h"))
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _dotted(keys["sweep"])
    study = validate(StudyFile, keys, str(path))
    if not isinstance(study.scenario, str | dict | None):
        raise InputError(f"{path}: scenario must be a file name or a table")
    if "seed" in study.sweep:
        raise InputError(f"{path}: list seeds under `seeds`, not under `sweep`")
    seeds: list[Any] = study.seeds or [None]
    axes: list[list[Any]] = [study.solvers, study.positions, seeds, *study.sweep.values()]
    if (count := math.prod(map(len, axes))) > MAX_CELLS:
        raise InputError(f"{path}: {count:,} cells are above the limit of {MAX_CELLS:,}")
    folder = path.absolute().parent
    remarks = Remarks()
    scenario = gather_keys(study.scenario, path.parent, remarks)
    cells = []
    for values in itertools.product(*study.sweep.values()):
        setting = dict(zip(study.sweep, values, strict=True))
        tags = {
            key: str(value) if isinstance(value, list) else value for key, value in setting.items()
        }
        for seed in seeds:
            changes = setting if seed is None else setting | {"seed": seed}
            instance = changed_instance(scenario, changes, f"{path}, scenario", remarks.files)
            cells += [
                _cell(study, entry, instance, array, tags, folder)
                for array in study.positions
                for entry in study.solvers
            ]
    refuse_repeats(cells, str(path))
    refuse_several_arrays(cells)
    about = {"kind": "study", "title": study.title or path.stem, "sweep": list(study.sweep)}
    return cells, about | {"sources": describe_sources(cells[0].instance, "each seed")}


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
    if not instance.origin.drawn_users and any(key.startswith("channel.") for key in changes):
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
            f"{source}: the cell with {named} appears twice; give variants of a solver a label"
        )


def refuse_several_arrays(cells: list[Cell]) -> None:
    if len({cell.array for cell in cells}) > 1:
        refuse_moving(cells[0].instance, "arrays cannot be compared")


def _cell(
    study: StudyFile,
    entry: SolverEntry,
    instance: Instance,
    array: str,
    tags: dict[str, Any],
    folder: Path,
) -> Cell:
    return Cell(
        instance,
        entry.solver,
        array,
        entry.problem or study.problem or default_problem(entry.solver),
        instance.seed,
        entry.options,
        entry.time_limit_s or study.time_limit_s,
        entry.label,
        tags,
        str(folder),
    )


def _dotted(sweep: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted comm.qos_db as a nested table."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        flat |= (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat
