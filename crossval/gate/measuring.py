"""Running a gate's cells, and running them again under changes of the size of rounding errors."""

import math
import tempfile
import time
from collections.abc import Callable, Container
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.gate.outcome import METRICS, STEADY_DB, Outcome
from crossval.running.cell import Cell
from crossval.study.pipeline import Execution, executed

_NUDGE = 1e-10  # far below the feasibility tolerance, and just enough to change every rounding


def calibration_seconds() -> float:
    """The best of several runs of a fixed mix of small-array NumPy and interpreter work."""
    waveform = np.exp(1j * np.arange(512.0 * 6)).reshape(512, 6)
    times = []
    with threadpool_limits(1):
        for _ in range(5):
            began = time.perf_counter()
            for _ in range(400):
                gram = waveform.conj().T @ waveform + np.eye(6)
                np.exp(1j * np.abs(waveform @ np.linalg.inv(gram)))
            times.append(time.perf_counter() - began)
    return min(times)


def probed(
    cells: list[Cell],
    outcomes: list[Outcome],
    names: Container[str],
    probes: int,
    run: Callable[[list[Cell]], list[Outcome]],
) -> list[Outcome]:
    """`outcomes`, with each named one's range under rounding, and its shortest time."""
    chosen = [i for i, outcome in enumerate(outcomes) if outcome.name in names]
    nudged = [_nudged(cells[i], step) for i in chosen for step in range(1, probes + 1)]
    again, result = run(nudged) if nudged else [], list(outcomes)
    for place, i in enumerate(chosen):
        runs = [outcomes[i], *again[place * probes : (place + 1) * probes]]
        alike = [other for other in runs if other.status is outcomes[i].status]
        found: dict[str, Any] = {"relative_time": min(other.relative_time for other in alike)}
        if outcomes[i].feasible:
            runs = [other for other in runs if other.feasible]
            found["range_db"] = _range([other.objective_db for other in runs], float)
            ranges = {
                name: _range([other.metrics.get(name) for other in runs], METRICS[name])
                for name in outcomes[i].metrics
            }
            found["metric_ranges"] = {name: ends for name, ends in ranges.items() if ends}
        result[i] = outcomes[i].model_copy(update=found)
    return result


def _range(
    values: list[float | None], loss: Callable[[float], float]
) -> tuple[float, float] | None:
    """The values with the least and the greatest loss, unless they are the same."""
    known = sorted((value for value in values if value is not None), key=loss)
    return (known[0], known[-1]) if known and loss(known[-1]) - loss(known[0]) > STEADY_DB else None


def _nudged(cell: Cell, step: int) -> Cell:
    """The gains change ISAC's arithmetic, and the target angle radar's."""
    instance = cell.instance
    users = tuple(replace(user, gains=user.gains * (1 + step * _NUDGE)) for user in instance.users)
    target_deg = instance.target_deg - math.copysign(step * _NUDGE, instance.target_deg)
    if (matrices := instance.channel_matrices) is not None:
        instance = replace(instance, channel_matrices=matrices * (1 + step * _NUDGE))
    return replace(cell, instance=replace(instance, users=users, target_deg=target_deg))


def outcomes_of(cells: list[Cell], execution: Execution, unit_s: float) -> list[Outcome]:
    """Always in an empty folder: a gate that reused stored cells could miss a change."""
    about = {"kind": "study", "title": "gate"}
    cells = [replace(cell, records_iterates=False) for cell in cells]
    with (
        tempfile.TemporaryDirectory(prefix="crossval-") as folder,
        executed(cells, Path(folder), about, execution) as store,
    ):
        keys = [entry["key"] for entry in store.manifest()["cells"]]
        rows = [(store.cell(key) or {})["row"] for key in keys]
    return [
        Outcome(
            cell=cell.identity(),
            instance=cell.instance.fingerprint[:16],
            status=row["status"],
            feasible=row["feasible"],
            objective_db=round(row["objective_db"], 6)
            if math.isfinite(row["objective_db"])
            else None,
            relative_time=float(f"{row['solve_seconds'] / unit_s:.2g}"),
            message="" if row["feasible"] else row["message"],
            metrics={
                name: float(f"{row[name]:.7g}")
                for name in METRICS
                if row["feasible"] and math.isfinite(row[name])
            },
        )
        for cell, row in zip(cells, rows, strict=True)
    ]
