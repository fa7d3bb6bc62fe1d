"""The paper's claims about detecting a weak target beside a strong one, in our words."""

from collections.abc import Iterator, Sequence

import pandas as pd

from crossval.paper.claim import PD_TOLERANCE, Claim, highest, least, wide
from crossval.paper.detection import PAPER_PD, PFA
from crossval.paper.experiments import COMM, FPA, PROPOSED, RADAR
from crossval.paper.measurements import Measurements
from crossval.paper.readings import Readings

_LEAST_GAIN = 0.01  # in Pd; a smaller gain cannot be split into causes
_PAPER_FPA_PD, _PAPER_LOW_PD = (0.231, 0.119, 0.112), 0.05
PAPER_LEAD = round(PAPER_PD - max(_PAPER_FPA_PD), 3)
_UNMASKED = "In our scene, the strong target hardly masks the weak one."
_ONLY_POWER = f"{_UNMASKED} So this compares only the power that reaches the target."
_LEAD = "MA's Pd minus the highest Pd of those schemes"


def detection_claims(data: Measurements, read: Readings) -> Iterator[Claim]:
    yield from _figures(data, read)
    yield from _comparisons(data, read)
    yield from _causes(data, read)
    yield from _against_rcs(data, read)


def masking(data: Measurements, geometry: str) -> float:
    """The greatest median change in Pd from range-Doppler sidelobes, of MA and the FPA schemes."""
    rows = data.chances[data.chances["geometry"] == geometry]
    losses = (wide(rows, "pd_without_sidelobes") - wide(rows, "pd"))[[PROPOSED, *FPA]]
    return float(losses.median().abs().max())


def gain_shares(data: Measurements, read: Readings, rivals: Sequence[str] = ()) -> pd.DataFrame:
    """MA's `gain` in Pd over each rival, by seed, and the part of it that comes from `sidelobes`.

    That part is the mean of two estimates. `sidelobes_removed` is the gain that is lost if neither
    design has range-Doppler sidelobes. `equal_illumination` is the gain that remains if the rival
    has MA's illumination. The rest of the gain is from `illumination`.
    """
    where = next(g for g in data.geometries + data.side_geometries if g.name == read.geometry)
    rows = data.chances[data.chances["geometry"] == where.name]
    pairs = rows[rows["scheme"].isin(rivals or _rivals(read))].merge(
        rows[rows["scheme"] == read.ma], on="seed", suffixes=("", "_ma")
    )
    as_bright = [
        rival.scaled_to(ma.peak).detections(where, PFA)[0]
        for rival, ma in zip(pairs["exposure"], pairs["exposure_ma"], strict=True)
    ]
    gain = pairs["pd_ma"] - pairs["pd"]
    removed = gain - (pairs["pd_without_sidelobes_ma"] - pairs["pd_without_sidelobes"])
    equal = pairs["pd_ma"] - as_bright
    return pairs[["seed", "scheme"]].assign(
        gain=gain,
        sidelobes_removed=removed,
        equal_illumination=equal,
        sidelobes=(removed + equal) / 2,
        illumination=gain - (removed + equal) / 2,
    )


def _table(rows: pd.DataFrame, read: Readings, by: Sequence[str] = ()) -> pd.DataFrame:
    return wide(rows[rows["geometry"] == read.geometry], "pd", by)


def _if_unmasked(data: Measurements, read: Readings, remark: str = _ONLY_POWER) -> str:
    """The paper explains its results by masking, so a scene without it is a weak test of them."""
    return remark if masking(data, read.geometry) < PD_TOLERANCE else ""


def _rivals(read: Readings) -> list[str]:
    return [*FPA, read.zf, COMM]


def _figures(data: Measurements, read: Readings) -> Iterator[Claim]:
    table, unmasked = _table(data.chances, read), _if_unmasked(data, read)
    detector = "with our detector" + " and our fitted range" * read.is_fitted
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
        statement, quantity = f"{scheme}'s Pd is about {paper:.3f}", f"{scheme}'s Pd, {detector}"
        key, values = f"pd-{scheme[4:]}", table[scheme]
        yield Claim(key, statement, quantity, "Pd", values, "=", paper, PD_TOLERANCE, weak=unmasked)
    dark = "Comm-only does not try to illuminate the target, so this can hardly fail."
    for key, name, scheme, weak in (("zf", "ZF", read.zf, ""), ("comm", "Comm-only", COMM, dark)):
        statement, quantity = f"{name}'s Pd is below {_PAPER_LOW_PD}", f"{name}'s Pd, {detector}"
        yield Claim(
            f"pd-{key}", statement, quantity, "Pd", table[scheme], "<", _PAPER_LOW_PD, weak=weak
        )
    yield Claim(
        "pd-lead-size",
        f"MA's Pd is about {PAPER_LEAD} above the best FPA scheme's",
        f"MA's Pd minus the highest Pd of an FPA scheme, {detector}",
        "Pd difference",
        table[read.ma] - highest(table, FPA),
        "=",
        PAPER_LEAD,
        PD_TOLERANCE,
        weak=unmasked,
    )
    yield Claim(
        "pd-dense-leads",
        "FPA-dense detects the most of the FPA schemes",
        "FPA-dense's Pd minus the higher Pd of the other two",
        "Pd difference",
        table[FPA[0]] - highest(table, FPA[1:]),
        weak=unmasked,
    )


def _comparisons(data: Measurements, read: Readings) -> Iterator[Claim]:
    table, curves = _table(data.chances, read), _table(data.curves, read, by=["pfa"])
    unmasked = _if_unmasked(data, read)
    yield Claim(
        "pd-ma-leads",
        "MA detects more than the FPA schemes, ZF and Comm-only",
        _LEAD,
        "Pd difference",
        table[read.ma] - highest(table, _rivals(read)),
        weak=unmasked,
    )
    yield Claim(
        "roc-ma-leads",
        "MA detects more than the FPA schemes, ZF and Comm-only along the whole ROC",
        f"{_LEAD}, at the false-alarm rate where that is least",
        "Pd difference",
        least(curves[read.ma] - highest(curves, _rivals(read))),
        weak="At high false-alarm rates every Pd is nearly 1, so tiny differences decide this.",
    )
    yield Claim(
        "pd-radar-leads",
        "Radar-only detects the most",
        "Radar-only's Pd minus the highest Pd of the other schemes",
        "Pd difference",
        table[RADAR] - highest(table, [read.ma, *_rivals(read)]),
        weak="MA and Radar-only nearly tie, so very small differences decide this.",
    )
    yield Claim(
        "roc-near-radar",
        "MA's ROC is close to Radar-only's",
        "the distance between their values of Pd, at the false-alarm rate where it is greatest",
        "Pd difference",
        (curves[RADAR] - curves[read.ma]).abs().groupby("seed").max(),
        "<",
        0.1,
        weak=unmasked,
    )


def _causes(data: Measurements, read: Readings) -> Iterator[Claim]:
    both = (
        "These designs have both less illumination and higher sidelobes than MA. So the share "
        "depends on how we split the gain."
    )
    hardly = _if_unmasked(data, read, f"{_UNMASKED} So this can hardly pass.")
    for key, name, rivals, weak in (
        ("pd-cause", "the FPA schemes", FPA, hardly),
        ("pd-cause-others", "ZF and Comm-only", (read.zf, COMM), both),
    ):
        by_seed = gain_shares(data, read, rivals).groupby("seed")[["gain", "sidelobes"]]
        totals = by_seed.sum(min_count=len(rivals)).dropna()
        yield Claim(
            key,
            f"MA's gain in detection over {name} comes from lower range-Doppler sidelobes",
            "the sidelobes' share of that gain, or 0 on a draw without a gain",
            "share",
            (totals["sidelobes"] / totals["gain"]).where(totals["gain"] > _LEAST_GAIN, 0.0),
            ">",
            0.5,
            weak=weak,
        )


def _against_rcs(data: Measurements, read: Readings) -> Iterator[Claim]:
    table = _table(data.rcs, read, by=["rcs_dbsm"])
    drawn = table[[read.ma, RADAR, *_rivals(read)]].dropna()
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
