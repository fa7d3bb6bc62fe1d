"""What a baseline holds of one cell."""

import math
from collections.abc import Callable
from typing import Any

from crossval.files.schema import Section
from solvers.problem import Status

DEFAULT_TOLERANCE_DB = 0.02  # see docs/testing.md
STEADY_DB = 1e-3  # runs that differ by less are the same
_FLOOR_DB = -100.0  # a level below it is rounding


def _level(value_db: float) -> float:
    return max(value_db, _FLOOR_DB)


def _in_db(value: float) -> float:
    return 10 * math.log10(max(value, 10 ** (_FLOOR_DB / 10)))


# The columns that can be gated. Each function gives a loss, so that lower is always better.
METRICS: dict[str, Callable[[float], float]] = {
    "islr_db": _level,
    "range_doppler_islr_db": _level,
    "peak_range_sidelobe_db": _level,
    "peak_doppler_sidelobe_db": _level,
    "peak_angle_sidelobe_db": _level,
    "continuous_islr_db": _level,
    "continuous_range_sidelobe_db": _level,
    "continuous_doppler_sidelobe_db": _level,
    "papr_db": _level,
    "ser": _in_db,
    "pointing_error_deg": abs,
    "power_w": _in_db,
    "iterations": lambda count: _in_db(max(count, 1)),
    "illumination_w": lambda watts: -_in_db(watts),
    "ci_margin": lambda margin: -2 * _in_db(margin),
}


class Outcome(Section):
    """One cell. `objective_db` is the ISLR, or -20·log10(CI margin) for Comm-only.

    `range_db` is its least and greatest value under rounding-sized changes to the instance, if
    those moved it at all. `metrics` has further columns of its row, and `metric_ranges` theirs.
    """

    cell: dict[str, Any]
    instance: str
    status: Status
    feasible: bool
    objective_db: float | None
    range_db: tuple[float, float] | None = None
    relative_time: float
    message: str = ""
    metrics: dict[str, float] = {}
    metric_ranges: dict[str, tuple[float, float]] = {}

    @property
    def is_result(self) -> bool:
        """Whether the solver gave a design, or a proof that no design is feasible."""
        return self.status.claims_success or self.status is Status.INFEASIBLE

    @property
    def scatter_db(self) -> float:
        low, high = self.range_db or (0, 0)
        return high - low

    @property
    def is_scattered(self) -> bool:
        """Whether its runs differ by more than the gate's default tolerance."""
        return self.scatter_db > DEFAULT_TOLERANCE_DB

    @property
    def reason(self) -> str:
        return f"{self.status}. {self.message}".strip()

    @property
    def name(self) -> str:
        return _named(self.cell)

    @property
    def group(self) -> str:
        """The name that it shares with the same cell on other seeds."""
        return _named({key: value for key, value in self.cell.items() if key != "seed"})

    def of_metric(self, metric: str) -> "Outcome":
        """The same cell with this metric's loss as its objective."""
        loss = METRICS[metric]
        value = self.metrics.get(metric)
        ends = sorted(map(loss, self.metric_ranges.get(metric, ())))
        update = {"objective_db": None if value is None else loss(value), "range_db": ends or None}
        return self.model_copy(update=update)

    def with_metric_of(self, other: "Outcome", metric: str) -> "Outcome":
        def merged(own: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
            kept = {name: value for name, value in own.items() if name != metric}
            return kept | {name: value for name, value in theirs.items() if name == metric}

        metrics = merged(self.metrics, other.metrics)
        ranges = merged(self.metric_ranges, other.metric_ranges)
        return self.model_copy(update={"metrics": metrics, "metric_ranges": ranges})


def unit_of(metric: str) -> str:
    return "degrees" if metric.endswith("_deg") else "dB"


def _named(cell: dict[str, Any]) -> str:
    ordered = sorted(cell.items(), key=lambda item: (item[0] != "solver", item[0]))
    return ", ".join(f"{key}={_canonical(value)}" for key, value in ordered)


def _canonical(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
