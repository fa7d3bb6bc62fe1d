"""What the reproduction found, as plain sentences computed from its tables."""

import pandas as pd

from crossval.paper.claim import DB_TOLERANCE, lowest, wide
from crossval.paper.claims import PAPER_SIDELOBES_DB, scores
from crossval.paper.detection import PAPER_PD, PFA, REFITTED, Geometry
from crossval.paper.experiments import (
    BEST,
    DETECTION_FRAME,
    FPA,
    OUR_ZF,
    PROPOSED,
    ZF,
    Settings,
    reductions,
)
from crossval.paper.measurements import Measurements
from crossval.paper.readings import EXPLORATORY_SIGN
from crossval.paper.verdicts import LEAST_DRAWS
from crossval.report.run_findings import listed


def context(data: Measurements) -> list[str]:
    """How well PDD-AO solves the paper's problem."""
    base, sentences = scores(data, "base"), []
    if len(lead := lead_over_fixed(base, PROPOSED)):
        sentences.append(
            f"With two users, MA has a lower ISLR than all three FPA schemes on {(lead > 0).sum()} "
            f"of {len(lead)} draws."
        )
    if len(apart := (base[PROPOSED] - base[BEST]).abs().dropna()):
        sentences.append(
            f"Our own position search and PDD-AO differ by a median of {apart.median():.2f} dB "
            f"there, over {len(apart)} draws."
        )
    return sentences


def lead_over_fixed(table: pd.DataFrame, scheme: str) -> pd.Series:
    """By seed, the lowest ISLR of an FPA scheme minus that of `scheme`, in dB."""
    return (lowest(table, FPA) - table[scheme]).dropna()


def details(data: Measurements) -> list[str]:
    """What one row of the claims cannot show."""
    levels = {name: wide(data.shapes, f"{name.lower()}_db") for name in PAPER_SIDELOBES_DB}
    between = {n: wide(data.shapes, f"continuous_{n.lower()}_db").median() for n in levels}
    misses = pd.DataFrame(
        {
            name: table[FPA[0]] - table[PROPOSED] - PAPER_SIDELOBES_DB[name]
            for name, table in levels.items()
        }
    ).dropna()
    sentences = [
        f"On whole bins, the median peak {name} sidelobe is {table[PROPOSED].median():.1f} dB for "
        f"MA, and {table[FPA[0]].median():.1f} dB for {FPA[0]}. Between the bins, it is "
        f"{between[name][PROPOSED]:.1f} dB and {between[name][FPA[0]]:.1f} dB."
        for name, table in levels.items()
        if len(misses)
    ]
    sentences.append(
        "The paper gives its gains in range and in Doppler for one design. "
        f"{(misses.abs() <= DB_TOLERANCE).all(axis=1).sum()} of {len(misses)} draws are within "
        f"{DB_TOLERANCE:g} dB of both numbers. {(misses >= -DB_TOLERANCE).all(axis=1).sum()} draws "
        "are that close or better in both."
    )
    forced = data.cells[(data.cells["scheme"] == ZF) & (data.cells["experiment"] == "qos")]
    if len(shares := (forced["ci_margin"].clip(lower=1) ** -2).dropna()):
        sentences.append(
            "The paper's equation gives ZF the full power, but its text scales ZF to the QoS. "
            f"Scaled in that way, ZF uses a median of {shares.median():.1%} of the power that MA "
            "may use. Only that scaling makes ZF's error rate fall with the QoS, as the paper "
            "reports."
        )
    return sentences


def exceptions(data: Measurements, settings: Settings) -> list[str]:
    sentences, cells = [], data.cells
    if reduced := reductions(settings):
        sentences.append(
            f"This run differs from the full one: {'; '.join(reduced)}. A verdict needs at least "
            f"{LEAST_DRAWS} draws."
        )
    if "seed" in settings.scenario:
        sentences.append(
            "The seed in your [scenario] is not used, because each draw has its own seed. To "
            "choose the draws, set first_seed."
        )
    if unusable := cells["score_db"].isna().sum():
        sentences.append(f"{unusable} of {len(cells)} cells have no usable design.")
    for scheme in (ZF, *OUR_ZF):
        forced = cells[(cells["scheme"] == scheme) & cells["score_db"].notna()]
        if broken := (~forced["feasible"]).sum():
            sentences.append(
                f"{broken} of the {len(forced)} designs of {scheme}"
                f"{', which is our addition,' * (scheme != ZF)} break the CI or illumination "
                "constraint. The paper does not ask ZF to meet them, so we compare those too."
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


def _side_reading(where: Geometry, far_field_m: float) -> str:
    if where.name == REFITTED:
        return f"For MA from the dense and sparse starts, the fitted range is {where.weak_m:.1f} m."
    near = (
        "The strong target is in the near field, outside the paper's model. Antennas with more "
        "gain than ours would give the same echoes from the far field."
    )
    sentences = [
        f"If {where.name} {EXPLORATORY_SIGN}, the weak target stands at {where.weak_m:.1f} m and "
        f"the strong one at {where.strong_m:.1f} m.",
        "That range is fitted again." if where.is_fitted else "",
        f"Both are {where.bin_offset:g} bins off in delay and in Doppler. The four cells around "
        "the strong target are left out." * bool(where.bin_offset),
        near * bool(where.strong_m < far_field_m),
    ]
    return " ".join(filter(None, sentences))


def detection(data: Measurements) -> list[str]:
    where = data.geometries[0]
    ranges = (
        f"the weak target stands at {where.weak_m:.1f} m and the strong one at "
        f"{where.strong_m:.1f} m"
    )
    origin = {
        "fitted range": (
            f"We fitted that range so that MA's median Pd equals the paper's {PAPER_PD:.3f}. So "
            "our result is no evidence for that value. Every other Pd is a prediction. It assumes "
            "our detector and equal ranges, and the authors may have used others."
        ),
        "given ranges": "Those ranges come from the settings.",
    }.get(where.name, "No range in the far field gives the paper's Pd for MA, so none is fitted.")
    is_near = bool(min(where.weak_m, where.strong_m) < data.far_field_m)
    return [
        "The paper gives neither its detector nor the targets' ranges. We compare the matched "
        "filter's power with one threshold for all range-Doppler cells. The weak target is in a "
        "random cell. Unless we say otherwise, Pd is the detection probability at a false-alarm "
        f"rate of {PFA:g}.",
        "As in the paper, detection uses a frame of {} subcarriers and {} symbols.".format(
            *DETECTION_FRAME.values()
        ),
        f"Here {ranges}. {origin} The far field begins at {data.far_field_m:.1f} m"
        + (", so the paper's model does not cover these ranges" if is_near else "")
        + ".",
        "The paper also assumes that an echo returns within the cyclic prefix, but does not give "
        f"its length. An echo from {data.symbol_range_m:.1f} m is late by a whole symbol. We do "
        "not enforce that limit. Our ranges set only the strengths of the echoes.",
        *(_side_reading(other, data.far_field_m) for other in data.side_geometries),
        _against_chance(data.roc),
        "The ISLR does not reward illumination. So two designs with nearly the same ISLR can have "
        "different values of Pd. A Pd that differs from the paper's may come from another "
        "stationary point.",
    ]
