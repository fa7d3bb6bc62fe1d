"""A probability measured by counting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rate:
    """A probability that was measured by counting.

    Attributes:
        events: How often the event happened.
        trials: The number of trials.
    """

    events: int
    trials: int

    @property
    def value(self) -> float:
        """`events` divided by `trials`."""
        return self.events / self.trials

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's exact 95% confidence interval, as (low, high)."""
        from scipy.stats import beta

        misses = self.trials - self.events
        low = beta.ppf(0.025, self.events, misses + 1) if self.events else 0.0
        high = beta.ppf(0.975, self.events + 1, misses) if misses else 1.0
        return float(low), float(high)
