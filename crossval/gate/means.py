"""Each solver's paired mean change over the seeds, and whether it is clear."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import nctdtrinc, stdtrit

from crossval.gate.outcome import STEADY_DB, unit_of

LEAST_SEEDS = 5
FALSE_ALARMS = 0.03  # of all checks, however many means they have
_POWER = 0.9


@dataclass(frozen=True)
class MeanChange:
    """The change of one solver, array and swept value, over the seeds that are feasible in both.

    `low_db` and `high_db` are the ends of Student's 95% interval. The mean is `worse` above
    `limit_db`, and `improved` below its negative. A true loss of `detectable_db` is `worse` in 9
    of 10 checks. With too few seeds, `kind` is `not judged`.
    """

    group: str
    metric: str
    seeds: int
    kind: str
    mean_db: float
    low_db: float = math.nan
    high_db: float = math.nan
    limit_db: float = math.nan
    detectable_db: float = math.nan

    @property
    def name(self) -> str:
        return f"{self.group}, {self.metric}" if self.metric else self.group

    @property
    def change(self) -> str:
        """The mean with its interval."""
        mean = f"{self.mean_db:+.3f} {unit_of(self.metric)}"
        if self.seeds == 1:
            return f"{mean} on 1 seed, which gives no interval"
        interval = f"{self.low_db:+.3f} to {self.high_db:+.3f}"
        return f"{mean} over {self.seeds} seeds (95% interval {interval})"

    @property
    def sensitivity(self) -> str:
        if self.kind == "not judged":
            return f"Fewer than {LEAST_SEEDS} seeds are feasible, so each cell is judged alone."
        unit = unit_of(self.metric)
        return (
            f"It fails above {self.limit_db:+.3f} {unit}. A loss of {self.detectable_db:.3f} "
            f"{unit} would fail 9 of 10 checks."
        )


def mean_changes(
    differences: Mapping[tuple[str, str], Sequence[float]], tolerance: float
) -> tuple[MeanChange, ...]:
    """`differences` has new minus old for each group and metric.

    The false alarms are shared equally among the means that vary (Bonferroni's rule).
    """
    varying = sum(len(d) >= LEAST_SEEDS and np.ptp(d) > STEADY_DB for d in differences.values())
    level = 1 - FALSE_ALARMS / max(int(varying), 1)
    return tuple(_mean(*key, own, tolerance, level) for key, own in differences.items())


def _mean(
    group: str, metric: str, differences: Sequence[float], tolerance: float, level: float
) -> MeanChange:
    count, mean = len(differences), float(np.mean(differences))
    if count == 1:
        return MeanChange(group, metric, count, "not judged", mean)
    error = float(np.std(differences, ddof=1)) / math.sqrt(count)
    reach = float(stdtrit(count - 1, 0.975)) * error
    if count < LEAST_SEEDS:
        return MeanChange(group, metric, count, "not judged", mean, mean - reach, mean + reach)
    critical = float(stdtrit(count - 1, level))
    limit = max(critical * error, tolerance)
    # A loss must pass both the test and the tolerance.
    detectable = max(
        float(nctdtrinc(count - 1, 1 - _POWER, critical)) * error,
        tolerance + float(stdtrit(count - 1, _POWER)) * error,
    )
    return MeanChange(
        group,
        metric,
        count,
        "worse" if mean > limit else "improved" if mean < -limit else "unchanged",
        mean,
        low_db=mean - reach,
        high_db=mean + reach,
        limit_db=limit,
        detectable_db=detectable,
    )
