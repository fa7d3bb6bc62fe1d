"""The paper's claims about detecting a weak target beside a strong one, in our words."""

from collections.abc import Callable, Iterator

import pandas as pd

from crossval.paper.claim import (
    MOVABLE,
    PD_TOLERANCE,
    START,
    Claim,
    Reading,
    by_start,
    least,
    steps,
    wide,
)
from crossval.paper.detection import NEAR_FIELD, PAPER_PD, REFITTED
from crossval.paper.experiments import COMM, FPA, PROPOSED, RADAR, ZF
from crossval.paper.measurements import Measurements

_SLACK = 0.01  # a difference in Pd this small is none
_RIVALS = [*FPA, ZF, COMM]
_DRAWN = [PROPOSED, RADAR, *_RIVALS]
_RANGES = "the targets' ranges"
Tables = dict[str, pd.DataFrame]


def detection_claims(data: Measurements) -> Iterator[Claim]:
    yield from _at_one_rate(data)
    yield from _against_rcs(data)


def gain_shares(data: Measurements, movable: str = PROPOSED) -> pd.DataFrame:
    """MA's gain in Pd over each rival, by geometry and seed: what would remain if neither had
    sidelobes, which is `illumination`'s part, and the rest."""
    real, clear = (
        wide(data.chances, name, ["geometry"]) for name in ("pd", "pd_without_sidelobes")
    )
    gains = {
        name: table[_RIVALS].rsub(table[movable], axis=0).stack()
        for name, table in (("gain", real), ("illumination", clear))
    }
    table = pd.DataFrame(gains).dropna().reset_index()
    table = table[table["geometry"] != REFITTED]
    return table.assign(sidelobes=table["gain"] - table["illumination"])


def _by_geometry(data: Measurements, rows: pd.DataFrame, by: list[str]) -> Tables:
    return {
        where.name: wide(rows[rows["geometry"] == where.name], "pd", by)
        for where in data.geometries
    }


def _readings(
    tables: Tables, quantity: Callable[[pd.DataFrame, str], pd.Series], starts: bool = False
) -> list[Reading]:
    """Each geometry, and with `starts` the other movable schemes in the first."""
    found = [Reading(name, _RANGES, quantity(table, PROPOSED)) for name, table in tables.items()]
    first, others = next(iter(tables.values())), list(MOVABLE.items())[1:] * starts
    return found + [Reading(name, START, quantity(first, ma)) for name, ma in others]


def _at_one_rate(data: Measurements) -> Iterator[Claim]:
    tables = _by_geometry(data, data.chances, [])

    def own(scheme: str) -> list[Reading]:
        found = [Reading(name, _RANGES, table[scheme]) for name, table in tables.items()]
        rows = data.chances[data.chances["geometry"] == REFITTED]
        if len(rows) and scheme != PROPOSED:
            found.append(Reading(REFITTED, START, wide(rows, "pd")[scheme]))
        return found

    papers = dict(zip((PROPOSED, *FPA), (PAPER_PD, 0.231, 0.119, 0.112), strict=True))
    for name, (scheme, paper) in zip(
        ("ma", "dense", "random", "sparse"), papers.items(), strict=True
    ):
        yield Claim(
            f"pd-{name}",
            f"{scheme}'s Pd at Pfa = 1e-3 is about {paper:.3f}",
            "its Pd",
            "Pd",
            own(scheme),
            "=",
            paper,
            PD_TOLERANCE,
            fitted=scheme == PROPOSED and data.geometries[0].is_fitted,
        )
    for name, scheme in (("zf", ZF), ("comm", COMM)):
        yield Claim(
            f"pd-{name}",
            f"{scheme}'s Pd at Pfa = 1e-3 is below 0.05",
            "its Pd",
            "Pd",
            own(scheme),
            "<",
            0.05,
        )
    yield Claim(
        "pd-ma-leads",
        "MA detects more than the FPA schemes, ZF and Comm-only",
        "its least lead at Pfa = 1e-3",
        "Pd difference",
        _readings(tables, lambda t, ma: t[ma] - t[_RIVALS].max(axis=1, skipna=False), True),
    )
    yield Claim(
        "pd-radar-leads",
        "Radar-only detects the most",
        "its least lead at Pfa = 1e-3",
        "Pd difference",
        _readings(tables, lambda t, ma: t[RADAR] - t[[ma, *_RIVALS]].max(axis=1)),
        ">",
        -_SLACK,
    )
    roc = wide(data.roc, "pd", ["pfa"])
    yield Claim(
        "roc-near-radar",
        "MA's ROC is close to Radar-only's",
        "its greatest shortfall",
        "Pd difference",
        by_start(lambda ma: (roc[RADAR] - roc[ma]).groupby("seed").max()),
        "<",
        0.1,
    )
    first, others = data.geometries[0].name, list(MOVABLE.items())[1:]
    yield Claim(
        "pd-cause",
        "MA's gain in detection comes from lower range-Doppler sidelobes",
        "their part in its gain over the FPA schemes, on the draws where it gains",
        "share",
        [Reading(name, _RANGES, _sidelobes_part(data, PROPOSED, name)) for name in tables]
        + [Reading(NEAR_FIELD, "a near-field target", _sidelobes_part(data, PROPOSED, NEAR_FIELD))]
        + [
            Reading(
                name if where == first else f"{name}, {where}",
                START,
                _sidelobes_part(data, ma, where),
            )
            for name, ma in others
            for where in tables
        ],
        ">",
        0.5,
    )


def _sidelobes_part(data: Measurements, movable: str, geometry: str) -> pd.Series:
    shares = gain_shares(data, movable)
    shares = shares[shares["scheme"].isin(FPA) & (shares["geometry"] == geometry)]
    totals = shares.groupby("seed")[["gain", "sidelobes"]].sum()
    return totals["sidelobes"] / totals["gain"].where(totals["gain"] > _SLACK)


def _against_rcs(data: Measurements) -> Iterator[Claim]:
    tables = _by_geometry(data, data.rcs, ["rcs_dbsm"])

    def low_lead(table: pd.DataFrame, ma: str) -> pd.Series:
        means = table[table.index.get_level_values("rcs_dbsm") <= 0].groupby("seed").mean()
        return means[ma] - means[_RIVALS].max(axis=1)

    def closing(table: pd.DataFrame, _: str) -> pd.Series:
        spread = (table[_DRAWN].max(axis=1) - table[_DRAWN].min(axis=1)).groupby("seed")
        return spread.last() / spread.max()

    yield Claim(
        "rcs-rising",
        "Every scheme's Pd rises with the RCS",
        "the least change in one step",
        "Pd difference",
        _readings(tables, lambda table, _: least(steps(table[_DRAWN]))),
        ">",
        -_SLACK,
    )
    yield Claim(
        "rcs-ma-leads",
        "At low RCS, MA detects more than the FPA schemes, ZF and Comm-only",
        "its least lead in the mean up to 0 dBsm",
        "Pd difference",
        _readings(tables, low_lead, True),
    )
    yield Claim(
        "rcs-gaps-close",
        "The gaps between the schemes shrink at high RCS",
        "their spread at the highest RCS over their greatest",
        "ratio",
        _readings(tables, closing),
        "<",
        0.5,
    )
