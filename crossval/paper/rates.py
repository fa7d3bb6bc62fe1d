"""A probability measured by counting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rate:
    """`events` out of `trials`, with Clopper and Pearson's exact 95% interval."""

    events: int
    trials: int

    @property
    def value(self) -> float:
        return self.events / self.trials

    @property
    def interval(self) -> tuple[float, float]:
        from scipy.stats import beta

        misses = self.trials - self.events
        low = beta.ppf(0.025, self.events, misses + 1) if self.events else 0.0
        high = beta.ppf(0.975, self.events + 1, misses) if misses else 1.0
        return float(low), float(high)
