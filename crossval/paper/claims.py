"""The claims of the paper's simulation section, in our words.

Where the paper gives no number for "few", "generally" or "approaches", the limit is ours.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from crossval.paper.claim import (
    DB_TOLERANCE,
    Claim,
    highest,
    least,
    lowest,
    share_positive,
    steps,
    wide,
)
from crossval.paper.detection_claims import detection_claims
from crossval.paper.experiments import COMM, FPA, RADAR, USERS
from crossval.paper.measurements import Measurements, settling_iteration
from crossval.paper.readings import Readings

_DENSE, _FIXED = FPA[0], list(FPA)
_NO_CHANGE = 0.99  # a ratio above this is rounding
_ONE_OF_ITS_CHOICES = "Movable antennas can copy a fixed array, so a good solver always leads."
PAPER_SIDELOBES_DB = {"range": 10.64, "Doppler": 3.44}  # MA's peak sidelobes below FPA-dense's
_TIGHTER = "A tighter constraint cannot lower the optimum, so this can hardly fail."


def claims(data: Measurements, readings: Readings) -> list[Claim]:
    """Every claim, measured under one set of readings."""
    groups = _convergence, _range_doppler, _angles, detection_claims, _tradeoff, _ser, _antennas
    return [claim for group in groups for claim in group(data, readings)]


def scores(data: Measurements, experiment: str, by: Sequence[str] = ()) -> pd.DataFrame:
    return wide(data.cells[data.cells["experiment"] == experiment], "score_db", by)


def _convergence(data: Measurements, read: Readings) -> Iterator[Claim]:
    def settling(within_db: float) -> pd.DataFrame:
        histories = data.histories[data.histories["scheme"] == read.ma].groupby(["seed", "users"])
        table = histories["islr_db"].agg(settling_iteration, within_db).unstack()
        return table.reindex(columns=USERS)

    rise, settled = scores(data, "more users") - scores(data, "base"), settling(0.05)
    yield Claim(
        "converges-fast",
        "PDD-AO comes near its final ISLR within a few outer iterations",
        "the first iteration from which the ISLR stays within 0.5 dB of its end, with 2 users",
        "iterations",
        settling(0.5)[USERS[0]],
        "at most",
        10,
        weak=(
            "The paper's ISLR falls to its final value. Ours rises to it, because our start "
            "ignores the users. So we test only that it settles, and not that it falls. The "
            "iterate may still be infeasible at this count."
        ),
    )
    yield Claim(
        "users-rise",
        "MA's ISLR rises by about 5.84 dB from 2 users to 4 users",
        "the ISLR with 4 users minus the ISLR with 2 users",
        "dB",
        rise[read.ma],
        "=",
        5.84,
        DB_TOLERANCE,
    )
    yield Claim(
        "users-slower",
        "PDD-AO converges more slowly with 4 users than with 2 users",
        "how many more iterations 4 users need to stay within 0.05 dB of the final ISLR",
        "iterations",
        settled[USERS[1]] - settled[USERS[0]],
        weak="The count depends on our start and on the length of our inner loop.",
    )


def _range_doppler(data: Measurements, read: Readings) -> Iterator[Claim]:
    prefix = "continuous_" * read.is_between_bins
    for name, paper in PAPER_SIDELOBES_DB.items():
        peaks = wide(data.shapes, f"{prefix}{name.lower()}_db")
        subject = f"At the target angle and on whole bins, MA's peak {name} sidelobe is"
        measured = f"FPA-dense's peak {name} sidelobe minus MA's", "dB"
        gain = peaks[_DENSE] - peaks[read.ma]
        yield Claim(f"{name.lower()}-lower", f"{subject} lower than FPA-dense's", *measured, gain)
        yield Claim(
            f"{name.lower()}-sidelobe",
            f"{subject} about {paper} dB lower than FPA-dense's",
            *measured,
            gain,
            "=",
            paper,
            DB_TOLERANCE,
        )
    leakage, peaks = wide(data.shapes, "leakage_db"), wide(data.shapes, f"{prefix}range_doppler_db")
    yield Claim(
        "leakage-lower",
        "Over all angles, MA leaks less into whole range-Doppler bins than the FPA schemes",
        "the least leakage of an FPA scheme minus MA's, each relative to its mainlobe",
        "dB",
        lowest(leakage, _FIXED) - leakage[read.ma],
    )
    yield Claim(
        "radar-nulls",
        "On whole bins, Radar-only has almost no range-Doppler sidelobes",
        "its peak range-Doppler sidelobe, where -300 means zero",
        "dB",
        peaks[RADAR],
        "<",
        -100,
        weak="The paper's rank-one form has none by construction, so this cannot fail.",
    )
    yield Claim(
        "comm-sidelobes",
        "On whole bins, Comm-only has higher range-Doppler sidelobes than the FPA schemes",
        "Comm-only's peak sidelobe minus the highest of an FPA scheme",
        "dB",
        peaks[COMM] - highest(peaks, _FIXED),
        weak="Comm-only does not try to lower them, so this can hardly fail.",
    )


def _angles(data: Measurements, read: Readings) -> Iterator[Claim]:
    peaks, leakage, width = (
        wide(data.shapes, column) for column in ("angle_db", "angular_islr_db", "width_deg")
    )
    yield Claim(
        "dense-broad",
        "FPA-dense has a broader mainlobe than FPA-random and FPA-sparse",
        "FPA-dense's 3 dB width minus the greater width of the other two",
        "degrees",
        width[_DENSE] - highest(width, _FIXED[1:]),
        weak="A shorter array has a broader beam, so this can hardly fail.",
    )
    for scheme in FPA[1:]:
        yield Claim(
            f"{scheme[4:]}-sidelobes",
            f"{scheme} has pronounced angular sidelobes",
            f"{scheme}'s peak angular sidelobe minus MA's",
            "dB",
            peaks[scheme] - peaks[read.ma],
            weak="It largely repeats angular-ma.",
        )
    fixed, radar = lowest(leakage, _FIXED), leakage[RADAR]
    yield Claim(
        "angular-ma",
        "MA has less angular leakage than the FPA schemes",
        "the least angular ISLR of an FPA scheme minus MA's",
        "dB",
        fixed - leakage[read.ma],
        weak="Angular sidelobes are most of the ISLR, so this largely repeats the ISLR's lead.",
    )
    yield Claim(
        "angular-radar",
        "MA's angular ISLR approaches Radar-only's",
        "MA's distance from Radar-only, divided by the best FPA scheme's distance, both in dB",
        "share",
        (leakage[read.ma] - radar).abs() / (fixed - radar).where(fixed > radar),
        "<",
        0.5,
    )
    yield Claim(
        "angular-comm",
        "Comm-only has the most angular leakage",
        "Comm-only's angular ISLR minus the highest of the other schemes",
        "dB",
        leakage[COMM] - highest(leakage, [read.ma, RADAR, *FPA]),
    )


def _tradeoff(data: Measurements, read: Readings) -> Iterator[Claim]:
    by_qos, by_users = (
        scores(data, "qos", by) for by in (["users", "qos_db"], ["qos_db", "users"])
    )
    for name, what, table in (
        ("qos-rise", "the QoS", by_qos),
        ("users-order", "the number of users", by_users),
    ):
        yield Claim(
            name,
            f"The ISLRs of MA and the FPA schemes generally rise with {what}",
            "the share of the sweep's steps at which they rise",
            "share",
            share_positive(steps(table[[read.ma, *FPA]])),
            ">",
            0.5,
            weak=_TIGHTER,
        )
    yield Claim(
        "qos-ma-fpa",
        "MA's ISLR is below each FPA scheme's, at every QoS with 2 and 4 users",
        "an FPA scheme's ISLR minus MA's, in the closest comparison",
        "dB",
        least(by_qos[_FIXED].sub(by_qos[read.ma], axis=0)),
        weak=_ONE_OF_ITS_CHOICES,
    )
    yield Claim(
        "qos-ma-zf",
        "MA's ISLR is below ZF's overall",
        "ZF's ISLR minus MA's, averaged over the QoS and the number of users",
        "dB",
        (by_qos[read.zf] - by_qos[read.ma]).groupby("seed").mean(),
        weak="The proposed design can copy any feasible ZF design, so a good solver leads.",
    )
    curves = by_qos[read.zf].groupby(["seed", "users"])
    yield Claim(
        "zf-flat",
        "ZF's ISLR varies only slightly with the QoS",
        "ZF's highest ISLR minus its lowest",
        "dB",
        (curves.max() - curves.min()).groupby("seed").max(),
        "<",
        DB_TOLERANCE,
        weak="The QoS can only scale ZF's waveform, so this cannot fail.",
    )


def _ser(data: Measurements, read: Readings) -> Iterator[Claim]:
    ser = wide(data.ser, "expected_ser", ["users", "qos_db"]).clip(lower=1e-300)
    curves = ser.groupby(["seed", "users"])
    ratio = (curves.last() / curves.first()).groupby("seed").max()
    quantity = "the SER at the highest QoS divided by the SER at the lowest"
    yield Claim(
        "ser-ma-falls",
        "MA's symbol error rate (SER) falls as the QoS rises",
        quantity,
        "ratio",
        ratio[read.ma],
        "<",
        _NO_CHANGE,
        weak="The CI constraints enforce it, so this can hardly fail.",
    )
    yield Claim(
        "ser-zf-falls",
        "ZF's SER falls as the QoS rises",
        quantity,
        "ratio",
        ratio[read.zf_for_ser],
        "<",
        _NO_CHANGE,
        weak="ZF's scaling alone decides this.",
    )
    yield Claim(
        "ser-ma-zf",
        "MA's SER is below ZF's at every point of the sweep",
        "log10 of ZF's SER over MA's SER, at the point where that is least",
        "powers of ten",
        least(np.log10(ser[read.zf_for_ser] / ser[read.ma])),
        weak=(
            "ZF's scaling alone decides this. With the full power, ZF's margin is so large that "
            "the check can hardly pass. Scaled to the QoS, ZF has the least margin that is "
            "allowed, so the check cannot fail."
        ),
    )


def _antennas(data: Measurements, read: Readings) -> Iterator[Claim]:
    table = scores(data, "antennas", ["n_tx"])
    changes, curves = steps(table), table.groupby("seed")
    yield Claim(
        "antennas-ma-falls",
        "MA's ISLR falls steadily with the number of antennas",
        "its smallest fall in one step of the sweep",
        "dB",
        least(-changes[read.ma]),
        weak="An added antenna can stay silent, so a good solver's ISLR can hardly rise.",
    )
    yield Claim(
        "antennas-ma-fpa",
        "MA's ISLR is below each FPA scheme's, with every number of antennas",
        "an FPA scheme's ISLR minus MA's, in the closest comparison",
        "dB",
        least(table[_FIXED].sub(table[read.ma], axis=0)),
        weak=_ONE_OF_ITS_CHOICES,
    )
    for scheme in FPA[1:]:
        yield Claim(
            f"antennas-{scheme[4:]}",
            f"{scheme}'s ISLR does not fall steadily with the number of antennas",
            "its greatest rise in one step of the sweep",
            "dB",
            changes[scheme].groupby("seed").max(),
        )
    yield Claim(
        "antennas-zf",
        "ZF's ISLR rises slightly with the number of antennas",
        "ZF's ISLR with the most antennas minus its ISLR with the fewest",
        "dB",
        (curves.last() - curves.first())[read.zf],
        weak=(
            "We search ZF's positions for a low ISLR, and more antennas give that search more "
            "freedom. So this can hardly pass. The paper does not say how it places them."
        ),
    )
