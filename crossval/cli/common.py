"""What every command shares: options, JSON output and exit codes."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console

from solvers.problem import Problem

EXIT_FINDING = 1
EXIT_UNUSABLE_INPUT = 2

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on standard output, nothing else.")
]
ProblemOption = Annotated[Problem, typer.Option(help="Joint, radar-only or comm-only.")]
PositionsOption = Annotated[
    str,
    typer.Option(help="dense, sparse, random, virtual, movable, or wavelengths such as 0,3,6."),
]


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' names and messages as they are."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(content: Mapping[str, Any]) -> None:
    """Print strict JSON: NaN and infinity become null."""
    print(json.dumps(_plain(content), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
