"""One design under errors in the positions, in the channel and in the target's angle."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from crossval.defaults import (
    CHANNEL_ERRORS_DB,
    POSITION_ERRORS,
    ROBUSTNESS_TRIALS,
    TARGET_ERRORS_DEG,
)
from crossval.files.design import as_design
from crossval.files.error_sizes import ErrorSizes
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.files.schema import validate
from crossval.referee.assessment import checked_design
from crossval.referee.robustness import COLUMNS, NO_PATHS, robustness_rows
from solvers.problem import DesignLike, InputWarning

if TYPE_CHECKING:
    import pandas as pd


def robustness(
    design: DesignLike | str | Path,
    scenario: ScenarioSource,
    *,
    position: Sequence[float] = POSITION_ERRORS,
    channel: Sequence[float] = CHANNEL_ERRORS_DB,
    target: Sequence[float] = TARGET_ERRORS_DEG,
    trials: int = ROBUSTNESS_TRIALS,
    seed: int | None = None,
) -> "pd.DataFrame":
    """Measure a design under errors. The waveform is held.

    With channel matrices H, only the target's rows can be given, and a warning says so.

    Args:
        design: A `Design`, a pair (x, positions), a `Result`, or a design file.
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        position: Standard deviations of each antenna's Gaussian error, in wavelengths.
        channel: Powers of the complex Gaussian error in each path's gain, in dB relative to that
            gain. `-math.inf` is no error.
        target: Distances of the true target from the assumed angle, in degrees.
        trials: The number of random errors of each size.
        seed: The seed of the errors. The default is the scenario's. Designs with one seed get the
            same errors.

    Returns:
        A DataFrame with one row for each `error` and `size`. `continuous_islr_db` is the median
        over the `trials`, and `continuous_islr_db_90` is the 90% quantile. `ser` and
        `ci_failure_share` are means. A target's row gives the worse side.
    """
    import pandas as pd

    given = {"position": position, "channel": channel, "target": target}
    sizes = validate(ErrorSizes, given | {"trials": trials, "seed": seed}, "robustness")
    instance = load_scenario(scenario)
    checked = checked_design(instance, as_design(design, instance))
    if not instance.antennas_can_move and (sizes.position or sizes.channel):
        warnings.warn(NO_PATHS, InputWarning, stacklevel=2)
    return pd.DataFrame(robustness_rows(instance, checked, **dict(sizes)), columns=COLUMNS)
