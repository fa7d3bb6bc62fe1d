"""The paper's claims about detecting a weak target beside a strong one, in our words."""

from collections.abc import Iterator, Sequence

import pandas as pd

from crossval.paper.claim import PD_TOLERANCE, Claim, highest, least, wide
from crossval.paper.detection import PAPER_PD
from crossval.paper.experiments import FPA
from crossval.paper.measurements import Measurements
from crossval.paper.readings import Readings

_LEAST_GAIN = 0.01  # in Pd; a smaller gain cannot be split into causes
_PAPER_FPA_PD = 0.231, 0.119, 0.112
_LEAD = "MA's Pd minus the highest Pd of those schemes"


def detection_claims(data: Measurements, read: Readings) -> Iterator[Claim]:
    yield from _figures(data, read)
    yield from _comparisons(data, read)
    yield from _against_rcs(data, read)


def gain_shares(data: Measurements, read: Readings) -> pd.DataFrame:
    """MA's `gain` in Pd over each rival, by seed, and its two parts.

    The part from `illumination` would remain if neither design had range-Doppler sidelobes. The
    rest comes from `sidelobes`.
    """
    real, clear = (_table(data.chances, read, value) for value in ("pd", "pd_without_sidelobes"))
    gains = {
        name: table[_rivals(read)].rsub(table[read.ma], axis=0).stack()
        for name, table in (("gain", real), ("illumination", clear))
    }
    table = pd.DataFrame(gains).dropna().reset_index()
    return table.assign(sidelobes=table["gain"] - table["illumination"])


def _table(
    rows: pd.DataFrame, read: Readings, value: str = "pd", by: Sequence[str] = ()
) -> pd.DataFrame:
    return wide(rows[rows["geometry"] == read.geometry], value, by)


def _rivals(read: Readings) -> list[str]:
    return [*FPA, read.zf, read.comm]


def _figures(data: Measurements, read: Readings) -> Iterator[Claim]:
    table = _table(data.chances, read)
    yield Claim(
        "pd-ma",
        f"MA's Pd is about {PAPER_PD:.3f}",
        "MA's Pd",
        "Pd",
        table[read.ma],
        "=",
        PAPER_PD,
        PD_TOLERANCE,
        fitted=read.is_fitted,
    )
    for scheme, paper in zip(FPA, _PAPER_FPA_PD, strict=True):
        statement, quantity = f"{scheme}'s Pd is about {paper:.3f}", f"{scheme}'s Pd"
        yield Claim(
            f"pd-{scheme[4:]}", statement, quantity, "Pd", table[scheme], "=", paper, PD_TOLERANCE
        )
    for key, name, scheme in (("zf", "ZF", read.zf), ("comm", "Comm-only", read.comm)):
        statement = f"{name}'s Pd is below 0.05"
        yield Claim(f"pd-{key}", statement, f"{name}'s Pd", "Pd", table[scheme], "<", 0.05)


def _comparisons(data: Measurements, read: Readings) -> Iterator[Claim]:
    table, curves = _table(data.chances, read), _table(data.curves, read, by=["pfa"])
    yield Claim(
        "pd-ma-leads",
        "MA detects more than the FPA schemes, ZF and Comm-only",
        _LEAD,
        "Pd difference",
        table[read.ma] - highest(table, _rivals(read)),
    )
    yield Claim(
        "pd-radar-leads",
        "Radar-only detects the most",
        "Radar-only's Pd minus the highest Pd of the other schemes",
        "Pd difference",
        table[read.radar] - highest(table, [read.ma, *_rivals(read)]),
    )
    yield Claim(
        "roc-near-radar",
        "MA's ROC is close to Radar-only's",
        "Radar-only's Pd minus MA's, at the false-alarm rate where that is greatest",
        "Pd difference",
        (curves[read.radar] - curves[read.ma]).groupby("seed").max(),
        "<",
        0.1,
    )
    shares = gain_shares(data, read)
    totals = shares[shares["scheme"].isin(FPA)].groupby("seed")[["gain", "sidelobes"]].sum()
    yield Claim(
        "pd-cause",
        "MA's gain in detection comes from lower range-Doppler sidelobes",
        "the sidelobes' share of MA's gain over the FPA schemes, on the draws where MA gains",
        "share",
        totals["sidelobes"] / totals["gain"].where(totals["gain"] > _LEAST_GAIN),
        ">",
        0.5,
    )


def _against_rcs(data: Measurements, read: Readings) -> Iterator[Claim]:
    table = _table(data.rcs, read, by=["rcs_dbsm"])
    drawn = table[[read.ma, read.radar, *_rivals(read)]]
    low = table[table.index.get_level_values("rcs_dbsm") <= 0].groupby("seed").mean()
    ends, spread = drawn.groupby("seed"), (drawn.max(axis=1) - drawn.min(axis=1)).groupby("seed")
    yield Claim(
        "rcs-rising",
        "Every scheme's Pd rises with the weak target's radar cross section (RCS)",
        "the smallest rise of any scheme, from the lowest RCS to the highest",
        "Pd difference",
        least(ends.last() - ends.first()),
        weak="A stronger echo is easier to detect, so this can hardly fail.",
    )
    yield Claim(
        "rcs-ma-leads",
        "At low RCS, MA detects more than the FPA schemes, ZF and Comm-only",
        f"{_LEAD}, each averaged up to 0 dBsm",
        "Pd difference",
        low[read.ma] - highest(low, _rivals(read)),
        weak="It largely repeats pd-ma-leads.",
    )
    yield Claim(
        "rcs-gaps-close",
        "The differences between the schemes shrink at high RCS",
        "the spread of Pd at the highest RCS, divided by the greatest spread",
        "ratio",
        spread.last() / spread.max(),
        "<",
        0.5,
        weak="Every Pd tends to 1, so this mostly tests how far our sweep goes.",
    )
