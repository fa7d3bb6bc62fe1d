"""What the reproduction found, as plain sentences computed from its tables."""

import math

import pandas as pd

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

_SIDE_USES = {
    REFITTED: "We use those ranges for the designs from those starts.",
    NEAR_FIELD: (
        "We chose that range after seeing the data, so that sidelobes matter. It is outside the "
        "paper's far-field model. It is shown, but it changes no verdict."
    ),
}


def context(data: Measurements) -> list[str]:
    """How well PDD-AO solves the paper's problem, and how much a better fixed array would do."""
    base, sentences = scores(data, "base"), []
    lead = (base[list(FPA)].min(axis=1, skipna=False) - base[PROPOSED]).dropna()
    if len(lead):
        sentences.append(
            f"With two users, MA has a lower ISLR than all three FPA schemes on {(lead > 0).sum()} "
            f"of {len(lead)} draws. Its median lead over the best of them is "
            f"{lead.median():.1f} dB."
        )
    if len(apart := (base[PROPOSED] - base[BEST]).abs().dropna()):
        sentences.append(
            f"Our own position search and PDD-AO differ by a median of {apart.median():.2f} dB "
            f"there, over {len(apart)} draws."
        )
    medians = base.dropna(subset=[PROPOSED, UNIFORM_STARTS]).median()
    if math.isfinite(medians[UNIFORM_STARTS]):
        sentences.append(
            f"The paper names no starting array. PDD-AO's median ISLR is {medians[PROPOSED]:.1f} "
            f"dB from our default starts, and {medians[UNIFORM_STARTS]:.1f} dB from the dense and "
            "sparse arrays alone. We chose the default starts after trying several."
        )
    behind = [
        f"{gap.min():.1f} to {gap.max():.1f} dB with {users} users"
        for users, table in (("two", base), ("four", scores(data, "more users")))
        if len(gap := (table[VIRTUAL] - table[[PROPOSED, BEST]].min(axis=1)).dropna())
    ]
    if behind:
        sentences.append(
            f"{VIRTUAL} is a fixed uniform array with a spacing of n_rx/2 wavelengths. It is not "
            "among the paper's baselines. Its ISLR is above the best movable design's by "
            f"{listed(behind)}."
        )
    return sentences


def exceptions(data: Measurements, settings: Settings) -> list[str]:
    sentences, cells = [], data.cells
    if reduced := reductions(settings):
        sentences.append(
            f"This run differs from the full one: {'; '.join(reduced)}. A verdict needs at least "
            "10 draws."
        )
    if unusable := cells["score_db"].isna().sum():
        sentences.append(f"{unusable} of {len(cells)} cells have no usable design.")
    forced = cells[cells["scheme"].isin((ZF, DENSE_ZF)) & cells["score_db"].notna()]
    if broken := (~forced["feasible"]).sum():
        sentences.append(
            f"{broken} of ZF's {len(forced)} designs break the CI or illumination constraint. The "
            "paper does not ask ZF to meet them, so we compare those designs too."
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
            f"We fitted that range so that MA's median Pd equals the paper's {PAPER_PD:.3f}. So "
            "our "
            "result is no evidence for that value. Every other Pd is a prediction. It assumes our "
            "detector and equal ranges, and the authors may have used others."
        ),
        "given ranges": "Those ranges come from the settings.",
    }.get(where.name, "No range in the far field gives the paper's Pd for MA, so none is fitted.")
    is_near = bool(min(where.weak_m, where.strong_m) < data.far_field_m)
    return [
        "The paper gives neither its detector nor the targets' ranges. We compare the matched "
        "filter's power with one threshold for all range-Doppler cells. The weak target is in a "
        "random cell. Unless we say otherwise, Pd is the detection probability at a false-alarm "
        "rate of 0.001.",
        f"Here {ranges}. {origin} The far field begins at {data.far_field_m:.1f} m"
        + (", so the paper's model does not cover these ranges" if is_near else "")
        + ".",
        *(
            f"With the {other.name}, the weak target stands at {other.weak_m:.1f} m and the strong "
            f"one at {other.strong_m:.1f} m. {_SIDE_USES[other.name]}"
            for other in data.side_geometries
        ),
        _against_chance(data.roc),
        "The ISLR does not reward illumination. So two designs with nearly the same ISLR can have "
        "different values of Pd. A Pd that differs from the paper's may come from another "
        "stationary point.",
    ]
