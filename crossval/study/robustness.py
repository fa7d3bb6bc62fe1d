"""Each design of a study under errors. The rows are stored beside its cell, so a study resumes."""

import hashlib
import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from crossval.files.design import load_design
from crossval.files.error_sizes import ErrorSizes
from crossval.files.keys import read_versioned, write_versioned
from crossval.files.scenario import load_scenario
from crossval.referee.robustness import COLUMNS, Row, robustness_rows
from crossval.running.machine import checked_jobs
from crossval.running.own_code import digest_of
from crossval.running.progress import progress_bar
from crossval.study.pipeline import Execution
from solvers.problem import InputError

if TYPE_CHECKING:
    import pandas as pd

_VERSION = 1


def measure_robustness(
    folder: Path, table: "pd.DataFrame", keys: dict[str, Any], execution: Execution
) -> None:
    """Store the rows of each design that lacks them. `keys` are the manifest's sizes."""
    code, sizes = digest_of("crossval.referee.robustness"), ErrorSizes.model_validate(keys)
    cells = [*_with_designs(table.drop_duplicates("key"))]
    todo = [cell for cell in cells if _stored(folder, cell, keys).get("code") != code]

    def measure(cell: dict[Any, Any]) -> str:
        instance = load_scenario(folder / cell["scenario_file"])
        design = load_design(folder / cell["design_file"], instance)
        rows = robustness_rows(instance, design, **dict(sizes))
        content = {"inputs": _inputs(folder, cell, keys), "code": code, "rows": rows}
        write_versioned(_path(folder, cell), "robustness", _VERSION, content, None)
        return f"{cell['solver']}, {cell['array']}"

    stored, pool = len(cells) - len(todo), ThreadPoolExecutor(checked_jobs(execution.jobs))
    with (
        threadpool_limits(1),
        progress_bar(len(cells), stored, execution.progress, "designs under errors") as advance,
    ):
        try:
            for name in pool.map(measure, todo):
                advance(name)
        finally:
            pool.shutdown(cancel_futures=True)


def robustness_table(
    folder: Path, table: "pd.DataFrame", keys: dict[str, Any] | None, identity: list[str]
) -> "pd.DataFrame":
    """The stored rows that are current, each after the `identity` columns of its cell."""
    import pandas as pd

    rows = [
        {name: cell[name] for name in identity} | _restored(row)
        for cell in (_with_designs(table) if keys else ())
        for row in _stored(folder, cell, keys or {}).get("rows", [])
    ]
    return pd.DataFrame(rows, columns=[*identity, *COLUMNS])


def _with_designs(table: "pd.DataFrame") -> Iterator[dict[Any, Any]]:
    return iter(table[table["design_file"] != ""].to_dict("records"))


def _restored(row: Row) -> Row:
    """JSON holds both NaN and a size of -inf dB as null."""
    missing = (name for name, value in row.items() if value is None)
    return row | {name: -math.inf if name == "size" else math.nan for name in missing}


def _stored(folder: Path, cell: dict[Any, Any], keys: dict[str, Any]) -> dict[str, Any]:
    with suppress(InputError, OSError):
        content = read_versioned(_path(folder, cell), "robustness", _VERSION)
        if content.get("inputs") == _inputs(folder, cell, keys):
            return content
    return {}


def _inputs(folder: Path, cell: dict[Any, Any], keys: dict[str, Any]) -> str:
    settings = json.dumps(keys, sort_keys=True).encode()
    return hashlib.sha256((folder / cell["design_file"]).read_bytes() + settings).hexdigest()


def _path(folder: Path, cell: dict[Any, Any]) -> Path:
    return folder / "cells" / f"robustness-{cell['key']}.json"
