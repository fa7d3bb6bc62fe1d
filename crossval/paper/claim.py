"""One claim of the paper, as a quantity measured on every draw, and the tables it is read from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from crossval.paper.experiments import SCHEMES
from crossval.paper.measurements import ZF_AT_QOS

DB_TOLERANCE, PD_TOLERANCE = 1.0, 0.05


@dataclass(frozen=True, eq=False)
class Claim:
    """The paper says that `quantity` stands in `relation` to `paper`.

    `values` has the quantity on each draw, by seed, under one set of readings. With `fitted`, a
    setting was chosen to give the paper's value. `weak` says why the check is weak, if it is.
    """

    id: str
    statement: str
    quantity: str
    unit: str
    values: pd.Series
    relation: Literal["=", ">", "<", "at least", "at most"] = ">"
    paper: float = 0.0
    tolerance: float = 0.0
    fitted: bool = False
    weak: str = ""


def wide(rows: pd.DataFrame, value: str, by: Sequence[str] = ()) -> pd.DataFrame:
    """Schemes as columns, indexed by seed and `by`. A scheme with no design is NaN."""
    table = rows.groupby(["seed", *by, "scheme"])[value].first().unstack("scheme")
    return table.reindex(columns=[*SCHEMES, ZF_AT_QOS]).astype(float)


def least(values: pd.DataFrame | pd.Series) -> pd.Series:
    """The worst case in each draw, over the comparisons that could be made."""
    worst = values.min(axis=1) if isinstance(values, pd.DataFrame) else values
    return worst.groupby("seed").min()


def highest(table: pd.DataFrame, schemes: Sequence[str]) -> pd.Series:
    """The greatest value of these schemes. It is NaN on a draw that lacks one of them."""
    return table[list(schemes)].max(axis=1, skipna=False)


def lowest(table: pd.DataFrame, schemes: Sequence[str]) -> pd.Series:
    """The least value of these schemes. It is NaN on a draw that lacks one of them."""
    return table[list(schemes)].min(axis=1, skipna=False)


def share_positive(values: pd.DataFrame | pd.Series) -> pd.Series:
    """In each draw, over the comparisons that could be made."""
    table = pd.DataFrame(values)
    positive, made = (part.sum(axis=1).groupby("seed").sum() for part in (table > 0, table.notna()))
    return positive / made.where(made > 0)


def steps(values: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Changes along the innermost index level."""
    return values.groupby(values.index.names[:-1]).diff()
