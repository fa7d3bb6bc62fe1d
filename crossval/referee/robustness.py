"""What is left of a design when the antennas, the channel or the target are not as assumed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crossval.referee.continuous import continuous_islr_db
from crossval.referee.definitions import ci_rotations, ci_thresholds, received
from crossval.referee.symbol_errors import ser_of
from solvers.problem import FEASIBILITY_TOLERANCE, Design, Instance

COLUMNS = ["error", "size", "continuous_islr_db", "continuous_islr_db_90"]
COLUMNS += ["ser", "ci_failure_share", "trials"]
NO_PATHS = (
    "The rows for position errors and channel errors cannot be given. They need the users' paths, "
    "and the scenario has channel matrices H."
)
_POSITION_STREAM, _GAIN_STREAM = 4, 5  # a scenario draws from the streams 1 to 3
Row = dict[str, Any]


def robustness_rows(
    instance: Instance,
    design: Design,
    *,
    position: Sequence[float],
    channel: Sequence[float],
    target: Sequence[float],
    trials: int,
    seed: int | None,
) -> list[Row]:
    """One row for each error and size. The waveform is held.

    The random errors depend only on the seed, so all designs and all sizes share them.
    """
    seed = instance.seed if seed is None else seed
    rows = []
    for size in position if instance.antennas_can_move else ():
        moved = list(_misplaced(design, size, trials, seed))
        levels = [continuous_islr_db(instance, other) for other in moved]
        rows.append(_row("position", size, levels, [_link(instance, other) for other in moved]))
    nominal_db = continuous_islr_db(instance, design)
    for size in channel if instance.antennas_can_move else ():
        links = [_link(other, design) for other in _faded(instance, size, trials, seed)]
        rows.append(_row("channel", size, [nominal_db], links))
    for size in target:
        angles = (instance.target_deg + side * size for side in (-1, 1))
        levels = [
            continuous_islr_db(replace(instance, target_deg=angle), design)
            for angle in angles
            if abs(angle) <= 90
        ]
        rows.append(_row("target", size, [float(np.max(levels))], [_link(instance, design)]))
    return rows


def _misplaced(design: Design, deviation: float, trials: int, seed: int) -> Iterator[Design]:
    rng = np.random.default_rng([seed, _POSITION_STREAM])
    for errors in rng.standard_normal((trials, design.positions.size)):
        yield Design(design.x, design.positions + deviation * errors)


def _faded(instance: Instance, power_db: float, trials: int, seed: int) -> Iterator[Instance]:
    rng = np.random.default_rng([seed, _GAIN_STREAM])
    deviation = math.sqrt(10 ** (power_db / 10) / 2)
    for _ in range(trials):
        errors = [rng.standard_normal(2 * user.gains.size).view(complex) for user in instance.users]
        users = tuple(
            replace(user, gains=user.gains * (1 + deviation * own))
            for user, own in zip(instance.users, errors, strict=True)
        )
        yield replace(instance, users=users)


def _link(instance: Instance, design: Design) -> tuple[float, float]:
    """The SER, and the share of the received symbols that miss their CI region."""
    heard = received(instance, design)
    margins = (ci_rotations(instance) * heard).real.min(axis=0) / ci_thresholds(instance)
    return ser_of(instance, heard), float((1 - margins > FEASIBILITY_TOLERANCE).mean())


def _row(error: str, size: float, levels_db: list[float], links: list[tuple[float, float]]) -> Row:
    values = *np.quantile(levels_db, [0.5, 0.9]).tolist(), *np.mean(links, axis=0).tolist()
    return dict(zip(COLUMNS, (error, float(size), *values, len(links)), strict=True))
