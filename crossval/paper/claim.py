"""One claim of the paper, as a quantity measured on every draw, and the tables it is read from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from crossval.paper.experiments import BEST, PROPOSED, SCHEMES, UNIFORM_STARTS
from crossval.paper.measurements import ZF_AT_QOS

DB_TOLERANCE, PD_TOLERANCE = 1.0, 0.05
START = "the starting array"
MOVABLE = {
    "PDD-AO": PROPOSED,
    "PDD-AO from dense and sparse": UNIFORM_STARTS,
    "the position search": BEST,
}


class Reading(NamedTuple):
    """The quantity by seed under one choice of a `setting` that the paper leaves open."""

    name: str
    setting: str
    values: pd.Series


@dataclass(frozen=True, eq=False)
class Claim:
    """The paper says that `quantity` stands in `relation` to `paper`.

    The first reading is our default. With `conflict`, the readings are the paper's equation and its
    text. With `fitted`, the first reading was chosen to give the paper's value.
    """

    id: str
    statement: str
    quantity: str
    unit: str
    readings: list[Reading]
    relation: Literal["=", ">", "<", "at least", "at most"] = ">"
    paper: float = 0.0
    tolerance: float = 0.0
    conflict: bool = False
    fitted: bool = False


def only(values: pd.Series) -> list[Reading]:
    return [Reading("default", "", values)]


def by_start(quantity: Callable[[str], pd.Series], count: int = len(MOVABLE)) -> list[Reading]:
    """`quantity` of the first `count` movable schemes. The paper names no starting array."""
    return [Reading(name, START, quantity(scheme)) for name, scheme in MOVABLE.items()][:count]


def wide(rows: pd.DataFrame, value: str, by: Sequence[str] = ()) -> pd.DataFrame:
    """Schemes as columns, indexed by seed and `by`. A scheme with no design is NaN."""
    table = rows.groupby(["seed", *by, "scheme"])[value].first().unstack("scheme")
    return table.reindex(columns=[*SCHEMES, ZF_AT_QOS]).astype(float)


def least(values: pd.DataFrame | pd.Series) -> pd.Series:
    """The worst case in each draw, over the comparisons that could be made."""
    worst = values.min(axis=1) if isinstance(values, pd.DataFrame) else values
    return worst.groupby("seed").min()


def share_positive(values: pd.DataFrame | pd.Series) -> pd.Series:
    """In each draw, over the comparisons that could be made."""
    table = pd.DataFrame(values)
    positive, made = (part.sum(axis=1).groupby("seed").sum() for part in (table > 0, table.notna()))
    return positive / made.where(made > 0)


def steps(values: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Changes along the innermost index level."""
    return values.groupby(values.index.names[:-1]).diff()
