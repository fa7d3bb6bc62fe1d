"""What a reader must know beside the paper's conclusions, as sentences computed from the run."""

import math

import numpy as np
import pandas as pd

from crossval.paper.claim import PD_TOLERANCE, wide
from crossval.paper.claims import PAPER_SIDELOBES_DB, scores
from crossval.paper.detection_claims import masking
from crossval.paper.experiments import BEST, FPA, PROPOSED, UNIFORM_STARTS, VIRTUAL
from crossval.paper.findings import lead_over_fixed
from crossval.paper.measurements import Measurements
from crossval.report.run_findings import listed

_NEAR_SPACING = 0.25  # wavelengths


def qualifiers(data: Measurements) -> list[str]:
    """One paragraph each on our starting arrays, on a better fixed array, and on masking."""
    paragraphs = _starts(data), _virtual_array(data), _masking(data)
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def additions(data: Measurements) -> pd.DataFrame:
    """Our own findings, as rows of the report's first table."""
    base, rows = scores(data, "base"), []
    if len(shares := (lead_over_fixed(base, VIRTUAL) / lead_over_fixed(base, PROPOSED)).dropna()):
        spacing = _spacings(data)[VIRTUAL].to_numpy()[0, 0]
        more = scores(data, "more users")
        behind = (more[VIRTUAL] - more[PROPOSED]).dropna()
        rows.append(
            {
                "text": (
                    f"With two users, a fixed array with a spacing of {spacing:g} wavelengths gets "
                    "more than half of the gain in ISLR, counted in dB"
                ),
                "main": f"{(shares > 0.5).sum()} of {len(shares)}",
                "median": f"Median share {shares.median():.0%}",
                "related": (
                    f"With four users, its ISLR is a median of {behind.median():.1f} dB higher "
                    "than with movable antennas."
                )
                * bool(len(behind)),
            }
        )
    levels = pd.concat(
        wide(data.shapes, f"continuous_{name.lower()}_db")[[PROPOSED, *FPA]].median()
        for name in PAPER_SIDELOBES_DB
    ).dropna()
    if len(levels):
        rows.append(
            {
                "text": "The peak range and Doppler sidelobes are higher between the bins",
                "median": f"Medians from {levels.min():.1f} to {levels.max():.1f} dB",
                "related": "Those are for the movable array and the paper's three fixed arrays.",
            }
        )
    usual = {"outcome": "Not in the paper", "main": "–", "other": "–"}
    return pd.DataFrame([usual | row for row in rows])


def virtual_loss_db(table: pd.DataFrame) -> pd.Series:
    """The virtual array's ISLR minus that of the best movable design."""
    return (table[VIRTUAL] - table[[PROPOSED, BEST]].min(axis=1)).dropna()


def distance_from_virtual(data: Measurements) -> pd.Series:
    """By seed, how far MA's spacings are from the virtual array's, at most, in wavelengths."""
    spacings = _spacings(data)
    if not {PROPOSED, VIRTUAL} <= spacings.keys():
        return pd.Series(dtype=float)
    return (spacings[PROPOSED] - spacings[VIRTUAL].iloc[0]).abs().max(axis=1)


def _spacings(data: Measurements) -> dict[str, pd.DataFrame]:
    cells = data.cells[data.cells["experiment"] == "base"].dropna(subset="score_db")
    return {
        str(scheme): pd.DataFrame(
            np.diff(np.array([text.split() for text in rows["positions"]], float)), rows["seed"]
        )
        for scheme, rows in cells.groupby("scheme")
    }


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
    base, cells = scores(data, "base"), data.cells[data.cells["experiment"] == "base"]
    if not len(gaps := virtual_loss_db(base)):
        return []
    ranges = [
        f"{gap.min():.1f} to {gap.max():.1f} dB with {users} users"
        for users, gap in (("two", gaps), ("four", virtual_loss_db(scores(data, "more users"))))
        if len(gap)
    ]
    sentences = [
        f"{VIRTUAL} is a fixed uniform array with a spacing of n_rx/2 wavelengths. "
        f"The paper does not try it. At a QoS of {cells['qos_db'].iloc[0]:g} dB, its "
        f"ISLR is above the best movable design's by {listed(ranges)}, over {len(gaps)} draws."
    ]
    if len(swept := virtual_loss_db(scores(data, "qos", ["users", "qos_db"]))):
        sentences.append(f"Over the sweep of the QoS, it is up to {swept.max():.1f} dB above.")
    sentences.append("With more antennas, it may not fit the rail.")
    if len(is_near := distance_from_virtual(data) <= _NEAR_SPACING):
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
    if math.isnan(loss := masking(data, data.geometries[0].name)):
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
