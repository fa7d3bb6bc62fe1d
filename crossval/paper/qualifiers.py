"""What a reader must know beside the paper's conclusions, as sentences computed from the run."""

import math

import numpy as np
import pandas as pd

from crossval.paper.claim import PD_TOLERANCE, wide
from crossval.paper.claims import scores
from crossval.paper.experiments import BEST, FPA, PROPOSED, UNIFORM_STARTS, VIRTUAL
from crossval.paper.findings import lead_over_fixed
from crossval.paper.measurements import Measurements
from crossval.report.run_findings import listed

_NEAR_SPACING = 0.25  # wavelengths


def qualifiers(data: Measurements) -> list[str]:
    """One paragraph each on our starting arrays, on a better fixed array, and on masking."""
    paragraphs = _starts(data), _virtual_array(data), _masking(data)
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _starts(data: Measurements) -> list[str]:
    base = scores(data, "base").dropna(subset=[PROPOSED, UNIFORM_STARTS, *FPA])
    if base.empty:
        return []
    own, uniform = (lead_over_fixed(base, scheme).median() for scheme in (PROPOSED, UNIFORM_STARTS))
    return [
        "The paper names no starting array for PDD-AO. With two users, the median ISLR is "
        f"{base[PROPOSED].median():.1f} dB from our default starts, and "
        f"{base[UNIFORM_STARTS].median():.1f} dB from the dense and sparse arrays alone.",
        f"The median lead over the best of the paper's fixed arrays is then {own:.1f} dB and "
        f"{uniform:.1f} dB. Both sets of starts are our choice.",
    ]


def _virtual_array(data: Measurements) -> list[str]:
    def behind(table: pd.DataFrame) -> pd.Series:
        return (table[VIRTUAL] - table[[PROPOSED, BEST]].min(axis=1)).dropna()

    base, cells = scores(data, "base"), data.cells[data.cells["experiment"] == "base"]
    if not len(gaps := behind(base)):
        return []
    ranges = [
        f"{gap.min():.1f} to {gap.max():.1f} dB with {users} users"
        for users, gap in (("two", gaps), ("four", behind(scores(data, "more users"))))
        if len(gap)
    ]
    sentences = [
        "We also tried a fixed uniform array with a spacing of n_rx/2 wavelengths, called "
        f"{VIRTUAL}. The paper does not try it. At a QoS of {cells['qos_db'].iloc[0]:g} dB, its "
        f"ISLR is above the best movable design's by {listed(ranges)}, over {len(gaps)} draws."
    ]
    if len(swept := behind(scores(data, "qos", ["users", "qos_db"]))):
        sentences.append(f"Over the sweep of the QoS, it is up to {swept.max():.1f} dB above.")
    spacings = {
        scheme: np.diff(np.array([text.split() for text in rows["positions"]], float))
        for scheme, rows in cells.dropna(subset="score_db").groupby("scheme")
        if scheme in (PROPOSED, VIRTUAL)
    }
    sentences.append("With more antennas, it may not fit the rail.")
    if PROPOSED in spacings:
        is_near = np.abs(spacings[PROPOSED] - spacings[VIRTUAL][0]).max(axis=1) <= _NEAR_SPACING
        sentences.append(
            f"It is one of our default starts. On {is_near.sum()} of {is_near.size} draws, PDD-AO "
            f"ends with every spacing within {_NEAR_SPACING} wavelengths of that start."
        )
    if len(apart := (base[UNIFORM_STARTS] - base[VIRTUAL]).dropna()):
        sentences.append(
            "From the dense and sparse starts, PDD-AO ends with a higher ISLR than this fixed "
            f"array on {(apart > 0).sum()} of {len(apart)} draws."
        )
    return sentences


def _masking(data: Measurements) -> list[str]:
    rows = data.chances[data.chances["geometry"] == data.geometries[0].name]
    losses = (wide(rows, "pd_without_sidelobes") - wide(rows, "pd"))[[PROPOSED, *FPA]]
    if math.isnan(loss := losses.median().abs().max()):
        return []
    sentences = [
        "The paper does not give the targets' ranges. With our ranges, range-Doppler sidelobes "
        f"change the detection probability by a median of at most {loss:.3f}, for the movable "
        "array and for each fixed array."
    ]
    if loss < PD_TOLERANCE:
        sentences.append(
            "So the strong target hardly masks the weak one, and our test mostly compares the "
            "power that reaches the target. This limits both conclusions on detection: the one "
            "on the best design, and the one on its cause."
        )
    return sentences
