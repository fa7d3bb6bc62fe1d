"""What the reproduction found, as plain sentences computed from its tables."""

import math

import pandas as pd

from crossval.paper import verdicts
from crossval.paper.claims import scores
from crossval.paper.detection import NEAR_FIELD, PAPER_PD, REFITTED
from crossval.paper.experiments import (
    BEST,
    DENSE_ZF,
    FPA,
    PROPOSED,
    UNIFORM_STARTS,
    VIRTUAL,
    ZF,
    Settings,
    reductions,
)
from crossval.paper.measurements import Measurements
from crossval.report.run_findings import listed

_COUNTED = {
    verdicts.AGREES: "agree with our runs",
    verdicts.DRAW: "depend on the channel draw",
    verdicts.SETTING: "depend on a setting that the paper leaves open",
    verdicts.CONFLICT: "follow its text on ZF's scaling but not its equation",
    verdicts.FITTED: "served to fit the targets' range",
    verdicts.DIFFERS: "hold under no reading that we tried",
    verdicts.TOO_FEW: "did not appear in these few draws",
    verdicts.NOT_MEASURED: "could not be measured",
}
_SIDE_USES = {
    REFITTED: "That is a further reading of the other schemes' Pd.",
    NEAR_FIELD: (
        "We chose that so that sidelobes matter, and fitted the weak target's range again. It is "
        "outside the far-field model, and is tried only as a cause of MA's gain."
    ),
}


def answer(claims: pd.DataFrame, data: Measurements) -> list[str]:
    base = scores(data, "base")
    base, sentences = base[base[BEST].notna()], []
    lead = (base[list(FPA)].min(axis=1) - base[PROPOSED]).dropna()
    if len(lead):
        apart = (base[PROPOSED] - base[BEST]).abs().median()
        sentences.append(
            "With two users and movable antennas, our implementation of PDD-AO beats the best of "
            "the paper's three fixed arrays on "
            f"{(lead > 0).sum()} of {len(lead)} draws, by a median of {lead.median():.1f} dB. Our "
            f"own search differs from it by a median of {apart:.2f} dB."
        )
    kinds = claims["verdict"].str.removesuffix(verdicts.UNSETTLED)
    counts = [
        _counted(int(count), text)
        for kind, text in _COUNTED.items()
        if (count := (kinds == kind).sum())
    ]
    unsettled = (kinds != claims["verdict"]).sum()
    sentences.append(
        f"Of {len(claims)} claims, {listed(counts)}"
        + (f"; {unsettled} of these verdicts are unsettled" if unsettled else "")
        + "."
    )
    behind = [
        f"{gap.min():.1f} to {gap.max():.1f} dB with {users} users"
        for users, table in (("two", base), ("four", scores(data, "more users")))
        if len(gap := (table[VIRTUAL] - table[[PROPOSED, BEST]].min(axis=1)).dropna())
    ]
    if behind:
        sentences.append(
            "A fixed uniform array spaced at n_rx/2 wavelengths, which is not among the paper's "
            f"baselines, trails the best movable design by {listed(behind)}."
        )
    return sentences


def _counted(count: int, text: str) -> str:
    verb, _, rest = text.partition(" ")
    is_present = verb not in ("served", "could", "did")
    ending = "s" if count == 1 and is_present else ""
    return f"{count} {verb}{ending} {rest}"


def exceptions(data: Measurements, settings: Settings) -> list[str]:
    sentences, cells = [], data.cells
    if reduced := reductions(settings):
        sentences.append(
            f"This run differs from the full one: {'; '.join(reduced)}. Verdicts from few draws "
            "are provisional."
        )
    if unusable := cells["score_db"].isna().sum():
        sentences.append(f"{unusable} of {len(cells)} cells have no usable design.")
    forced = cells[cells["scheme"].isin((ZF, DENSE_ZF)) & cells["score_db"].notna()]
    if broken := (~forced["feasible"]).sum():
        sentences.append(
            f"{broken} of ZF's {len(forced)} designs break the CI or illumination constraint. The "
            "paper does not impose those on ZF, so they are compared all the same."
        )
    medians = scores(data, "base").dropna(subset=[PROPOSED, UNIFORM_STARTS]).median()
    if math.isfinite(medians[UNIFORM_STARTS]):
        sentences.append(
            f"The paper names no starting array. PDD-AO's median ISLR is {medians[PROPOSED]:.1f} "
            f"dB from our default starts, and {medians[UNIFORM_STARTS]:.1f} dB from dense and "
            "sparse alone."
        )
    return sentences


def _against_chance(roc: pd.DataFrame) -> str:
    medians = roc.groupby(["scheme", "pfa"])["pd_high"].median().reset_index()
    plotted, below = (medians["pd_high"] < medians["pfa"]).sum(), roc[roc["pd_high"] < roc["pfa"]]
    sentence = (
        f"{plotted} of the {len(medians)} points of the median ROCs, and {len(below)} of the "
        f"{len(roc)} on single draws, lie below the chance line by more than their 95% interval."
    )
    if not len(below):
        return sentence
    return (
        f"{sentence} They belong to {listed(sorted(set(below['scheme'])))}, and are at most "
        f"{(below['pfa'] - below['pd']).max():.1g} below it. That can be real: where the threshold "
        "lies just under one of the strong target's sidelobes, the weak echo can cancel enough of "
        "it."
    )


def detection(data: Measurements) -> list[str]:
    where = data.geometries[0]
    ranges = (
        f"the weak target stands at {where.weak_m:.1f} m and the strong one at "
        f"{where.strong_m:.1f} m"
    )
    origin = {
        "fitted range": (
            f"That range is fitted, so that MA's median Pd is the paper's {PAPER_PD:.3f}, and is "
            "no evidence for that value. Every other Pd is a prediction under our detector and "
            "equal ranges, which may not be the authors'."
        ),
        "given ranges": "Those ranges come from the settings.",
    }.get(where.name, "No range in the far field gives the paper's Pd for MA, so none is fitted.")
    is_near = bool(min(where.weak_m, where.strong_m) < data.far_field_m)
    return [
        "The paper gives neither its detector nor the targets' ranges. We compare the matched "
        "filter's power with one threshold for all cells, and the weak target is in any of them.",
        f"Here {ranges}. {origin} The far field begins at {data.far_field_m:.1f} m"
        + (", so the paper's model does not cover these ranges" if is_near else "")
        + ".",
        *(
            f"With the {other.name}, the weak target stands at {other.weak_m:.1f} m and the strong "
            f"one at {other.strong_m:.1f} m. {_SIDE_USES[other.name]}"
            for other in data.side_geometries
        ),
        _against_chance(data.roc),
        "The ISLR does not reward illumination, so designs with much the same ISLR can differ in "
        "Pd. A Pd that differs from the paper's may come from another stationary point.",
    ]
