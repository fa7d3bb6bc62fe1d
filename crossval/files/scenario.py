"""Reading scenario files."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossval.files.draw import build_instance
from solvers.problem import Instance

ScenarioSource = Instance | Mapping[str, Any] | str | Path | None


def read_scenario_keys(path: Path) -> dict[str, Any]:
    """The nested keys of a scenario file, not yet validated."""
    text = path.read_text()
    return tomllib.loads(text) if path.suffix == ".toml" else json.loads(text)


def load_scenario(source: ScenarioSource = None) -> Instance:
    """The instance for a file, for nested keys or, given nothing, for the paper's Table I."""
    if isinstance(source, Instance):
        return source
    if isinstance(source, str | Path):
        return build_instance(read_scenario_keys(Path(source)), str(source))
    return build_instance(source or {})
