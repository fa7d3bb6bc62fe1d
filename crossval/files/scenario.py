"""Reading scenarios, and exporting the exact instance."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossval.files.atomic import write_text
from crossval.files.draw import build_instance, scenario_keys
from crossval.files.instance_mat import read_instance_mat, write_instance_mat
from crossval.files.keys import read_keys, tidy_keys
from crossval.files.path_table import PathTableEntry, read_path_table
from crossval.files.schema import validate
from crossval.files.variables import is_array_file
from solvers.problem import InputError, Instance

ScenarioSource = Instance | Mapping[str, Any] | str | Path | None


def load_scenario(source: ScenarioSource = None) -> Instance:
    """The instance for a file, for nested keys or, given nothing, for the paper's Table I.

    Files may be TOML, JSON, an exported .mat, or a CSV path table with Table I around it.
    """
    if isinstance(source, Instance):
        return source
    name = str(source) if isinstance(source, str | Path) else "scenario"
    return build_instance(gather_keys(source, Path()), name)


def gather_keys(source: Mapping[str, Any] | str | Path | None, folder: Path) -> dict[str, Any]:
    """A scenario's keys, not yet validated, with any path table read in as `users`."""
    name = "scenario"
    if isinstance(source, str | Path):
        path = folder / source
        name, folder = str(path), path.parent
        if path.suffix.lower() in (".csv", ".tsv"):
            source = {"path_table": {"file": path.name}}
        else:
            source = read_instance_mat(path) if is_array_file(path) else read_keys(path)
    keys: dict[str, Any] = tidy_keys(source or {}, name)
    keys.pop("task", None)  # what an external solver is asked to do, beside the instance
    if "path_table" in keys:
        if "users" in keys:
            raise InputError(f"{name}: give users or path_table, not both")
        table = validate(PathTableEntry, keys.pop("path_table"), f"{name}, path_table")
        keys["users"] = read_path_table(folder / table.file, table.convention)
    return keys


def export_scenario(scenario: ScenarioSource, path: str | Path) -> None:
    """Write the exact instance as .mat or .json. Both read back as a scenario."""
    write_instance(load_scenario(scenario), Path(path))


def write_instance(instance: Instance, path: Path, task: Mapping[str, Any] | None = None) -> None:
    keys = scenario_keys(instance) | ({"task": task} if task else {})
    if path.suffix.lower() == ".mat":
        write_instance_mat(path, keys)
    elif path.suffix.lower() == ".json":
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in keys.items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")
    else:
        raise InputError(f"{path}: an instance is exported as .mat or .json")
